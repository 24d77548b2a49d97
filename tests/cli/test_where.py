"""`--where`, against DuckDB's filter, on one table as several tools write it."""

import datetime as dt
import json
from decimal import Decimal

import duckdb
import pyarrow as pa
import pytest

from beam_lp.files import conditions
from beam_lp.files.formats.detection import detect_source
from beam_lp.files.request import Request
from beam_lp.files.updates import Split, read_split
from tests.helpers.files import changes

ROWS = range(400)
TABLE = pa.table(
    {
        "id": [str(n) for n in ROWS],
        "year": [None if n % 11 == 0 else 1995 + n % 30 for n in ROWS],
        "big": [2**53 + n % 3 for n in ROWS],
        "rate": [(n % 21 - 10) / 10 for n in ROWS],
        "price": [Decimal(n) / 4 for n in ROWS],
        "home city": [["Lima", "New York", "O'Hare", "a and b"][n % 4] for n in ROWS],
        "day": [None if n % 7 == 0 else dt.date(2026, 1, 1 + n % 31) for n in ROWS],
        "seen": [dt.datetime(2026, 1, 1) + dt.timedelta(hours=n) for n in ROWS],
        "is_late": [n % 3 == 0 for n in ROWS],
    }
)
WRITERS = {
    "duckdb.csv": lambda path: duckdb.from_arrow(TABLE).write_csv(path),
    "duckdb.parquet": lambda path: duckdb.from_arrow(TABLE).write_parquet(path),
    "duckdb.jsonl": lambda path: duckdb.sql(f"copy (from TABLE_) to '{path}' (format json)"),
    "pandas.csv": lambda path: TABLE.to_pandas().to_csv(path, index=False),
}
TABLE_ = TABLE
# Each with its SQL, where that differs.
TESTS = {
    "year>=2020": None,
    "year != 2000": None,
    "year in (1999, 2003.0) and rate < 0.1": None,
    "year not in (1999,2003)": None,
    "year is null": None,
    "year is not null AND id=33": "year is not null and id='33'",
    "big=9007199254740993": None,
    "big > 9007199254740992": None,
    "rate<=-0.3": None,
    "rate=0": None,
    "price==12.50": None,
    "price>1e1": None,
    "home city=New York": "\"home city\"='New York'",
    "\"home city\" <> 'O''Hare'": None,
    "`home city` in (Lima, 'a and b')": "\"home city\" in ('Lima', 'a and b')",
    "HOME CITY>='M'": "\"home city\">='M'",
    "day>=2026-01-20": "day>='2026-01-20'",
    "day<='2026-01-05'": None,
    "seen<2026-01-03 04:00": "seen<'2026-01-03 04:00'",
    "seen=2026-01-02T02:00:00+02:00": "seen='2026-01-02'",
    "is_late=true": None,
    "is_late != TRUE": None,
}


@pytest.mark.long
@pytest.mark.parametrize("name", WRITERS)
def test_the_rows_are_those_of_sql(name, tmp_path):
    WRITERS[name](path := str(tmp_path / name))
    for test, sql in TESTS.items():
        request = Request(("id",), where=tuple(conditions.parse(test)))
        batches = list(read_split(Split(0, detect_source(path, request)), request))
        assert not any(batch.bad_rows for batch in batches), test
        found = [key for batch in batches if batch.table for key in batch.table["key"].to_pylist()]
        expected = [key for (key,) in duckdb.from_arrow(TABLE).filter(sql or test)["id"].fetchall()]
        assert found == expected or pytest.fail(test)
        assert 0 < len(found) < len(TABLE) or "id=33" in test, test


@pytest.mark.parametrize(
    ("test", "why"),
    [
        ("year", "it must be COLUMN then"),
        ("", "it must be"),
        ("a=1 or b=2", "there is no or"),
        ("a=1 and", "it must be"),
        ("a=>1", "it must be"),
        ("1<a<3", "it must be"),
        ("a>1,000", "in quotes"),
        ("a>1/2/2020", "neither a number"),
        ("a=2026-02-30", "no date"),
        ("a=null", "is null"),
        ("a != NaN", "is not null"),
        ("a > '60'", "leave out the quotes"),
        ("a='b", "cannot be read"),
        ("a in ()", "it must be"),
        ("a=__import__('os').mkdir('ran')", "it must be"),
    ],
)
def test_what_cannot_be_parsed_is_refused(test, why, run, tmp_path):
    status, out, err = run({"a.csv": "a\n1\n"}, "--where", test)
    assert (status, out) == (2, "")
    assert err.startswith("beam-lp: --where ")
    assert why in err
    assert not (tmp_path / "ran").exists()


