"""What every command does with large files and bad rows, and its other forms of output."""

import csv
import io
import json
import re
import sys
import threading
from pathlib import Path

import pyarrow as pa
import pytest

from beam_lp import LpSampler
from beam_lp.files import listing
from beam_lp.files.formats import parquet_files, text
from beam_lp.io import read_updates
from beam_lp.reports.as_json import to_json
from tests.helpers.files import write
from tests.helpers.sketches import filled

UPDATES = [(f"key\n{n % 9000}", n % 13 - 5) for n in range(30_000)]
ROWS = [f'"{key}",{delta}\n' for key, delta in UPDATES]
COLUMNS = "--key id --delta n"


@pytest.fixture(autouse=True)
def small_parts(monkeypatch):
    monkeypatch.setattr(text, "_MIN_SPLIT_BYTES", 50_000)
    monkeypatch.setattr(parquet_files, "_MIN_SPLIT_ROWS", 2000)


@pytest.fixture
def reads(monkeypatch):
    """The thread and the start of each part that is read."""
    seen, tables = [], read_updates._ReadSplit._tables

    def noting(self, part, *more):
        seen.append((threading.get_ident(), part.start))
        return tables(self, part, *more)

    monkeypatch.setattr(read_updates._ReadSplit, "_tables", noting)
    return seen


def test_a_file_is_shared_by_the_workers_and_each_row_counts_once(command, reads):
    output = command(
        f"sample a.csv {COLUMNS} --json --direct_num_workers=2",
        {"a.csv": "".join(["id,n\n", *ROWS])},
    )[1]
    assert json.loads(output) == to_json(filled(LpSampler(1, 100), UPDATES).result())
    assert len({thread for thread, _ in reads}) == 2
    assert len(reads) == len({start for _, start in reads}) > 5


@pytest.mark.long
@pytest.mark.parametrize(("flags", "passes"), [("--exact", 2), ("--measure=huber:2 --exact", 3)])
def test_a_later_pass_reads_the_file_again_and_counts_nothing_twice(command, reads, flags, passes):
    notes = command(f"sample a.csv {COLUMNS} {flags}", {"a.csv": "id,n\na,1\nb,\nc,0.1234567\n"})[2]
    assert len(reads) == passes
    assert re.findall(r"(no amount|places): (\d+)", notes) == [("no amount", "1"), ("places", "1")]


@pytest.mark.long
def test_bad_rows_have_the_lines_of_the_whole_file(command):
    rows = ["id,n\n", *ROWS[:10_000], "a,?\n", *ROWS[10_000:], "b,1,2\n"]
    table = pa.table({"id": [*"a" * 4500, None], "n": [0] * 4501})
    given = {"a.csv": "".join(rows), "b.parquet": table}
    status, output, notes = command(
        f"sample a.csv b.parquet {COLUMNS} --json --bad-rows bad", given
    )
    assert (status, json.loads(output)) == (0, to_json(filled(LpSampler(1, 100), UPDATES).result()))
    assert notes == "beam-lp: bad rows left out: 3. They are in bad\n"
    first, second, third = map(json.loads, Path("bad").read_text().splitlines())
    where = {"file": "a.csv", "line": 20_002, "column": "n", "value": "?"}
    assert first == where | {"reason": "'?' is not a number", "text": "a,?"}
    assert (second["line"], second["text"], third["file"], third["row"]) == (
        60_003,
        "b,1,2",
        "b.parquet",
        4501,
    )
    assert "b.parquet: row 4,501, column 'id'" in command(f"norm b.parquet {COLUMNS}")[2]
    assert (
        "a.csv: line 20,002, column 'n'"
        in command(f"norm a.csv {COLUMNS}", {"a.csv": "".join(rows[:-1])})[2]
    )


def test_the_last_rows_of_a_file_that_is_cut(command):
    content = "id\n" + "".join(f"{n:020}\n" for n in range(20_000))
    output = command("sample a.csv --measure=distinct --window=3 --json", {"a.csv": content})[1]
    assert {int(item["key"]) for item in json.loads(output)["items"]} == {19_997, 19_998, 19_999}


def test_words_of_standard_input(command, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"to be or\nnot to be")))
    rows = csv.DictReader(command("duplicates - --words --csv")[1].splitlines())
    assert {row["key"]: row["value"] for row in rows} == {"to": "2", "be": "2"}


@pytest.mark.long
@pytest.mark.parametrize(("last", "is_noted"), [("Total,7\n\n", True), ("totally,7\n", False)])
def test_a_last_row_that_looks_like_a_total_is_noted(command, last, is_noted):
    rows = ["id,n\n", *["total,1\n"] * 20_000, last]  # Other parts end in one too.
    notes = command(f"sample a.csv {COLUMNS}", {"a.csv": "".join(rows)})[2]
    assert ("looks like a total: 1." in notes) == is_noted
    assert bool(notes) == is_noted


@pytest.mark.parametrize(
    ("pattern", "names"),
    [
        *[(pattern, ["a.csv", "x/b.csv"]) for pattern in ("", "*", "**", "**/*.csv")],
        ("**/x", ["x/b.csv"]),
        ("_*/*", ["_temporary/c.csv"]),
    ],
)
def test_a_pattern_gives_each_file_once_and_no_hidden_one(tmp_path, pattern, names):
    folder = tmp_path / ".out"
    for name in ("a.csv", "x/b.csv", "x/_SUCCESS", "_temporary/c.csv"):
        write(folder / name, "")
    assert listing.files_in(str(folder / pattern)) == [str(folder / name) for name in names]
