"""A streaming job to launch or copy: a sample of the keys of each sliding window.

    python pipelines/window_samples.py --source pubsub://projects/shop/subscriptions/payments \\
        --key account --delta amount --size 3600 --period 600 --output gs://shop/samples/hour ...

Deltas may be negative. It writes OUTPUT-*.jsonl, one window a line, and the records that it left
out to OUTPUT.bad-*.jsonl. With --max-delay or --allowed-lateness, it counts those that came too
late in OUTPUT.dropped-*.jsonl. Within --allowed-lateness a window gets a new line, so keep the one
with the highest `revision`. Other options go to Beam: docs/guides/deploy.md has those for Flink and
Dataflow.
"""

import argparse
import math
import warnings
from collections.abc import Sequence
from typing import Any

import apache_beam as beam
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.transforms.trigger import AccumulationMode

import beam_lp


def with_window(
    sample: beam_lp.SampleResult,
    window: Any = beam.DoFn.WindowParam,
    pane: Any = beam.DoFn.PaneInfoParam,
) -> Any:
    start, end = window.start.micros / 1e6, window.end.micros / 1e6
    return {"start": start, "end": end, "revision": pane.index, "sample": sample}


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
    parser.add_argument("-p", type=float, default=1.0)
    parser.add_argument("-k", type=int, default=100)
    parser.add_argument("--size", type=int, default=60, help="seconds")
    parser.add_argument("--period", type=int, default=10, help="seconds")
    parser.add_argument(
        "--max-delay", type=float, help="seconds to wait for messages that are out of order"
    )
    parser.add_argument(
        "--allowed-lateness", type=float, help="seconds for which a late update revises a sample"
    )
    parser.add_argument("--fanout", type=int, help="shards; 1 restores a job of release 1.0.0")
    given, beam_flags = parser.parse_known_args(argv)
    fanout: Any = "auto" if given.fanout is None else given.fanout
    interval, lateness = math.gcd(given.size, given.period), given.allowed_lateness or 0

    pipeline = beam.Pipeline(options=PipelineOptions(beam_flags, streaming=True))
    updates, bad = pipeline | beam_lp.ReadEvents(
        given.source,
        given.key,
        given.delta,
        duration=given.duration,
        batch_seconds=interval,
        max_delay=given.max_delay or 0,
    )
    if given.max_delay is not None or given.allowed_lateness is not None:
        updates, dropped = updates | beam_lp.DropLate(interval, lateness)
        _ = dropped | "WriteDropped" >> beam_lp.WriteJsonLines(f"{given.output}.dropped")
    elif given.source.startswith(("kafka://", "pubsub://")):
        warnings.warn("without --max-delay, late messages are left out uncounted", stacklevel=1)
    windows = beam.WindowInto(
        beam.window.SlidingWindows(given.size, given.period),
        allowed_lateness=lateness,
        accumulation_mode=AccumulationMode.ACCUMULATING if lateness else None,
    )
    _ = (
        updates
        | windows
        | beam_lp.LpSample.Globally(p=given.p, k=given.k, fanout=fanout)
        | beam.Map(with_window)
        | "WriteSamples" >> beam_lp.WriteJsonLines(given.output)
    )
    _ = bad | "WriteBad" >> beam_lp.WriteJsonLines(f"{given.output}.bad")
    return pipeline


if __name__ == "__main__":
    build().run().wait_until_finish()
