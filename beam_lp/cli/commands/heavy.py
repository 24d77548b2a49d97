"""`beam-lp heavy`: the keys with a large share of the sum of |net value|^p."""

import argparse

from beam_lp.cli import output
from beam_lp.cli.job import Job
from beam_lp.transforms.heavy_hitters import HeavyHitters


def run(arguments: argparse.Namespace) -> int:
    with Job(arguments) as job:
        options = job.sketch_options("p", "phi", "failure", "exact", "max_key_bytes", "width")
        heavy = job.summarize(HeavyHitters.Globally(**options))
    title = f"Keys with {100 * arguments.phi:g}% of the sum of {output.weight(arguments.p)}"
    return job.report(heavy, title=title)
