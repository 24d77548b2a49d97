"""The commands that read files into one sketch and print its result: sample, norm and heavy."""

import argparse
from collections.abc import Sequence
from typing import Any

import apache_beam as beam

from beam_lp.cli import reports, runs
from beam_lp.cli.arguments import MEASURE_OPTIONS, refuse
from beam_lp.io import output
from beam_lp.io.files import ReadUpdates
from beam_lp.transforms.limits import MAX_BATCH_ELEMENT_BYTES
from beam_lp.transforms.measuring import HeavyHitters, LpNorm
from beam_lp.transforms.sampling import LpSample

_TRANSFORMS: dict[str, Any] = {"sample": LpSample, "norm": LpNorm, "heavy": HeavyHitters}
# Every other option is a parameter of the transform, by the same name.
_OWN_OPTIONS = ("command", "files", "key", "delta", "json", *MEASURE_OPTIONS)


def run(arguments: argparse.Namespace, beam_flags: Sequence[str]) -> int:
    """Prints the result, and gives the exit status."""
    options = runs.pipeline_options(beam_flags)
    if arguments.command == "sample":
        refuse(arguments, "without --measure", *MEASURE_OPTIONS)
    summarize = _TRANSFORMS[arguments.command].Globally(
        **{name: value for name, value in vars(arguments).items() if name not in _OWN_OPTIONS},
        key="key",
        delta=None if arguments.delta is None else "delta",
        max_sketch_bytes=MAX_BATCH_ELEMENT_BYTES,
    )
    read = ReadUpdates(
        arguments.files, ",".join(arguments.key).split(","), arguments.delta, arguments.decimals
    )
    result, metrics = runs.run(
        options, lambda pipeline: pipeline | read | summarize | beam.Map(output.to_json)
    )
    return reports.report(arguments, read, result, metrics, output.to_text(result))
