"""The commands that read files into one sketch and print its result: sample, norm and heavy."""

import argparse
import json
import sys
from collections.abc import Sequence
from typing import Any

import apache_beam as beam

from beam_lp.cli import runs
from beam_lp.io import output
from beam_lp.io.files import SKIPPED_ROWS, ReadUpdates
from beam_lp.transforms.measuring import HeavyHitters, LpNorm
from beam_lp.transforms.sampling import LpSample

_BATCH_ELEMENT_BYTES = 2_000_000_000  # The job is a batch, where protobuf's limit is the only one.

_TRANSFORMS: dict[str, Any] = {"sample": LpSample, "norm": LpNorm, "heavy": HeavyHitters}
# Every other option is a parameter of the transform, by the same name.
_OWN_OPTIONS = ("command", "files", "key", "delta", "json")


def run(arguments: argparse.Namespace, beam_flags: Sequence[str]) -> int:
    """Prints the result, and gives the exit status."""
    options = runs.pipeline_options(beam_flags)
    summarize = _TRANSFORMS[arguments.command].Globally(
        **{name: value for name, value in vars(arguments).items() if name not in _OWN_OPTIONS},
        key="key",
        delta=None if arguments.delta is None else "delta",
        max_sketch_bytes=_BATCH_ELEMENT_BYTES,
    )
    read = ReadUpdates(
        arguments.files, ",".join(arguments.key).split(","), arguments.delta, arguments.decimals
    )
    result, metrics = runs.run(
        options, lambda pipeline: pipeline | read | summarize | beam.Map(output.to_json)
    )

    if text := json.dumps(result) if arguments.json else output.to_text(result):
        encoding = sys.stdout.encoding or "utf-8"  # A terminal may not know every letter.
        print(text.encode(encoding, "backslashreplace").decode(encoding))
    for note in _notes(read, result, metrics):
        print(f"beam-lp: {note}", file=sys.stderr)
    return int(result.get("status") == "failed")


def _notes(read: ReadUpdates, result: Any, metrics: Any) -> list[str]:
    notes = [
        f"{output.printable(path)} is given, and counted, more than once" for path in read.repeated
    ]
    counters = metrics.query(beam.metrics.MetricsFilter().with_name(SKIPPED_ROWS))["counters"]
    if skipped := sum(counter.result for counter in counters):
        notes.append(f"rows skipped because they have no amount: {skipped:,}")
    if any(item["key"] is None for item in result.get("items", ())):
        notes.append("some keys are too long to show: raise --max-key-bytes")
    if result.get("status") == "failed":
        notes.append("the sketch failed: try another --seed, or a larger --width")
    return notes
