"""These fail if Beam changes something that the command uses, and that Beam does not promise."""

import argparse
import copy
import re
import sys
import time

import apache_beam as beam
import pytest
from apache_beam.options.pipeline_options import PipelineOptions, StandardOptions

from beam_lp import UpdateError
from beam_lp.cli import runner
from beam_lp.cli.beam_internals import LiveClock, add_beam_options, input_problem
from beam_lp.files.errors import InputError

PROBLEM = "a.csv: 'x' is not a number"
TICKS = []


def test_beams_flags_can_be_told_from_mistakes():
    add_beam_options(parser := argparse.ArgumentParser())
    given, unknown = parser.parse_known_args(["--runner=A", "--direct_num_workers=3", "--x=1"])
    assert (given.runner, given.direct_num_workers, unknown) == ("A", 3, ["--x=1"])


def test_a_view_that_is_kept_shares_its_values_with_its_own_options_alone():
    options = runner.pipeline_options([])
    view, other = options.view_as(StandardOptions), copy.deepcopy(options)
    options.view_as(PipelineOptions).view_as(StandardOptions).runner = "A"
    other.view_as(StandardOptions).runner = "B"
    assert (view.runner, options.view_as(StandardOptions) is view) == ("A", True)
    assert [each.get_all_options()["runner"] for each in (options, other)] == ["A", "B"]


def test_a_change_to_the_options_gives_an_error_with_beams_version(command, monkeypatch):
    monkeypatch.setattr(StandardOptions, "_add_argparse_args", None)
    status, _, errors = command("norm a.csv")
    assert (status, f"has changed in Apache Beam {beam.__version__}" in errors) == (2, True)


def tick(second, timestamp=beam.DoFn.TimestampParam):
    TICKS.append((second, timestamp.micros, time.time() >= second))


@pytest.mark.long
def test_the_clock_gives_each_second_once_it_has_come():
    start = int(time.time())
    options = PipelineOptions([], runner=runner.STREAMING_RUNNER, streaming=True)
    TICKS.clear()
    with LiveClock() as clock, beam.Pipeline(options=options) as pipeline:
        _ = pipeline | clock(start, start + 3) | beam.Map(tick)
    assert [(second, second * 10**6, True) for second in range(start, start + 3)] == TICKS


def test_a_change_to_the_test_stream_gives_an_error_with_beams_version(monkeypatch):
    monkeypatch.setitem(sys.modules, "apache_beam.testing.test_stream_service", None)
    with LiveClock() as clock, pytest.raises(ValueError, match=re.escape(beam.__version__)):
        clock(0, 1)


def fail(_, error_type):
    raise error_type(PROBLEM)


# With multi_threading, errors come back over gRPC as text, as they do from another process.
@pytest.mark.parametrize("mode", ["in_memory", "multi_threading"])
@pytest.mark.parametrize(
    ("error_type", "expected"), [(InputError, PROBLEM), (UpdateError, PROBLEM), (KeyError, None)]
)
def test_a_workers_error_gives_its_message_without_the_step(mode, error_type, expected):
    pipeline = beam.Pipeline("FnApiRunner", PipelineOptions([f"--direct_running_mode={mode}"]))
    _ = pipeline | beam.Impulse() | beam.Map(fail, error_type)
    with pytest.raises(Exception, match="while running") as raised:
        pipeline.run().wait_until_finish()
    assert input_problem(raised.value) == expected
