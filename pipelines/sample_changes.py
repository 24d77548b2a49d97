"""A batch job to copy: draws the keys that changed between two sets of Parquet files.

    python pipelines/sample_changes.py --before 'monday/*.parquet' --after 'tuesday/*.parquet' \\
        --key account --delta balance --output changes --runner FnApiRunner

It writes changes.jsonl, one drawn key a line, and changes-bad.jsonl, the rows that it left out.
Other options go to Beam.
"""

import argparse
import dataclasses
import json
from collections.abc import Iterator, Sequence
from typing import Any

import apache_beam as beam
from apache_beam.options.pipeline_options import PipelineOptions

import beam_lp


def drawn_lines(before: beam_lp.LpSampler, after: beam_lp.LpSampler) -> Iterator[str]:
    """Sketches are linear, so their difference is the sketch of what changed."""
    sample = (after - before).result()
    if sample.status == "failed":
        raise RuntimeError("the sampler failed: run again with another --seed")
    for item in sample.items:
        yield json.dumps(
            dataclasses.asdict(item) | {"fingerprint": f"{item.fingerprint:016x}"}, default=repr
        )


def bad_lines(bad: beam_lp.BadElement) -> Iterator[str]:
    for row in bad.element.to_pylist():
        yield json.dumps({"row": row, "reason": bad.reason}, default=str)


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    for name in ("--before", "--after", "--key", "--delta", "--output"):
        parser.add_argument(name, required=True)
    parser.add_argument("-p", type=float, default=1.0)
    parser.add_argument("-k", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    arguments, beam_flags = parser.parse_known_args(argv)
    columns = [arguments.key, arguments.delta]
    empty = beam_lp.LpSampler(p=arguments.p, k=arguments.k, seed=arguments.seed)

    def sketch(pipeline: Any, label: str, pattern: str) -> Any:
        read = beam.io.ReadFromParquetBatched(pattern, columns=columns)
        # A mistyped column must stop the job, not make every row a dead letter.
        check = beam.Map(lambda table: table.select(columns))
        build = beam_lp.BuildSketch.Globally(
            empty, key=arguments.key, delta=arguments.delta, dead_letters=True
        )
        return (
            pipeline | f"Read{label}" >> read | f"Check{label}" >> check | f"Sketch{label}" >> build
        )

    with beam.Pipeline(options=PipelineOptions(beam_flags)) as pipeline:
        before, bad_before = sketch(pipeline, "Before", arguments.before)
        after, bad_after = sketch(pipeline, "After", arguments.after)
        _ = (
            before
            | "Draw" >> beam.FlatMap(drawn_lines, beam.pvalue.AsSingleton(after))
            | "Write" >> beam.io.WriteToText(f"{arguments.output}.jsonl", shard_name_template="")
        )
        _ = (
            (bad_before, bad_after)
            | beam.Flatten()
            | "Describe" >> beam.FlatMap(bad_lines)
            | "WriteBad"
            >> beam.io.WriteToText(f"{arguments.output}-bad.jsonl", shard_name_template="")
        )


if __name__ == "__main__":
    main()
