"""A streaming job to launch or copy: a stream's running norm, alerts, and what changed.

    python pipelines/monitor.py --source kafka://broker:9092/requests --key client --every 60 \\
        --threshold 1e6 --max-delay 10 --output out/monitor --runner FlinkRunner

It writes OUTPUT-*.jsonl, and the records that it left out to OUTPUT.bad-*.jsonl. It is the job of
`beam-lp monitor`. Other options go to Beam: docs/guides/deploy.md has those for Flink and Dataflow.
"""

import argparse
import warnings
from collections.abc import Sequence
from typing import Any

import apache_beam as beam
from apache_beam.options.pipeline_options import PipelineOptions

import beam_lp


def record(result: beam_lp.Reading | beam_lp.Change, kind: str) -> dict[str, Any]:
    return {"kind": kind, **vars(result)}


def dropped_record(dropped: beam_lp.Dropped) -> dict[str, Any]:
    return {"kind": "dropped", **dropped._asdict()}


def build(argv: Sequence[str] | None = None) -> Any:
    parser = argparse.ArgumentParser(
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument(
        "--source", default="traffic", help="kafka://, pubsub://, a folder, or traffic"
    )
    parser.add_argument("--key", default="key")
    parser.add_argument("--delta")
    parser.add_argument("--duration", type=int)
    parser.add_argument("--output", required=True)
    parser.add_argument("-p", type=float, default=2.0)
    parser.add_argument("--every", type=float, default=5.0)
    parser.add_argument("--threshold", type=float)
    parser.add_argument("--phi", type=float, default=0.25)
    parser.add_argument(
        "--max-delay", type=float, help="seconds to wait for messages that are out of order"
    )
    parser.add_argument(
        "--allowed-lateness",
        type=float,
        default=0.0,
        help="seconds for late updates to join the norm",
    )
    parser.add_argument("--fanout", type=int, help="shards; 1 restores a job of release 1.0.0")
    parser.add_argument("--silent-windows", action="store_true", help="report a stream that stops")
    given, beam_flags = parser.parse_known_args(argv)
    fanout: Any = "auto" if given.fanout is None else given.fanout

    pipeline = beam.Pipeline(options=PipelineOptions(beam_flags, streaming=True))
    updates, bad = pipeline | beam_lp.ReadEvents(
        given.source,
        given.key,
        given.delta,
        duration=given.duration,
        deletions=False,
        batch_seconds=given.every if given.every.is_integer() else None,
        max_delay=given.max_delay or 0,
    )
    readings = updates | beam_lp.TrackNorm.Globally(
        p=given.p,
        every=given.every,
        threshold=given.threshold,
        allowed_lateness=given.allowed_lateness,
        expire_after=None,
        fanout=fanout,
    )
    reports = []
    if given.max_delay is not None:
        updates, dropped = updates | beam_lp.DropLate(given.every)
        reports.append(dropped | "Dropped" >> beam.Map(dropped_record))
    elif given.source.startswith(("kafka://", "pubsub://")):
        warnings.warn(
            "without --max-delay, late messages are left out of changes uncounted", stacklevel=1
        )
    changes = (
        updates
        | "Intervals" >> beam.WindowInto(beam.window.FixedWindows(given.every))
        | beam_lp.WindowChanges.Globally(
            p=given.p, phi=given.phi, silent_windows=given.silent_windows, fanout=fanout
        )
        | "Unwindow" >> beam.WindowInto(beam.window.GlobalWindows())
    )
    records = (
        readings | "Readings" >> beam.Map(record, "reading"),
        changes | "Changes" >> beam.Map(record, "change"),
        *reports,
    ) | beam.Flatten()
    _ = records | "WriteRecords" >> beam_lp.WriteJsonLines(given.output)
    _ = bad | "WriteBad" >> beam_lp.WriteJsonLines(f"{given.output}.bad")
    return pipeline


if __name__ == "__main__":
    build().run().wait_until_finish()
