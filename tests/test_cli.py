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
from beam_lp.io.output import to_json
from tests.beam_support import UPDATES
from tests.support import filled

CSV = 'name,amount\n007,1.10\nnull,-2\n"a,\n""b""",3\nNA,4\n1e5,5e-1\n007,2.2\né,1\né,-1\n'
VALUES = {"007": 3.3, "null": -2, 'a,\n"b"': 3, "NA": 4, "1e5": 0.5}
COLUMNS = ["--key", "name", "--delta", "amount"]


def values(output):
    items = json.loads(output)["items"]
    return {tuple(i["key"]) if isinstance(i["key"], list) else i["key"]: i["value"] for i in items}


SAVED = {
    "plain.csv": CSV,
    "mark.csv": CSV.encode("utf-8-sig"),
    "wide.csv": CSV.encode("utf-16"),
    "blank.csv": "\n" + CSV.replace("\nnull", "\n\nnull") + "\n",
    "header.csv": CSV.replace("name,amount", " Name ,AMOUNT"),
    "tabs.tsv": CSV.replace(",", "\t").replace("a\t", "a,"),
    "packed.csv.gz": gzip.compress(CSV.encode()),
    "odd[1].csv": CSV,
}


@pytest.mark.parametrize("name", SAVED)
def test_csv_keys_stay_text_and_amounts_are_exact(run, name):
    status, output, errors = run({name: SAVED[name]}, *COLUMNS, "--json")
    assert (status, values(output), errors) == (0, VALUES, "")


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


def test_one_table_has_the_same_keys_in_both_formats(run):
    table = pa.table(
        {"id": [7, 8], "day": [date(2024, 1, 2)] * 2, "n": [Decimal("1.25"), Decimal(2)]}
    )
    files = {"a.parquet": table, "b.csv": "id,day,n\n7,2024-01-02,-1.25\n"}
    assert values(run(files, "--key", "id,day", "--delta", "n", "--json")[1]) == {
        ("8", "2024-01-02"): 2
    }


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


def test_a_file_given_twice_is_noted(run):
    _, output, errors = run(
        {"a.csv": "x,y\n1,2\n", "a*": None}, "--key", "x", "--key", "y", "--json"
    )
    assert values(output) == {("1", "2"): 2}
    assert "a.csv is given, and counted, more than once" in errors


def test_a_job_that_beam_cannot_run_has_status_2(run):
    status, _, errors = run({"a.csv": CSV}, *COLUMNS, "--temp_location=a.csv/x")
    assert (status, errors[:24]) == (2, "beam-lp: the job failed:")


def test_patterns_and_rows_counted_once_each(run):
    run({"a.csv": "name\nx\ny\n", "b.csv": "name\nx\n"}, "--key", "name")
    assert values(run({"*.csv": None}, "--key", "name", "--json")[1]) == {"x": 2, "y": 1}


def test_a_file_of_many_blocks(run):
    text = "name,amount\n" + "".join(f"{'k' * 40}{n % 3},0.0000014\n" for n in range(210_000))
    assert set(values(run({"a.csv": text}, *COLUMNS, "--json")[1]).values()) == {0.07}
    assert "data row 210,001, column 'amount'" in run({"a.csv": text + "z,x\n"}, *COLUMNS)[2]


def test_rows_without_an_amount_are_skipped_and_counted(run):
    table = pa.table({"name": ["a", None], "amount": [1.5, None]})
    _, output, errors = run(
        {"a.csv": "name,amount\na,\nb,NA\nc, 2 \n,\n", "b.parquet": table}, *COLUMNS, "--json"
    )
    assert values(output) == {"a": 1.5, "c": 2}
    assert errors == "beam-lp: rows skipped because they have no amount: 4\n"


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
    assert run({"a": content}, *COLUMNS, "--json") == (0, '{"status": "empty", "items": []}\n', "")


