"""LpSample's other methods and FindDuplicates, as transforms and as commands."""

import json

import apache_beam as beam
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from apache_beam.testing.util import assert_that, equal_to

from beam_lp import FindDuplicates, L0Sampler, LpSample, PerfectLpSampler, PrecisionSampler
from beam_lp.cli.main import main
from beam_lp.reports.as_json import to_json
from beam_lp.testing import exact_sample, has_values, is_sample_of, per_key
from tests.helpers.pipelines import UPDATES, both_runners, pipeline_on
from tests.helpers.sketches import filled

METHODS = [
    ({"p": 0, "k": 9}, L0Sampler(9)),
    ({"p": 0, "k": 9, "replace": True, "failure": 0.01}, L0Sampler(9, 0.01, replace=True)),
    ({"p": 1, "k": 2, "method": "perfect"}, PerfectLpSampler(1, 2)),
    ({"p": 2, "k": 2, "method": "precision", "eps": 0.5}, PrecisionSampler(2, 2, 0.5)),
]


def test_each_method_is_its_sampler():
    with pipeline_on() as pipeline:
        updates = pipeline | beam.Create(UPDATES)
        for place, (options, sampler) in enumerate(METHODS):
            sample = updates | f"{place}" >> LpSample.Globally(**options)
            assert_that(sample, equal_to([filled(sampler.copy(), UPDATES).result()]), f"is {place}")
        assert_that(
            updates | LpSample.Globally(0, 30), is_sample_of(UPDATES, p=0, k=30, agreement=1)
        )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "quick"}, "method must be one of"),
        ({"method": "perfect", "replace": False}, "always draws with replacement"),
        ({"method": "perfect", "exact": True}, "exact=True needs method='fast'"),
        ({"method": "precision", "p": 0}, "p = 0 needs method='fast'"),
        ({"eps": 0.1}, "eps does not apply"),
        ({"failure": 0.1, "exact": True}, "failure does not apply"),
        ({"p": 0, "width": 100}, "width does not apply to p = 0"),
        ({"exact": "yes"}, "exact must be True or False"),
        ({"exact": True, "k": 0}, "k must be"),
        ({"p": 0.01}, "p must be 0, or"),
    ],
)
def test_options_that_do_not_go_together(options, message):
    with pytest.raises(ValueError, match=message):
        LpSample.Globally(**{"p": 1, "k": 5} | options)


@both_runners
def test_find_duplicates(runner):
    groups = {"clean": range(3000), "twice": [*range(3000), 7, 3000]}
    with pipeline_on(runner, direct_num_workers=3) as pipeline:
        pairs = pipeline | beam.Create([(name, own) for name in groups for own in groups[name]])
        found, bad = pairs | FindDuplicates.PerKey(3000, dead_letters=True)
        assert_that(found, per_key({"clean": has_values({}), "twice": has_values({7: 2})}))
        assert_that(bad | beam.Map(lambda own: own.element), equal_to([("twice", 3000)]), "bad")
        positive = (
            pipeline | "Other" >> beam.Create([("a", -1), "b"]) | FindDuplicates.Globally(None)
        )
        assert_that(positive, has_values({"b": 1}), "positive")


def test_an_id_out_of_range_stops_the_job():
    pipeline = pipeline_on()
    _ = pipeline | beam.Create([*range(100), -5]) | FindDuplicates.Globally(100)
    with pytest.raises(Exception, match=r"\(-5, 1\): an id must be"):
        pipeline.run()


@pytest.fixture
def run(tmp_path, capsys):
    def run(command, columns, *flags):
        pq.write_table(pa.table(columns), tmp_path / "in", row_group_size=4000)
        return main([command, str(tmp_path / "in"), "--key=k", *flags]), *capsys.readouterr()

    return run


COLUMNS = dict(zip("kn", zip(*UPDATES, strict=True), strict=True))


@pytest.mark.parametrize(("options", "sampler"), METHODS)
def test_the_sample_command_takes_each_method(run, options, sampler):
    flags = [
        f"--{name}" if value is True else f"{'-' * min(len(name), 2)}{name}={value}"
        for name, value in options.items()
    ]
    status, output, _ = run("sample", COLUMNS, "--delta=n", "--json", *flags)
    assert (status, json.loads(output)) == (0, to_json(filled(sampler.copy(), UPDATES).result()))


def test_the_exact_flag(run):
    output = run("sample", COLUMNS, "--delta=n", "--exact", "-k=7", "--json")[1]
    items = [(item["key"], item["value"]) for item in json.loads(output)["items"]]
    assert items == [(item.key, item.value) for item in exact_sample(UPDATES, p=1, k=7).items]
    output = run("heavy", {"k": [*COLUMNS["k"], *["x" * 500] * 900]}, "--exact")[1]
    assert output.splitlines()[1].split() == ["x" * 500, "900", "0"]


def duplicates(run, keys, *flags):
    status, output, errors = run("duplicates", {"k": keys}, "--json", *flags)
    result = json.loads(output)
    counts = {item["key"]: item["value"] for item in result.pop("items")}
    return (status, *result.values(), counts), errors


@pytest.mark.long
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
