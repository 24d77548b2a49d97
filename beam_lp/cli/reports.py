"""Printing a command's result, and the notes that go with it."""

import argparse
import json
import sys
from collections.abc import Sequence
from typing import Any

import apache_beam as beam

from beam_lp.io import output
from beam_lp.io.files import SKIPPED_ROWS, ReadUpdates


def report(
    arguments: argparse.Namespace,
    read: ReadUpdates,
    result: Any,
    metrics: Any,
    text: str,
    notes: Sequence[str] = (),
) -> int:
    """Prints the result as JSON or else the text, then notes. Gives the exit status."""
    output.say(json.dumps(result) if arguments.json else text)
    for note in [*_notes(arguments, read, result, metrics), *notes]:
        print(f"beam-lp: {note}", file=sys.stderr)
    return int(result.get("status") == "failed")


def _notes(
    arguments: argparse.Namespace, read: ReadUpdates, result: Any, metrics: Any
) -> list[str]:
    notes = [
        f"{output.printable(path)} is given, and counted, more than once" for path in read.repeated
    ]
    counters = metrics.query(beam.metrics.MetricsFilter().with_name(SKIPPED_ROWS))["counters"]
    if skipped := sum(counter.result for counter in counters):
        notes.append(f"rows skipped because they have no amount: {skipped:,}")
    if any(item["key"] is None for item in result.get("items", ())):
        notes.append("some keys are too long to show: raise --max-key-bytes, or use --exact")
    if result.get("status") == "failed" and getattr(arguments, "measure", None):
        notes.append(
            "the sampler failed: raise --reservoirs, or use --exact, which all but never does"
        )
    elif result.get("status") == "failed":
        repeats = getattr(arguments, "method", "fast") != "fast" or getattr(arguments, "p", 1) == 0
        remedy = ", or a smaller --failure" if repeats else ", or a larger --width"
        notes.append(f"the sketch failed: try another --seed{remedy * ('width' in arguments)}")
    return notes
