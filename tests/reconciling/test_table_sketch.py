"""TableSketch: its format, the laws of a linear sketch, and its estimates."""

import os
import pickle
import subprocess
import sys
from collections import Counter

import numpy as np
import pyarrow as pa
import pytest
from scipy import stats

import beam_lp
from beam_lp import TableSketch, from_bytes
from beam_lp.reconciling import pairing
from beam_lp.reconciling.listing import Listing
from beam_lp.reconciling.table_sketch import comparison_of, listing_of
from tests import golden_table
from tests.helpers.reference_tables import table_bytes

SCHEMA = pa.schema({"id": pa.int64(), "v": pa.int64()})


def rows(ids, value=0):
    return pa.table({"id": ids, "v": np.full(len(ids), value)}, SCHEMA)


def sketched(*tables, capacity=50, **options):
    sketch = TableSketch("id", SCHEMA, capacity, **options)
    for table in tables:
        sketch.update_rows(table)
    return sketch


@pytest.mark.parametrize("name", golden_table.SKETCHES)
def test_golden_files_are_made_again_and_are_those_of_the_reference(name):
    data, fresh = (golden_table.FOLDER / f"{name}.blp").read_bytes(), golden_table.sketch_of(name)
    assert fresh.to_bytes() == table_bytes(golden_table.meanings(), fresh.parameters)
    assert fresh.to_bytes() == data == from_bytes(data).to_bytes()
    result = from_bytes(data).result()
    assert (result.complete, result.differing) == (True, golden_table.SIZE)


@pytest.mark.long
def test_a_golden_file_of_the_command_is_still_compared(command):
    """It was made of BEFORE with --primary-key id --ignore seen --capacity 10."""
    before = "id,city,seen\n1,Oslo,a\n2,Lima,b\n"
    files = {"same.csv": before.replace(",b", ",c"), "edited.csv": before.replace("Lima", "Pune")}
    path = str(golden_table.FOLDER / "v1-table-command.blp")
    assert [command(["diff", path, name], files)[0] for name in files] == [0, 1]


@pytest.mark.long
def test_the_kernels_give_the_same_bytes_as_plain_python():
    code = "import sys; from tests.golden_table import sketch_of as of; "
    code += "sys.stdout.buffer.write(of('v1-table').to_bytes())"
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    data = subprocess.check_output([sys.executable, "-W", "ignore", "-c", code], env=environment)
    assert data == (golden_table.FOLDER / "v1-table.blp").read_bytes()


def test_the_bytes_ignore_order_and_shards_and_deletions_cancel():
    ids = np.random.default_rng(0).permutation(30_000)
    whole = sketched(rows(np.arange(30_000)))
    parts = [pickle.loads(pickle.dumps(sketched(rows(part)))) for part in np.split(ids, [3, 9000])]
    assert (parts[2] + (parts[0] + parts[1])).to_bytes() == whole.to_bytes()
    whole.update_rows(rows(ids[3:]), -1)
    assert whole.to_bytes() == parts[0].to_bytes()
    assert {row.key for row in whole.result().rows} == set(map(str, ids[:3]))


def test_a_refusal_changes_nothing():
    sketch = sketched(rows(range(5)))
    before = sketch.to_bytes()
    for refused in (
        lambda: sketch.update("key", 1),
        lambda: sketch.update_many([1, 2]),
        lambda: sketch.update_rows(pa.table({"id": [1]})),
        lambda: sketch.update_rows([{"id": 1, "v": 1}]),
    ):
        with pytest.raises(beam_lp.UpdateError):
            refused()
    with pytest.raises(beam_lp.MergeError, match="columns"):
        sketch.merge(TableSketch("id", {"id": pa.int64(), "v": pa.string()}, 50))
    assert sketch.to_bytes() == before


def test_it_lists_as_many_edits_as_its_capacity():
    for seed in range(10):
        sides = [sketched(rows(range(500), value), capacity=500, seed=seed) for value in (0, 1)]
        result = (sides[1] - sides[0]).result()
        assert (result.complete, result.edited) == (True, 500)


TRUTH, SEEDS = {"added": 600, "removed": 1400, "edited": 2000}, 150


@pytest.fixture(scope="module")
def differences():
    """By seed. Ids below 2,000 are edited, the next are removed, and the last are added."""
    before, after = (
        rows(range(3400)),
        pa.concat_tables([rows(range(2000), 1), rows(range(3400, 4000))]),
    )
    return [sketched(after, seed=seed) - sketched(before, seed=seed) for seed in range(SEEDS)]


def check_estimates(results):
    """Its false-alarm rate is under 1 in 1,000: seven tests, each at 1 in 10,000."""
    for name, truth in TRUTH.items():
        found = [getattr(result, name) for result in results]
        covered = sum(each.lower <= truth <= each.upper for each in found)
        assert stats.binom.cdf(covered, SEEDS, 0.95) > 1e-4, name
        assert stats.ttest_1samp([each.value for each in found], truth).pvalue > 1e-4, name
    drawn = Counter(int(row.key) // 200 for result in results for row in result.rows)
    assert stats.chisquare([drawn[part] for part in range(20)]).pvalue > 1e-4


@pytest.mark.long
def test_estimates_cover_the_truth_and_the_sample_is_uniform(differences):
    results = [sketch.result() for sketch in differences]
    assert all(not result.complete and len(result.rows) == 20 for result in results)
    check_estimates(results)


@pytest.mark.long
@pytest.mark.parametrize("fault", ["rate", "entries"])
def test_that_check_fails_on_a_wrong_sampler(differences, fault):
    """One misjudges its rate by a tenth. The other drops a third of the rows with one entry."""

    def result_of(sketch):
        comparison, listing = comparison_of(sketch), listing_of(sketch)
        if fault == "rate":
            listing = listing._replace(rate=1.1 * listing.rate)
        else:
            _, groups, sizes = np.unique(listing.keys, return_inverse=True, return_counts=True)
            kept = np.flatnonzero((sizes[groups] == 2) | (listing.keys % 3 > 0))
            names = [listing.names[place] for place in kept]
            listing = Listing(*[part[kept] for part in listing[:3]], names, listing.rate)
        table = pairing.differences(comparison, listing, None, None)
        return pairing.result_of(comparison, table, listing.rate, (), 20)

    with pytest.raises(AssertionError):
        check_estimates(list(map(result_of, differences)))
