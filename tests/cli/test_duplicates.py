"""`beam-lp duplicates`."""

import json

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from beam_lp.cli.main import main

pytestmark = pytest.mark.long


@pytest.fixture
def run(tmp_path, capsys):
    def run(command, columns, *flags):
        pq.write_table(pa.table(columns), tmp_path / "in", row_group_size=4000)
        return main([command, str(tmp_path / "in"), "--key=k", *flags]), *capsys.readouterr()

    return run


def duplicates(run, keys, *flags):
    status, output, errors = run("duplicates", {"k": keys}, "--json", *flags)
    result = json.loads(output)
    counts = {item["key"]: item["value"] for item in result.pop("items")}
    return (status, *result.values(), counts), errors


def test_duplicates_among_dense_ids(run):
    ids = [n for n in range(-500, 30_000) if n % 100]
    assert duplicates(run, ids) == ((0, "empty", "ids", True, {}), "")
    answer = (0, "ok", "ids", True, {"-7": 3, "29999": 2})
    assert duplicates(run, [*ids, -7, 29_999, -7]) == (answer, "")
    padded = [f"{n:05}" for n in [*range(20_000), 42]]
    assert duplicates(run, padded) == ((0, "ok", "ids", True, {"00042": 2}), "")
    assert duplicates(run, [*padded[:-1], "42"], "-k=10")[0] == (0, "ok", "sample", False, {})
    (*head, counts), note = duplicates(run, ids * 2)
    assert (head, set(counts.values())) == ([0, "ok", "ids", False], {2})
    assert "a sample of the repeated ones" in note


def test_duplicates_among_few_keys_are_all_counted(run):
    assert duplicates(run, ["7", "007", "a", "7"]) == ((0, "ok", "sample", True, {"7": 2}), "")
    assert run("duplicates", {"k": ["a", "b"]}) == (0, "No key is repeated.\n", "")
    assert run("duplicates", {"k": pa.array([], pa.string())})[:2] == (0, "No key is repeated.\n")


def test_duplicates_among_many_other_keys_come_with_their_promise(run):
    names = [f"order-{n}" for n in range(20_000)]
    status, output, note = run("duplicates", {"k": names}, "-k=300")
    assert (status, output) == (0, "No repeated key was found.\n")
    assert "under 1.00% of the rows" in note
    (*head, counts), note = duplicates(run, names + names[:2000], "-k=300")
    assert (head, set(counts.values())) == ([0, "ok", "sample", False], {2})
    assert counts.keys() <= set(names[:2000])
    assert "others may repeat too" in note
