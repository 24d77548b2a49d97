"""`beam-lp sample`: keys drawn in proportion to |net value|^p, or exactly by any measure."""

import argparse

import apache_beam as beam

from beam_lp.cli import output
from beam_lp.cli.arguments import refuse
from beam_lp.cli.groups import Groups, results_in
from beam_lp.cli.job import Job
from beam_lp.cli.measure_names import parse_measure
from beam_lp.core.results import SampleResult, Status
from beam_lp.files import paths
from beam_lp.files.errors import naming
from beam_lp.files.request import FILE_ORDER, Limits
from beam_lp.io.read_drawn_rows import written_rows
from beam_lp.reports import row_files
from beam_lp.reports.as_json import to_json
from beam_lp.sketches.drawn_keys import DrawnKeys
from beam_lp.transforms.g_sample import GSample
from beam_lp.transforms.lp_sample import LpSample
from beam_lp.transforms.sliding_sample import SlidingSample

_LP_OPTIONS = ("p", "method", "eps", "failure", "max_key_bytes")


def run(arguments: argparse.Namespace) -> int:
    if arguments.measure is None:
        refuse(arguments, "without --measure", "deletions", "window", "time", "reservoirs")
        title = f"Keys drawn in proportion to {output.weight(arguments.p)}"
    else:
        refuse(arguments, "with --measure", *_LP_OPTIONS)
        title = f"Keys drawn by the measure {arguments.measure}"
    if arguments.changelog:
        refuse(arguments, "to a change feed, whose rows come and go", "rows", "window")
        arguments.deletions = arguments.measure is not None
    if arguments.rows is not None:
        row_files.format_of(arguments.rows)
        if arguments.measure and not (arguments.exact or arguments.deletions):
            raise ValueError("--rows needs probabilities: with --measure, give --exact too")
    with Job(arguments) as job:
        transform, limits = _transform(arguments, job)
        time = None if arguments.window is None else arguments.time or FILE_ORDER
        sample = job.summarize(transform, limits=limits, time=time)
        if arguments.rows is not None:
            _write_rows(job, sample, arguments.rows)
    items = to_json([item for result in results_in(sample) for item in result.items])
    if any(item["error"] != 0 and item["probability"] is None for item in items):
        remedy = "" if arguments.window else ": --exact gives exact values"
        job.summary.notes.append(f"a value may be too low, by up to its error{remedy}")
    return job.report(sample, title=title)


def _write_rows(job: Job, sample: SampleResult | Groups, path: str) -> None:
    samples = sample if isinstance(sample, Groups) else {None: sample}
    if any(each.status == Status.FAILED for each in samples.values()):
        job.notes.append(f"{path} was not written, since the sampler failed")
        return
    prefix = job.read_drawn_rows({group: DrawnKeys(each) for group, each in samples.items()})
    with naming(path), paths.replacing(path) as file:
        job.notes += row_files.write(lambda: written_rows(prefix), file, row_files.format_of(path))


def _transform(arguments: argparse.Namespace, job: Job) -> tuple[beam.PTransform, Limits]:
    """The transform, and which amounts it refuses."""
    if arguments.measure is None:
        options = job.sketch_options(*_LP_OPTIONS, "k", "replace", "exact", "width")
        return job.form(LpSample)(**options), Limits()
    common = job.columns
    common.update(
        g=parse_measure(arguments.measure, "--measure"), k=arguments.k, seed=arguments.seed
    )
    if arguments.window is not None:
        refuse(arguments, "with --window", "exact", "deletions", "width")
        advice = "for such amounts, leave out --measure and --window, and use -p"
        sliding = {"window": arguments.window, "reservoirs": arguments.reservoirs, "time": "time"}
        return job.form(SlidingSample)(**common, **sliding), Limits(advice, advice)
    refuse(arguments, "without --window", "time")
    negatives = "add --deletions if no key's net value is negative, or use -p in place of --measure"
    if not (arguments.exact or arguments.deletions):
        refuse(arguments, "without --exact or --deletions", "width")
        limits = Limits(negatives, fractions="add --exact, or use -p in place of --measure")
        return job.form(GSample)(**common, reservoirs=arguments.reservoirs), limits
    refuse(arguments, "with --exact or --deletions", "reservoirs")
    passes = {name: getattr(arguments, name) for name in ("exact", "deletions", "width")}
    passes["decimals"] = job.decimals
    return job.form(GSample)(**common, **passes), Limits(None if arguments.deletions else negatives)
