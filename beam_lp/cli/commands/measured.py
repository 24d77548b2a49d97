"""`beam-lp sample --measure`: exact draws by any measure, from all rows or the last ones."""

import argparse
from collections.abc import Sequence
from typing import Any

from beam_lp import measures
from beam_lp.cli import reports
from beam_lp.cli.arguments import MEASURE_FORMS, refuse
from beam_lp.cli.job import Job
from beam_lp.core.errors import show
from beam_lp.files.request import FILE_ORDER, Limits
from beam_lp.reports.as_json import to_json
from beam_lp.transforms.g_sample import GSample
from beam_lp.transforms.sliding_sample import SlidingSample

_PLAIN: dict[str, Any] = {"l1l2": measures.L1L2, "distinct": measures.Distinct}
_WITH_NUMBER: dict[str, Any] = {
    "power": measures.Power,
    "fair": measures.Fair,
    "huber": measures.Huber,
    "tukey": measures.Tukey,
}


def parse_measure(text: str) -> measures.Measure:
    name, colon, number = text.strip().lower().partition(":")
    if name in _PLAIN and not colon:
        return _PLAIN[name]()
    try:
        make, value = _WITH_NUMBER[name], float(number)
    except (KeyError, ValueError):
        raise ValueError(f"--measure must be {MEASURE_FORMS}, not {show(text)}") from None
    return make(value)


def run(arguments: argparse.Namespace, beam_flags: Sequence[str]) -> int:
    """Prints the result, and gives the exit status."""
    refuse(arguments, "with --measure", "p", "method", "eps", "failure", "max_key_bytes")
    with Job(arguments, beam_flags) as job:
        sample, limits = _transform(arguments, job)
        time = None if arguments.window is None else arguments.time or FILE_ORDER
        files = job.plan(job.find(arguments.files), limits=limits, time=time)
        result = to_json(job.run(lambda begin: begin | job.read(files) | sample))
        account = job.settle()
    result, notes = job.qualified(result, account), account.notes
    if any(item["error"] != 0 and item["probability"] is None for item in result["items"]):
        remedy = "" if arguments.window else ": --exact gives exact values"
        notes.append(f"a value may be too low, by up to its error{remedy}")
    status = reports.report(arguments, result, notes, key=files.key_names())
    reports.keys_page(arguments, result, notes, files.key_names())
    return status


def _transform(arguments: argparse.Namespace, job: Job) -> tuple[Any, Limits]:
    """The transform, and which amounts it refuses."""
    common: dict[str, Any] = {
        "g": parse_measure(arguments.measure),
        "k": arguments.k,
        "seed": arguments.seed,
        **job.fields,
    }
    if arguments.window is not None:
        refuse(arguments, "with --window", "exact", "deletions", "width")
        advice = "for such amounts, leave out --measure and --window, and use -p"
        sliding = {"window": arguments.window, "reservoirs": arguments.reservoirs, "time": "time"}
        return SlidingSample.Globally(**common, **sliding), Limits(advice, advice)
    refuse(arguments, "without --window", "time")
    negatives = "add --deletions if no key's net value is negative, or use -p in place of --measure"
    if not (arguments.exact or arguments.deletions):
        refuse(arguments, "without --exact or --deletions", "width")
        fractions = "add --exact, or use -p in place of --measure"
        return GSample.Globally(**common, reservoirs=arguments.reservoirs), Limits(
            negatives, fractions
        )
    refuse(arguments, "with --exact or --deletions", "reservoirs")
    passes = {name: getattr(arguments, name) for name in ("exact", "deletions", "width")}
    passes["decimals"] = job.decimals
    return GSample.Globally(**common, **passes), Limits(None if arguments.deletions else negatives)
