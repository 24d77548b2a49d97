"""A streaming job to launch or copy: a live table's sketch, kept from its change feed.

    beam-lp sketch 'postgresql://app@db/shop#public.orders' --primary-key id -o orders.blp
    python pipelines/live_table.py --source kafka://broker:9092/shop.public.orders \\
        --like orders.blp --every 60 --output live.blp --runner FlinkRunner
    beam-lp diff live.blp replica.parquet

Of the sketch that --like names, only the columns and parameters are used: the rows come from the
feed, which must begin with a snapshot. A message that cannot be counted fails the job, since the
sketch would be wrong from then on. docs/guides/databases.md says when to compare. Other options
go to Beam: docs/guides/deploy.md has those for Flink and Dataflow.
"""

import argparse
from collections.abc import Sequence
from typing import Any

import apache_beam as beam
from apache_beam.io.filesystems import FileSystems
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.transforms import trigger

import beam_lp


def build(argv: Sequence[str] | None = None) -> Any:
    parser = argparse.ArgumentParser(
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--source", required=True, help="kafka://, pubsub:// or a folder")
    parser.add_argument("--like", required=True, help="a sketch of a table with the same columns")
    parser.add_argument("--output", required=True, help="the sketch, which is replaced each time")
    parser.add_argument("--every", type=int, default=60, help="seconds from one store to the next")
    parser.add_argument("--table", help="the one to read, if the feed has several")
    parser.add_argument("--remember", type=int, help="messages whose repeats can be dropped")
    parser.add_argument("--full-rows", action="store_true", help="trust a deleted row's nulls")
    given, beam_flags = parser.parse_known_args(argv)

    pipeline = beam.Pipeline(options=PipelineOptions(beam_flags, streaming=True))
    with FileSystems.open(given.like) as file:
        like = beam_lp.from_bytes(file.read())
    updates, bad = pipeline | beam_lp.ReadEvents(
        given.source,
        changelog="debezium",
        like=like,
        table=given.table,
        remember=given.remember,
        full_rows=given.full_rows,
    )
    _ = bad | "Stop" >> beam.Map(stop)
    _ = (
        updates
        | "AtIntervals"
        >> beam.WindowInto(
            beam.window.GlobalWindows(),
            trigger=trigger.Repeatedly(trigger.AfterProcessingTime(given.every)),
            accumulation_mode=trigger.AccumulationMode.ACCUMULATING,
        )
        | beam_lp.BuildSketch.Globally(like - like)
        | beam_lp.WriteSketches.Globally(given.output)
    )
    return pipeline


def stop(bad: beam_lp.BadElement) -> None:
    raise ValueError(f"bad change {bad.element[:200]}: {bad.reason}")


if __name__ == "__main__":
    build().run().wait_until_finish()
