"""`sample --rows`: the file that it writes, as other tools read it."""

import csv
import datetime as dt
import json
import uuid
from decimal import Decimal

import duckdb
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from beam_lp.files.formats import parquet_files, parquet_rows, text

pytestmark = pytest.mark.long

ROWS = range(6000)
TABLE = pa.table(
    {
        "id": ROWS,
        "account": [f"{n % 997:04}" * (30 if n % 997 < 300 else 1) for n in ROWS],
        "amount": [None if n % 50 == 0 else Decimal(n % 23 - 6) / 4 for n in ROWS],
        "day": [dt.date(2026, 1, 1 + n % 3) for n in ROWS],
        "note": [f'line "{n}",\nand é' for n in ROWS],
    }
)
WRITERS = {
    "a.csv": lambda path: duckdb.from_arrow(TABLE).write_csv(path),
    "a.csv.gz": lambda path: TABLE.to_pandas().to_csv(path, index=False, sep=";"),
    "a.jsonl": lambda path: duckdb.sql(f"copy (from TABLE_) to '{path}' (format json)"),
    "a.parquet": lambda path: pq.write_table(TABLE, path, row_group_size=700),
}
TABLE_ = TABLE
COLUMNS = "--key account --delta amount"


@pytest.fixture(autouse=True)
def small_parts(monkeypatch):
    monkeypatch.setattr(text, "_CHUNK_BYTES", 30_000)
    monkeypatch.setattr(text, "_MIN_SPLIT_BYTES", 100_000)
    monkeypatch.setattr(parquet_files, "_MIN_SPLIT_ROWS", 2000)
    monkeypatch.setattr(parquet_rows, "_BATCH_ROWS", 300)


