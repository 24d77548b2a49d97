"""`beam-lp norm` and `beam-lp heavy`."""

import json
import re

import pytest

import beam_lp
from beam_lp import Estimate
from beam_lp.cli.main import main
from beam_lp.reports.as_json import to_json
from beam_lp.reports.as_text import to_text
from tests.helpers.pipelines import UPDATES
from tests.helpers.sketches import filled

SPIKED = [*UPDATES, ("up", 5000), ("down", -3000), ("gone", 10**9), ("gone", -(10**9))]


@pytest.fixture
def run(tmp_path, capsys):
    def run(command, updates, *flags):
        path = tmp_path / "in.csv"
        path.write_text("".join(f"{key},{delta}\n" for key, delta in [("k", "n"), *updates]))
        return main([command, str(path), "--key=k", "--delta=n", *flags]), *capsys.readouterr()

    return run


@pytest.mark.long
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


@pytest.mark.long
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


@pytest.mark.long
def test_failures_and_mistakes(run):
    status, output, errors = run("heavy", UPDATES, "-p", "2", "--width", "100")
    assert (status, output) == (1, "")
    assert "larger --width" in errors
    assert run("norm", [], "--eps", "2")[::2] == (
        2,
        "beam-lp: --eps must be a number from 0.0001 to 0.9, not 2.0\n",
    )
    assert run("heavy", [("a", "x")])[0] == 2
