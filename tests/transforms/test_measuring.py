"""LpNorm and HeavyHitters, as transforms and as commands."""

import json
import re

import apache_beam as beam
import pyarrow as pa
import pytest
from apache_beam.testing.util import assert_that, equal_to
from apache_beam.transforms.display import DisplayData

import beam_lp
from beam_lp import Estimate, HeavyHitters, LpNorm, Summarize
from beam_lp.cli.main import main
from beam_lp.reports.as_json import to_json
from beam_lp.reports.as_text import to_text
from beam_lp.testing import exact_norm, has_heavy_hitters_of, is_estimate_of, per_key
from tests.helpers.pipelines import UPDATES, both_runners, counters_of, pipeline_on
from tests.helpers.sketches import filled

SURE = 1e-6  # The `failure` of each estimate that is checked, and so the chance of a false alarm.
SPIKED = [*UPDATES, ("up", 5000), ("down", -3000), ("gone", 10**9), ("gone", -(10**9))]


@both_runners
def test_norms_of_a_stream(runner):
    with pipeline_on(runner) as pipeline:
        updates = pipeline | beam.Create(SPIKED)
        for p, method in [(0, "auto"), (0.5, "auto"), (1, "stable"), (2, "fast")]:
            norm = updates | f"{p}" >> LpNorm.Globally(p, 0.2, SURE, method=method)
            assert_that(norm, is_estimate_of(exact_norm(SPIKED, p=p)), f"check {p}")


@both_runners
def test_each_group_has_its_own_answer(runner):
    groups = {"flat": UPDATES, "spiked": SPIKED, "zero": [("a", 1), ("a", -1)]}
    with pipeline_on(runner) as pipeline:
        pairs = pipeline | beam.Create([(name, own) for name in groups for own in groups[name]])
        norms = {name: is_estimate_of(exact_norm(own, p=1)) for name, own in groups.items()}
        assert_that(pairs | LpNorm.PerKey(p=1, eps=0.1, failure=SURE), per_key(norms), "norms")
        heavy = {name: has_heavy_hitters_of(own, p=2, phi=0.1) for name, own in groups.items()}
        assert_that(pairs | HeavyHitters.PerKey(p=2, phi=0.1, failure=1e-3), per_key(heavy))


def test_batches_windows_and_dead_letters():
    batch = pa.table({"k": ["a", "b", None], "n": [3, -4, 1]})
    with pipeline_on() as pipeline:
        batches = (
            pipeline
            | beam.Create([0, 10, 11])
            | beam.Map(lambda time: beam.window.TimestampedValue(batch, time))
            | beam.WindowInto(beam.window.FixedWindows(10))
        )
        norms, bad = batches | LpNorm.Globally(p=2, key="k", delta="n", dead_letters=True)
        assert_that(norms | beam.Map(lambda norm: norm.value), equal_to([5, 10]), "norms")
        assert_that(bad | beam.Map(lambda letter: len(letter.element)), equal_to([1, 1, 1]))


def test_empty_input():
    with pipeline_on() as pipeline:
        nothing = pipeline | beam.Create([])
        assert_that(nothing | LpNorm.Globally(p=1), equal_to([Estimate(0, 0, 0, 0.95)]), "norm")
        assert_that(nothing | HeavyHitters.Globally(1, 0.1), has_heavy_hitters_of([], p=1, phi=0.1))


def test_an_entropy_with_no_answer_counts_as_failed():
    pipeline = pipeline_on()
    _ = pipeline | beam.Create([("a", -1)]) | Summarize.Globally(beam_lp.EntropySketch())
    assert counters_of(pipeline.run())["failed_results"] == 1


def sketch_of(transform):
    return next(i.value for i in DisplayData.create_from(transform).items if i.key == "sketch")


