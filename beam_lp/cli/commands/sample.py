"""`beam-lp sample`: keys drawn in proportion to |net value|^p, or exactly by any measure."""

import argparse
from collections.abc import Callable

import apache_beam as beam

from beam_lp.cli import output
from beam_lp.cli.arguments import MEASURE_FORMS, refuse
from beam_lp.cli.job import Job
from beam_lp.core.errors import show
from beam_lp.files.request import FILE_ORDER, Limits
from beam_lp.measures import L1L2, Distinct, Fair, Huber, Measure, Power, Tukey
from beam_lp.reports.as_json import to_json
from beam_lp.transforms.g_sample import GSample
from beam_lp.transforms.lp_sample import LpSample
from beam_lp.transforms.sliding_sample import SlidingSample

_Makers = dict[str, Callable[..., Measure]]
_PLAIN: _Makers = {"l1l2": L1L2, "distinct": Distinct}
_WITH_NUMBER: _Makers = {"power": Power, "fair": Fair, "huber": Huber, "tukey": Tukey}
_LP_OPTIONS = ("p", "method", "eps", "failure", "max_key_bytes")


def run(arguments: argparse.Namespace) -> int:
    if arguments.measure is None:
        refuse(arguments, "without --measure", "deletions", "window", "time", "reservoirs")
        title = f"Keys drawn in proportion to {output.weight(arguments.p)}"
    else:
        refuse(arguments, "with --measure", *_LP_OPTIONS)
        title = f"Keys drawn by the measure {arguments.measure}"
    with Job(arguments) as job:
        transform, limits = _transform(arguments, job)
        time = None if arguments.window is None else arguments.time or FILE_ORDER
        sample = job.summarize(transform, limits=limits, time=time)
    if any(item["error"] != 0 and item["probability"] is None for item in to_json(sample.items)):
        remedy = "" if arguments.window else ": --exact gives exact values"
        job.summary.notes.append(f"a value may be too low, by up to its error{remedy}")
    return job.report(sample, title=title)


def _parse_measure(text: str) -> Measure:
    name, colon, number = text.strip().lower().partition(":")
    if name in _PLAIN and not colon:
        return _PLAIN[name]()
    try:
        make, value = _WITH_NUMBER[name], float(number)
    except (KeyError, ValueError):
        raise ValueError(f"--measure must be {MEASURE_FORMS}, not {show(text)}") from None
    return make(value)


def _transform(arguments: argparse.Namespace, job: Job) -> tuple[beam.PTransform, Limits]:
    """The transform, and which amounts it refuses."""
    if arguments.measure is None:
        options = job.sketch_options(*_LP_OPTIONS, "k", "replace", "exact", "width")
        return LpSample.Globally(**options), Limits()
    common = job.columns
    common.update(g=_parse_measure(arguments.measure), k=arguments.k, seed=arguments.seed)
    if arguments.window is not None:
        refuse(arguments, "with --window", "exact", "deletions", "width")
        advice = "for such amounts, leave out --measure and --window, and use -p"
        sliding = {"window": arguments.window, "reservoirs": arguments.reservoirs, "time": "time"}
        return SlidingSample.Globally(**common, **sliding), Limits(advice, advice)
    refuse(arguments, "without --window", "time")
    negatives = "add --deletions if no key's net value is negative, or use -p in place of --measure"
    if not (arguments.exact or arguments.deletions):
        refuse(arguments, "without --exact or --deletions", "width")
        limits = Limits(negatives, fractions="add --exact, or use -p in place of --measure")
        return GSample.Globally(**common, reservoirs=arguments.reservoirs), limits
    refuse(arguments, "with --exact or --deletions", "reservoirs")
    passes = {name: getattr(arguments, name) for name in ("exact", "deletions", "width")}
    passes["decimals"] = job.decimals
    return GSample.Globally(**common, **passes), Limits(None if arguments.deletions else negatives)
