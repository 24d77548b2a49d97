"""`beam-lp monitor`: a streaming job that prints its readings as they come."""

import argparse
import datetime
import json
import sys
from collections.abc import Sequence
from typing import Any

import apache_beam as beam
from apache_beam.options.pipeline_options import StandardOptions

from beam_lp.cli import runs
from beam_lp.cli.clock import LiveClock
from beam_lp.io import output
from beam_lp.io.events import ReadEvents
from beam_lp.io.json_lines import WriteJsonLines, plain
from beam_lp.transforms.monitor import Monitor

_JOB_OPTIONS = (
    "p",
    "every",
    "threshold",
    "eps",
    "phi",
    "allowed_lateness",
    "deletions",
    "seed",
    "decimals",
)
_KEYS_SHOWN = 3


def run(arguments: argparse.Namespace, beam_flags: Sequence[str]) -> int:
    """Runs until the stream ends, or is interrupted."""
    options = runs.pipeline_options(beam_flags, runs.STREAMING_RUNNER)
    options.view_as(StandardOptions).streaming = True
    is_embedded = options.view_as(StandardOptions).runner == runs.STREAMING_RUNNER
    if is_embedded and arguments.source.startswith("kafka://"):
        raise ValueError(
            "Beam reads Kafka in Java, which the embedded runner cannot run: give --runner"
        )
    monitor = Monitor(**{name: getattr(arguments, name) for name in _JOB_OPTIONS})
    names = ",".join(arguments.key or ["key"]).split(",")
    with LiveClock() as clock, runs.quiet(options):
        pipeline = beam.Pipeline(options=options)
        updates, bad = pipeline | ReadEvents(
            arguments.source,
            names[0] if len(names) == 1 else names,
            arguments.delta,
            duration=arguments.duration,
            deletions=arguments.deletions,
            decimals=arguments.decimals,
            **({"clock": clock} if is_embedded else {}),
        )
        records = updates | monitor
        if arguments.output:
            _ = records | "WriteRecords" >> WriteJsonLines(arguments.output)
        _ = records | "Print" >> beam.Map(_print, arguments.json)
        if arguments.dead_letters:
            _ = bad | "WriteBad" >> WriteJsonLines(arguments.dead_letters)
        else:
            _ = bad | "Warn" >> beam.Map(_warn)
        job = pipeline.run()
        try:
            job.wait_until_finish()
        except KeyboardInterrupt:
            if is_embedded:  # On a cluster the job goes on.
                job.cancel()
            raise
    return 0


def _print(record: dict[str, Any], as_json: bool) -> None:
    output.say(json.dumps(plain(record)) if as_json else _to_text(plain(record)))


def _warn(letter: Any) -> None:
    text = output.printable(f"left out {letter.element[:200]}: {letter.reason}")
    print(f"beam-lp: {text}", file=sys.stderr, flush=True)


def _to_text(record: dict[str, Any]) -> str:
    if record["kind"] == "reading":
        notes = [f"{record['dropped']:,} dropped as late"] * bool(record["dropped"])
        notes += ["ALERT"] * record["alert"]
        line = f"norm {_short(record['value'])} of {record['updates']:,} updates"
        return "  ".join([_clock_time(record["time"]), line, *notes])
    if not record["has_previous"]:
        return ""
    items = record["keys"]["items"][:_KEYS_SHOWN]
    moves = [
        f"{output.key_of(item)} {'+' * (item['value'] > 0)}{_short(item['value'])}"
        for item in items
    ]
    line = f"change {_short(record['distance']['value'])}"
    return "  ".join([_clock_time(record["end"]), line, *moves])


def _short(value: float | None) -> str:
    """Digits far below an estimate's error say nothing."""
    if value is None:
        return "unknown"
    return f"{float(f'{value:.3g}'):,.0f}" if 100 <= abs(value) < 1e15 else f"{value:.3g}"


def _clock_time(seconds: float) -> str:
    return f"{datetime.datetime.fromtimestamp(seconds, datetime.UTC):%H:%M:%S}Z"
