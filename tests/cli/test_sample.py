"""beam-lp sample."""

import gzip
import json
import subprocess
import sys
from datetime import date
from decimal import Decimal

import pyarrow as pa
import pytest

from beam_lp import LpSampler
from beam_lp.reports.as_json import to_json
from tests.helpers.pipelines import UPDATES
from tests.helpers.sketches import filled

CSV = 'name,amount\n007,1.10\nnull,-2\n"a,\n""b""",3\nNA,4\n1e5,5e-1\n007,2.2\né,1\né,-1\n'
VALUES = {"007": 3.3, "null": -2, 'a,\n"b"': 3, "NA": 4, "1e5": 0.5}
COLUMNS = ["--key", "name", "--delta", "amount"]


def values(output):
    items = json.loads(output)["items"]
    return {tuple(i["key"]) if isinstance(i["key"], list) else i["key"]: i["value"] for i in items}


@pytest.mark.long
def test_csv_keys_stay_text_and_amounts_are_exact(run):
    status, output, errors = run({"odd[1].csv": CSV}, *COLUMNS, "--json")
    assert (status, values(output), errors) == (0, VALUES, "")


@pytest.mark.long
@pytest.mark.parametrize("flags", [[], ["--replace"], ["--direct_num_workers=2"]])
def test_mixed_files_give_the_librarys_sample(run, flags):
    table = pa.table(list(zip(*UPDATES[:4000], strict=True)), names=["name", "amount"])
    text = "amount,name\r\n" + "".join(f"{delta},{key}\r\n" for key, delta in UPDATES[4000:])
    _, output, _ = run(
        {"a.parquet": table, "b.csv": text},
        *COLUMNS,
        "-p",
        "0.5",
        "-k",
        "9",
        "--seed",
        "4",
        "--json",
        *flags,
    )
    sampler = LpSampler(p=0.5, k=9, seed=4, replace="--replace" in flags)
    assert json.loads(output) == to_json(filled(sampler, UPDATES).result())


@pytest.mark.long
def test_one_table_has_the_same_keys_in_both_formats(run):
    table = pa.table(
        {"id": [7, 8], "day": [date(2024, 1, 2)] * 2, "n": [Decimal("1.25"), Decimal(2)]}
    )
    files = {"a.parquet": table, "b.csv": "id,day,n\n7,2024-01-02,-1.25\n"}
    assert values(run(files, "--key", "id,day", "--delta", "n", "--json")[1]) == {
        ("8", "2024-01-02"): 2
    }


@pytest.mark.long
def test_an_instant_is_one_key_in_any_unit(run):
    files = {
        f"{unit}.parquet.gz": pa.table(
            {"at": pa.array([10_000, 10_500], pa.timestamp("ms")).cast(pa.timestamp(unit))}
        )
        for unit in ("ms", "us")
    }
    assert values(run(files, "--key", "at", "--json")[1]) == {
        "1970-01-01 00:00:10": 2,
        "1970-01-01 00:00:10.5": 2,
    }


@pytest.mark.long
def test_a_file_given_twice_is_noted(run):
    _, output, errors = run(
        {"a.csv": "x,y\n1,2\n", "a*": None}, "--key", "x", "--key", "y", "--json"
    )
    assert values(output) == {("1", "2"): 2}
    assert "a.csv: it is given, and counted, more than once" in errors


def test_a_job_that_beam_cannot_run_has_status_2(run):
    status, _, errors = run({"a.csv": CSV}, *COLUMNS, "--runner=NoSuchRunner")
    assert (status, "NoSuchRunner" in errors) == (2, True)


@pytest.mark.long
def test_patterns_and_rows_counted_once_each(run):
    run({"a.csv": "name\nx\ny\n", "b.csv": "name\nx\n"}, "--key", "name")
    assert values(run({"*.csv": None}, "--key", "name", "--json")[1]) == {"x": 2, "y": 1}


@pytest.mark.long
def test_a_file_of_many_blocks(run):
    text = "name,amount\n" + "".join(f"{'k' * 40}{n % 3},0.0000014\n" for n in range(210_000))
    assert set(values(run({"a.csv": text}, *COLUMNS, "--json")[1]).values()) == {0.07}
    assert "line 210,002, column 'amount'" in run({"a.csv": text + "z,x\n"}, *COLUMNS)[2]