def test_the_table_keeps_keys_as_text(run):
    text = f"name,amount\n\x1b[2Jx\u202e,-1234.5\n{'y' * 65},1\n"
    _, output, errors = run({"a.csv": text}, *COLUMNS)
    assert output.splitlines()[1].split() == ["\\x1b[2Jx\\u202e", "-1,234.5", "0", "1"]
    assert "(too long: " in output
    assert "--max-key-bytes" in errors


def test_a_failed_sample_has_status_1(run):
    flags = ["--key", "id", "-p", "2", "-k", "20", "--width", "20", "--json"]
    status, output, errors = run({"a.parquet": pa.table({"id": range(30_000)})}, *flags)
    assert (status, json.loads(output)["status"]) == (1, "failed")
    assert "--width" in errors


ERRORS = [
    ("a.csv", None, [], "a.csv: there is no such file"),
    ("a.csv", "", [], "a.csv: it is empty"),
    ("a.csv", "who,amount\n", [], "no column 'name'; it has 'who', 'amount'"),
    ("a.csv", "name;amount\n", [], "commas or tabs"),
    ("a.csv", "name,name,amount\n", [], "2 columns named 'name'"),
    (
        "a.csv",
        'name,amount\na,1\nb,"1,5"\n',
        [],
        "data row 2, column 'amount': '1,5' is not a number",
    ),
    ("a.csv", "name,amount\na,0x10\n", [], "'0x10' is not a number"),
    ("a.csv", "name,amount\na,nan\n", [], "'nan' is not a number"),
    ("a.csv", "name,amount\na,1e13\n", [], "decimals=6"),
    ("a.csv", "name,amount\na,1\n\x1b,1,2\n", [], "Expected 2 columns, got 3: \\x1b,1,2"),
    ("a.csv", b"name,amount\n\xe9,1\n", [], "data row 1, column 'name': b'\\xe9' is not UTF-8"),
    ("a.csv", 'amount,name\n1,"a\n2,b\n', [], "quote"),
    ("a.csv.gz", gzip.compress(CSV.encode())[:-12], [], "Truncated"),
    ("a.parquet", b"PAR1\0\0\0", [], "a.parquet: "),
    (
        "a.parquet",
        pa.table({"name": [*"a" * 1500, None], "amount": [1] * 1501}),
        [],
        "data row 1,501, column 'name': the key is null",
    ),
    ("a.parquet", pa.table({"name": ["a"], "amount": [float("nan")]}), [], "not nan"),
    ("a.parquet", pa.table({"name": [[1]], "amount": [1]}), [], "cannot be a key"),
    ("a.parquet", pa.table({"name": ["a"], "amount": [True]}), [], "cannot hold amounts"),
    ("a.parquet", pa.table({"name": [1.0], "amount": [1]}), [], "double cannot be a key"),
    ("a.csv", 'name,amount\na,"1\nb,2\n', [], "a quote is opened"),
    (".", None, [], "a folder or a pipe"),
    ("a.csv", CSV, ["-p", "3"], "p must be"),
    ("a.csv", CSV, ["--sed", "3"], "knows --sed 3"),
    ("a.csv", CSV, ["b.csv"], "knows b.csv"),
]


@pytest.mark.parametrize(
    ("name", "content", "flags", "message"), ERRORS, ids=[case[3] for case in ERRORS]
)
def test_a_mistake_gets_one_clear_line(run, name, content, flags, message):
    status, output, errors = run({name: content}, *COLUMNS, *flags)
    assert (status, output, errors.count("\n")) == (2, "", 1)
    assert message in errors
    assert "while running" not in errors


@pytest.mark.parametrize(("amount", "status", "error_lines"), [("1", 0, 0), ("x", 2, 1)])
def test_a_real_process_prints_no_log(tmp_path, amount, status, error_lines):
    (path := tmp_path / "a.csv").write_text(f"name,amount\na,{amount}\n")
    command = [sys.executable, "-m", "beam_lp.cli", "sample", str(path), *COLUMNS]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (done.returncode, len(done.stderr.splitlines())) == (status, error_lines)
