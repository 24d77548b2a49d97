"""beam-lp sample --measure."""

import json
from datetime import datetime

import pyarrow as pa
import pytest

from tests.helpers.counts import MEASURES, pvalue, skewed, totals

COLUMNS = ["--key", "name", "--delta", "amount"]


def found(output):
    return {item["key"]: item["value"] for item in json.loads(output)["items"]}


@pytest.mark.long
@pytest.mark.parametrize(
    ("measure", "name"),
    [
        ("huber:3", "huber"),
        ("Fair:2", "fair"),
        ("tukey:4", "tukey"),
        ("power:0.75", "power-0.75"),
        ("l1l2", "l1l2"),
        ("distinct", "distinct"),
    ],
)
def test_each_measure_has_its_distribution(run, measure, name):
    """A false-alarm rate of 1e-4 each."""
    keys, deltas = skewed(3000)
    files = {"a.parquet": pa.table({"name": keys, "amount": deltas})}
    status, output, _ = run(files, *COLUMNS, "--measure", measure, "-k", "20000", "--json")
    drawn, formula = [int(item["key"]) for item in json.loads(output)["items"]], MEASURES[name][1]
    assert (status, len(drawn)) == (0, 20_000)
    assert pvalue(drawn, totals(keys, deltas), formula) > 1e-4
    assert pvalue(drawn, totals(keys, deltas), lambda x: formula(x) * x**0.2) < 1e-4


def test_the_table(run):
    _, output, notes = run(
        {"a.csv": "name\nx\x1b\nx\x1b\n"}, "--key=name", "--measure=huber:1", "-k=1"
    )
    assert (output.split(), notes) == (["key", "value", "error", "x\\x1b", "2", "0"], "")


@pytest.mark.long
def test_deletions_and_fractions(run):
    files = {"a.csv": "name,amount\na,1.5\nb,7\nb,-7\nc,\n"}
    _, output, _ = run(files, *COLUMNS, "--measure=power:3", "--deletions", "--json")
    assert found(output) == {"a": 1.5}


def test_a_window_of_the_last_rows_of_the_last_files(run):
    files = {
        "z.parquet": pa.table({"name": ["old"] * 2500 + ["kept"] * 3, "amount": [9] * 2503}),
        "a.csv": "name,amount\nnew,9\nskipped,\nnew,9\n",
    }
    _, output, _ = run(files, *COLUMNS, "--measure=distinct", "--window=4", "--json")
    assert found(output) == {"kept": 18, "new": 18}


def test_a_window_by_a_column_of_times(run):
    files = {
        "a.csv": "name,at\nnew,2026-01-02\nold,2026-01-01T12:00:00+02:00\nold,20200101\n",
        "b.csv": "name,at\nedge, 2026-01-01 11:00:00\nold,2026-01-01 09:00:00\n",
        "c.parquet": pa.table(
            {"name": ["old", "late"], "at": [datetime(2025, 1, 1), datetime(2027, 1, 1)]}
        ),
    }
    _, output, _ = run(files, "--key=name", "--measure=l1l2", "--window=3", "--time=at", "--json")
    assert found(output) == {"new": 1, "edge": 1, "late": 1}


@pytest.mark.long
@pytest.mark.parametrize(
    ("rows", "flags", "message"),
    [
        (
            "a,1\nb,-1",
            "--measure=huber:3",
            "a.csv: line 3, column 'amount': '-1' is negative: add --deletions",
        ),
        ("a,0.5", "--measure=huber:3", "not a whole number: add --exact"),
        ("a,1\na,-2", "--measure=huber:3 --deletions", "beam-lp: some keys add up to -1"),
        (
            "a,1",
            "--measure=huber:3 --window=2 --time=name",
            "line 2, column 'name': 'a' is no time",
        ),
        ("a,1", "--measure=huber", "--measure must be power:P"),
        ("a,1", "--measure=distinct:3", "--measure must be power:P"),
        ("a,1", "--measure=huber:-1", "tau must be"),
        ("a,1", "--measure=l1l2 -p 2", "-p does not apply with --measure"),
        ("a,1", "--measure=l1l2 --time=name", "--time does not apply without --window"),
        ("a,1", "--window=3", "--window does not apply without --measure"),
    ],
)
def test_errors(run, rows, flags, message):
    status, output, errors = run({"a.csv": f"name,amount\n{rows}\n"}, *COLUMNS, *flags.split())
    assert (status, output, errors.count("\n")) == (2, "", 1)
    assert message in errors


def test_a_failure_says_what_to_raise(run):
    files = {"a.parquet": pa.table({"name": range(5000)})}
    status, _, notes = run(files, "--key=name", "--measure=huber:20", "--reservoirs=100")
    assert status == 1
    assert "raise --reservoirs" in notes