@pytest.mark.long
def test_rows_without_an_amount_are_skipped_and_counted(run):
    table = pa.table({"name": ["a", None], "amount": [1.5, None]})
    _, output, errors = run(
        {"a.csv": "name,amount\na,\nb,NA\nc, 2 \n,\n", "b.parquet": table}, *COLUMNS, "--json"
    )
    assert values(output) == {"a": 1.5, "c": 2}
    assert errors.splitlines() == [
        "beam-lp: rows skipped because they have no amount: 3",
        "beam-lp: rows left out because every cell is empty: 1",
    ]


@pytest.mark.long
@pytest.mark.parametrize(
    "content",
    [
        "name,amount\n",
        "name,amount",
        "name,amount\na,1\na,-1\n",
        pa.table({"name": [], "amount": []}),
    ],
)
def test_nothing_to_sample(run, content):
    expected = '{"status": "empty", "items": [], "replace": false}\n'
    assert run({"a": content}, *COLUMNS, "--json") == (0, expected, "")


@pytest.mark.long
def test_the_table_keeps_keys_as_text(run):
    text = f"name,amount\n\x1b[2Jx\u202e,-1234.5\n{'y' * 65},1\n"
    _, output, errors = run({"a.csv": text}, *COLUMNS)
    assert output.splitlines()[1].split() == ["\\x1b[2Jx\\u202e", "-1,234.5", "0", "1"]
    assert ("y" * 65 in output, errors) == (True, "")


@pytest.mark.long
def test_a_failed_sample_has_status_1(run):
    flags = ["--key", "id", "-p", "2", "-k", "20", "--width", "20", "--json"]
    status, output, errors = run({"a.parquet": pa.table({"id": range(30_000)})}, *flags)
    assert (status, json.loads(output)["status"]) == (1, "failed")
    assert "--width" in errors


ERRORS = [
    ("a.csv", None, [], "a.csv: there is no such file"),
    (".", None, [], "the folder has no files"),
    ("a.csv", "who,amount\n", [], "no column 'name'; it has 'who', 'amount'"),
    ("a.csv", "name,amount\na,0x10\n", [], "a.csv: line 2, column 'amount': '0x10' is not a"),
    ("a.csv", "name,amount\na,1\n\x1b,1,2\n", [], "3 fields, not 2: '\\x1b,1,2'"),
    ("a.csv", 'name,amount\na,"1\nb,2\n', [], "line 2: a quote is opened"),
    ("a.csv.gz", gzip.compress(CSV.encode())[:-12], [], "Truncated"),
    ("a.json", '{\n"name": "a",\n}', [], "not JSON Lines"),
    ("a.parquet", b"PAR1\0\0\0", [], "a.parquet: "),
    ("a.parquet", pa.table({"name": [[1]], "amount": [1]}), [], "cannot be a key"),
    ("a.parquet", pa.table({"name": ["a"], "amount": [True]}), [], "cannot hold amounts"),
    ("a.csv", CSV, ["--encoding", "rot13"], "--encoding must be"),
    ("a.csv", CSV, ["--delimiter", ";;"], "--delimiter must be"),
    ("a.csv", CSV, ["--words"], "no columns"),
    ("a.csv", CSV, ["-p", "3"], "p must be"),
    ("a.csv", CSV, ["--sed", "3"], "knows --sed 3"),
    ("a.csv", CSV, ["b.csv"], "knows b.csv"),
]


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "content", "flags", "message"), ERRORS, ids=[case[3] for case in ERRORS]
)
def test_a_mistake_gets_one_clear_line(run, name, content, flags, message):
    status, output, errors = run({name: content}, *COLUMNS, *flags)
    assert (status, output, errors.count("\n")) == (2, "", 1)
    assert message in errors
    assert "while running" not in errors


@pytest.mark.long
@pytest.mark.parametrize(("amount", "status", "error_lines"), [("1", 0, 0), ("x", 2, 1)])
def test_a_real_process_prints_no_log(tmp_path, amount, status, error_lines):
    (path := tmp_path / "a.csv").write_text(f"name,amount\na,{amount}\n")
    command = [sys.executable, "-m", "beam_lp.cli", "sample", str(path), *COLUMNS]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (done.returncode, len(done.stderr.splitlines())) == (status, error_lines)