def test_the_choice_of_method():
    assert sketch_of(LpNorm.Globally(p=0)) == "DistinctSketch"
    assert sketch_of(LpNorm.PerKey(p=0.1)) == sketch_of(LpNorm.Globally(2)) == "FastMomentSketch"
    assert sketch_of(LpNorm.Globally(p=1, method="stable")) == "StableSketch"
    with pytest.warns(UserWarning, match="each update will touch 3,776 counters"):
        assert sketch_of(LpNorm.Globally(p=1, max_sketch_bytes=100_000)) == "StableSketch"
    with pytest.warns(UserWarning, match="too large to ship"):
        LpNorm.Globally(p=0.1, eps=0.01, max_sketch_bytes=None)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"p": 0.05}, "p must be 0, or"),
        ({"p": False}, "p must be 0, or"),
        ({"p": 1, "method": "quick"}, "method must be one of"),
        ({"p": 0, "method": "fast"}, "needs p above 0"),
        ({"p": 1, "eps": 0.001}, "over the limit of 80 MB"),
        ({"p": 0, "eps": 0}, "eps must be"),
        ({"p": 1, "method": "fast", "max_sketch_bytes": 1000}, "a larger eps, p or failure"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        LpNorm.Globally(**options)


@pytest.fixture
def run(tmp_path, capsys):
    def run(command, updates, *flags):
        path = tmp_path / "in.csv"
        path.write_text("".join(f"{key},{delta}\n" for key, delta in [("k", "n"), *updates]))
        return main([command, str(path), "--key=k", "--delta=n", *flags]), *capsys.readouterr()

    return run


@pytest.mark.parametrize(
    ("flags", "sketch"),
    [
        ("norm", beam_lp.FastMomentSketch(1)),
        ("norm -p 0 --eps 0.1 --seed 3", beam_lp.DistinctSketch(0.1, seed=3)),
        ("norm -p 1.5 --method stable --failure 0.2", beam_lp.StableSketch(1.5, failure=0.2)),
        ("heavy", beam_lp.HeavyHitterSketch(1, 0.01)),
        ("heavy -p 2 --phi 0.5 --width 999", beam_lp.HeavyHitterSketch(2, 0.5, width=999)),
    ],
)
def test_a_command_gives_the_result_of_its_sketch(run, flags, sketch):
    command, *options = flags.split()
    status, output, errors = run(command, SPIKED, *options, "--json")
    assert (status, errors) == (0, "")
    assert json.loads(output) == to_json(filled(sketch.copy(), SPIKED).result())
    fields = {"value", "lower", "upper", "confidence"} if command == "norm" else {"status", "items"}
    assert json.loads(output).keys() == fields


def test_text_output(run):
    few = [("a", 3), ("\x1b[2Jb", -40), ("c", 0.01)]
    assert run("norm", few, "-p", "0")[1] == "3 (exact)\n"
    assert run("norm", [("a", 0)])[1] == "0 (exact)\n"
    assert re.fullmatch(r"43\.01 \(from 4\S+ to 4\S+, with 95% confidence\)\n", run("norm", few)[1])
    table = [line.split() for line in run("heavy", few)[1].splitlines()]
    assert table == [["key", "value", "error"], ["\\x1b[2Jb", "-40", "0"], ["a", "3", "0"]]
    assert run("heavy", few, "--phi", "1")[:2] == (0, "No key has so large a share.\n")


@pytest.mark.parametrize(
    ("estimate", "text"),
    [
        (Estimate(1.234567e60, 1.17e60, 1.3e60, 0.95), "1.235e+60 (from 1.170e+60 to 1.300e+60"),
        (Estimate(0.00123456, 0.00117, 0.0013, 0.95), "0.001235 (from 0.001170 to 0.001300"),
        (Estimate(12345, 12300, 12399, 1 - 1e-6), "12,345 (from 12,300 to 12,399, with 99.9999%"),
    ],
)
def test_an_estimate_shows_the_digits_that_matter(estimate, text):
    assert to_text(to_json(estimate)).startswith(text)


def test_failures_and_mistakes(run):
    status, output, errors = run("heavy", UPDATES, "-p", "2", "--width", "100")
    assert (status, output) == (1, "")
    assert "larger --width" in errors
    assert run("norm", [], "--eps", "2")[::2] == (
        2,
        "beam-lp: --eps must be a number from 0.0001 to 0.9, not 2.0\n",
    )
    assert run("heavy", [("a", "x")])[0] == 2
