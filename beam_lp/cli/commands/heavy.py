"""`beam-lp heavy`: the k largest keys, or those with a large share of the sum of |net value|^p."""

import argparse

from beam_lp.cli import output
from beam_lp.cli.arguments import refuse
from beam_lp.cli.job import Job
from beam_lp.transforms.heavy_hitters import HeavyHitters
from beam_lp.transforms.top_keys import TopKeys

_COMMON = ("failure", "exact", "max_key_bytes", "width")


def run(arguments: argparse.Namespace) -> int:
    with Job(arguments) as job:
        if arguments.k is None:
            transform = job.form(HeavyHitters)(**job.sketch_options("p", "phi", *_COMMON))
            title = f"Keys with {100 * arguments.phi:g}% of the sum of {output.weight(arguments.p)}"
        else:
            refuse(arguments, "with -k", "p", "phi")
            transform = job.form(TopKeys)(**job.sketch_options("k", *_COMMON))
            title = f"The {arguments.k:,} largest keys"
        heavy = job.summarize(transform)
    return job.report(heavy, title=title)