def read_csv(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("name", WRITERS)
def test_the_rows_of_the_drawn_keys_in_order_with_their_probabilities(command, tmp_path, name):
    WRITERS[name](str(tmp_path / name))
    status, out, _ = command(f"sample {name} {COLUMNS} -k 9 --json --rows drawn.csv")
    chances = {item["key"]: item["probability"] for item in json.loads(out)["items"]}
    expected = [row for row in TABLE.to_pylist() if row["account"] in chances]
    found = read_csv(tmp_path / "drawn.csv")
    assert (status, list(found[0])) == (0, [*TABLE.column_names, "probability"])
    for row, wanted in zip(found, expected, strict=True):
        assert float(row.pop("probability")) == chances[wanted["account"]]
        assert Decimal(row.pop("amount") or 99) == (
            99 if wanted["amount"] is None else wanted["amount"]
        )
        assert row == {name: str(wanted[name]) for name in row}


def test_groups_a_filter_and_draws_with_replacement(command, tmp_path):
    flags = f"{COLUMNS} -k 4 --replace --group-by day --where id>=1000 --json --rows drawn.parquet"
    groups = json.loads(command(f"sample a.parquet {flags}", {"a.parquet": TABLE})[1])["groups"]
    chances = {
        (each["group"], item["key"]): pytest.approx(1 - (1 - item["probability"]) ** 4)
        for each in groups
        for item in each["items"]
    }
    assert pq.read_table(tmp_path / "drawn.parquet").to_pylist() == [
        row | {"probability": chances[str(row["day"]), row["account"]]}
        for row in TABLE.to_pylist()[1000:]
        if (str(row["day"]), row["account"]) in chances
    ]


def test_parquet_keeps_its_types_and_csv_spells_them(command, tmp_path):
    ids = pa.ExtensionArray.from_storage(pa.uuid(), pa.array([bytes(16)], pa.binary(16)))
    cells = {"k": [1], "u": ids, "b": [b"\xff"], "list": [[1]], "s": [{"x": 2}], "none": [None]}
    table = pa.table(cells | {"wait": [dt.timedelta(seconds=90)], "ok": [True], "x": [-1e-5]})
    assert command("sample a.parquet --key k --rows b.parquet", {"a.parquet": table})[0] == 0
    written = pq.read_table(tmp_path / "b.parquet")
    assert written.drop_columns("probability") == pq.read_table(tmp_path / "a.parquet")
    assert command("sample a.parquet --key k --rows b.csv")[0] == 0
    texts = [
        "1",
        str(uuid.UUID(int=0)),
        "0xff",
        '["1"]',
        '{"x":"2"}',
        "",
        "PT90S",
        "true",
        "-1e-05",
    ]
    assert list(read_csv(tmp_path / "b.csv")[0].values()) == [*texts, "1.0"]


def test_times_that_spark_wrote_keep_their_year(command, tmp_path):
    times = [dt.datetime(2026, 1, 1)] * 400 + [dt.datetime(9999, 12, 31)]
    table = pa.table({"k": [1] * 401, "until": times})
    pq.write_table(table, tmp_path / "a", use_deprecated_int96_timestamps=True, store_schema=False)
    pq.write_table(table[:1], tmp_path / "b", use_deprecated_int96_timestamps=True)
    assert command("sample a b --key k --rows c.parquet")[0] == 0
    assert pq.read_table(tmp_path / "c.parquet")["until"].to_pylist() == [*times, times[0]]


def test_cells_stay_text_in_a_spreadsheet(command, tmp_path):
    cells = ["=1+1", "@SUM(A1)", "-5.0E+00", "007", "\x1b[2J", "é"]
    files = {"a.csv": "k,=head\n" + "".join(f"k,{cell}\n" for cell in cells)}
    assert (
        "so that a spreadsheet shows them as text: 3"
        in command("sample a.csv --key k --rows b.csv", files)[2]
    )
    found = [row["'=head"] for row in read_csv(tmp_path / "b.csv")]
    assert found == ["'=1+1", "'@SUM(A1)", "-5.0E+00", "007", "\\x1b[2J", "é"]
    assert command("sample a.csv --key k --rows b.parquet")[0] == 0
    assert pd.read_parquet(tmp_path / "b.parquet")["=head"].tolist() == cells


def test_files_with_other_columns_and_types_and_folders(command, tmp_path):
    files = {
        "t/year=2025/a.csv": b"k,n,n,probability\na,01,\xc3\xa9,x\n",
        "t/year=2026/b.parquet": pa.table({"n": [2], "k": ["a"]}),
        "t/year=2027/c.jsonl": '{"k": "a"}\n{"k": "a", "later": {"x": [1]}}\n',
    }
    status, _, err = command("sample t --key k --rows b.parquet", files)
    assert (status, "in the column probability_2" in err) == (0, True)
    assert pq.read_table(tmp_path / "b.parquet").to_pydict() == {
        "k": ["a"] * 4,
        "n": ["01", "2", None, None],
        "n_2": ["é", None, None, None],
        "probability": ["x", None, None, None],
        "year": ["2025", "2026", "2027", "2027"],
        "later.x": [None, None, None, '["1"]'],
        "probability_2": [1.0] * 4,
    }


def test_bad_rows_lines_and_an_empty_sample(command, tmp_path):
    files = {"a.csv": "k,n\na,1\na,oops\na\na,2\na,\n", "b.txt": "to be\n", "c.csv": "k,n\na,0\n"}
    err = command("sample a.csv --key k --delta n --bad-rows bad --rows d.csv", files)[2]
    assert "bad rows left out: 2" in err
    assert (tmp_path / "d.csv").read_text().split()[1:] == [
        '"a","1",1.0',
        '"a","2",1.0',
        '"a",,1.0',
    ]
    assert command("sample b.txt --words --rows d.csv")[0] == 0
    assert [row["word"] for row in read_csv(tmp_path / "d.csv")] == ["to", "be"]
    assert command("sample c.csv --key k --delta n --rows d.csv")[0] == 0
    assert (tmp_path / "d.csv").read_text() == "k,n,probability\n"
    assert command("sample c.csv --key k --measure huber:1 --exact --rows d.csv")[0] == 0
    assert len(read_csv(tmp_path / "d.csv")) == 1


@pytest.mark.parametrize(
    ("flags", "status", "why"),
    [
        ("--rows a.csv", 2, "would replace a file that this command uses"),
        ("--rows d.xlsx", 2, "--rows must be a file that ends in .csv or .parquet"),
        ("--rows d.csv --measure huber:2", 2, "give --exact too"),
        ("--rows d.csv -k 20 --width 20", 1, "d.csv was not written, since the sampler failed"),
    ],
)
def test_when_nothing_is_written(command, tmp_path, flags, status, why):
    files = {"a.csv": "k\n" + "\n".join(map(str, ROWS))}
    found = command(f"sample a.csv --key k {flags}", files)
    assert (found[0], why in found[2]) == (status, True)
    assert [path.name for path in tmp_path.iterdir()] == ["a.csv"]