def values_in(out):
    return {item["key"]: item["value"] for item in json.loads(out)["items"]}


FLAGS = ("--key", "k", "--delta", "n", "--json")


@pytest.mark.long
def test_a_row_that_is_left_out_is_not_checked_and_a_cell_that_cannot_be_compared_is_bad(run):
    files = {"a.csv": "k,n,year,zip\na,1,2020,007\nb,oops,1999,7\nc,2,NULL,7\n"}
    status, out, err = run(files, *FLAGS, "--where", "year>2000")
    assert (status, values_in(out)) == (0, {"a": 1})
    assert "a cell that --where compares is missing: 1" in err
    assert values_in(run(files, *FLAGS, "--where", "zip='7'", "--where", "k!=b")[1]) == {"c": 2}
    status, _, err = run({"b.csv": "k,n,year\na,1,2020\nb,1,soon\n"}, *FLAGS, "--where", "year>0")
    assert status == 2
    assert "line 3, column 'year': 'soon' is not a number: to compare it as text" in err
    status, _, err = run({"c.csv": "k,n,d\na,1,1/2/2020\n"}, *FLAGS, "--where", "d>2020-01-01")
    assert status == 2
    assert "'1/2/2020' is not a date" in err


@pytest.mark.long
def test_words_for_null_and_stray_spaces_are_noted(run):
    files = {"a.csv": "k,n,city\na,1,NA\nb,1,\nc,1, Lima\n"}
    _, out, err = run(files, *FLAGS, "--where", "city is not null")
    assert (values_in(out), "took for null: 1" in err) == ({"c": 1}, True)
    assert values_in(run(files, *FLAGS, "--where", "city=''")[1]) == {"b": 1}
    _, out, err = run(files, *FLAGS, "--where", "city=Lima")
    assert (values_in(out), "only in spaces: 1" in err) == ({}, True)
    assert values_in(run(files, *FLAGS, "--where", "city=Lima", "--clean-keys")[1]) == {"c": 1}


@pytest.mark.long
def test_numbers_are_read_in_the_files_own_notation(run):
    files = {"a.csv": 'k;n;price\na;1;1.234,50\nb;1;999,99\nc;1;"(5.000,00)"\n'}
    assert values_in(run(files, *FLAGS, "--where", "price>1000")[1]) == {"a": 1}
    assert values_in(run(files, *FLAGS, "--where", "price=999.99")[1]) == {"b": 1}
    assert values_in(run(files, *FLAGS, "--where", "price<0")[1]) == {"c": 1}


@pytest.mark.long
def test_folders_missing_columns_wrong_types_and_no_match(run):
    files = {f"t/year={year}/a.csv": f"k,n\n{year},1\n" for year in (2019, 2020)}
    assert values_in(run(files, *FLAGS, "--where", "year>=2020")[1]) == {"2020": 1}
    status, out, err = run(files, *FLAGS, "--where", "year=1")
    assert "none of the 2 rows meets --where" in err
    assert json.loads(out)["left_out"] == ["the only rows read were those where year = 1"]
    assert "no column 'yr'; it has 'k', 'n', 'year'" in run(files, *FLAGS, "--where", "yr=1")[2]
    assert "cannot compare two columns" in run(files, *FLAGS, "--where", "k!=n")[2]
    for test in ("day>5", "year>2026-01-01", "day>'2026-1-5'", "rate>'x'"):
        status, _, err = run({"a.parquet": TABLE}, "--key", "id", "--where", test)
        assert status == 2
        assert f"column '{test.split('>')[0]}': a column of" in err


@pytest.mark.long
def test_a_column_that_is_compared_stays_part_of_a_whole_row(command):
    files = {"a.csv": "k,year\nx,2020\ny,1999\n", "b.csv": "year,k\n2021,x\n1998,y\n"}
    status, out, _ = command("diff a.csv b.csv --where year>2000 --json", files)
    assert (status, changes(out)) == (1, {("x", "2020"): -1, ("x", "2021"): 1})
    assert "nothing was compared" in command("diff a.csv b.csv --where year>3000")[2]


@pytest.mark.long
def test_a_stored_sketch_remembers_its_filter(command):
    files = {"a.csv": "k,year\nx,2020\ny,1999\n"}
    assert command("sketch a.csv --key k --where year>2000 -o a.blp", files)[0] == 0
    status, out, _ = command(["diff", "a.blp", "a.csv", "--where", "year > 2000"])
    assert status == 0
    assert "the only rows read were those where year > 2000" in out
    assert "a.blp was made with --where 'year > 2000'" in command("diff a.blp a.csv")[2]
    assert "cannot filter a stored sketch" in command("diff a.blp a.blp --where year>1")[2]
