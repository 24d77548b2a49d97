"""Results as CSV."""

import csv
import io

import pytest

from beam_lp import Change, Estimate, Item, KeyResult, Reading, Status
from beam_lp.reports.as_csv import record_to_csv
from beam_lp.reports.as_json import to_json
from tests.reports.hostile import COLUMNS, HOSTILE, HOSTILE_FILES


@pytest.mark.long
@pytest.mark.parametrize("start", ["heavy a.parquet", "diff <b>.csv a.parquet"])
def test_csv_has_no_live_formula_and_no_control_code(command, start):
    output = command(f"{start} {COLUMNS} --csv", HOSTILE_FILES)[1]
    rows = list(csv.DictReader(io.StringIO(output)))
    safe = ["'" + key for key in HOSTILE[:5]] + ["a;=A1", "\\x1b[2J\\r\\u202e", *HOSTILE[7:]]
    assert [(row["key"], int(row["value"])) for row in rows] == list(
        zip(safe, range(10, 0, -1), strict=True)
    )
    assert '\n"a;=A1",' in output


def test_csv_has_every_record_that_json_has():
    heavy = KeyResult(Status.OK, (Item("=x", -7, 0.5, 255),))
    records = [
        {"kind": "reading", **vars(Reading(0, 5, 9.0, 8.0, 10.0, 0.95, 3, 0, False))},
        {"kind": "change", **vars(Change(0, 5, Estimate(7, 6, 8, 0.95), heavy, False))},
    ]
    assert "\n".join(map(record_to_csv, to_json(records))).splitlines() == [
        "reading,0,5,9.0,8.0,10.0,0.95,3,0,false,,,,",
        "change,0,5,7,6,8,0.95,,,,false,,,",
        'key,0,5,-7,,,,,,,,"\'=x",0.5,"00000000000000ff"',
    ]
