"""The commands that read files into one sketch and print its result: sample, norm and heavy."""

import argparse
import inspect
from collections.abc import Sequence
from typing import Any

from beam_lp.cli import bounds, reports
from beam_lp.cli.arguments import MEASURE_OPTIONS, refuse
from beam_lp.cli.job import Job
from beam_lp.reports.as_json import to_json
from beam_lp.transforms.heavy_hitters import HeavyHitters
from beam_lp.transforms.lp_norm import LpNorm
from beam_lp.transforms.lp_sample import LpSample

_TRANSFORMS: dict[str, Any] = {"sample": LpSample, "norm": LpNorm, "heavy": HeavyHitters}


def run(arguments: argparse.Namespace, beam_flags: Sequence[str]) -> int:
    """Prints the result, and gives the exit status."""
    if arguments.command == "sample":
        refuse(arguments, "without --measure", *MEASURE_OPTIONS)
    transform = _TRANSFORMS[arguments.command].Globally
    # An option is the transform's parameter of the same name.
    known = inspect.signature(transform).parameters
    given = {name: value for name, value in vars(arguments).items() if name in known}
    with Job(arguments, beam_flags) as job:
        summarize = transform(
            **given | job.sketching | {"seed": job.seed, "decimals": job.decimals}
        )
        files = job.plan(job.find(arguments.files))
        found = job.named(job.run(lambda begin: begin | job.read(files) | summarize))
        account = job.settle()
    if arguments.command == "norm":
        found = bounds.norm_of_rows(
            found, arguments.p, account.rows[0], arguments.delta is not None
        )
    result, key = job.qualified(to_json(found), account), files.key_names()
    status = reports.report(arguments, result, account.notes, key=key)
    reports.keys_page(arguments, result, account.notes, key)
    return status
