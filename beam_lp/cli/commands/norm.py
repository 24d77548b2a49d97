"""`beam-lp norm`: an estimate of the L_p norm of the net values."""

import argparse

from beam_lp.cli.job import Job
from beam_lp.files.row_bounds import bounded_norm
from beam_lp.transforms.lp_norm import LpNorm


def run(arguments: argparse.Namespace) -> int:
    with Job(arguments) as job:
        options = job.sketch_options("p", "eps", "failure", "method")
        norm = job.summarize(job.form(LpNorm)(**options))
    if arguments.group_by or arguments.changelog:
        return job.report(norm)
    rows, has_amounts = job.summary.rows[0], arguments.delta is not None
    return job.report(bounded_norm(norm, arguments.p, rows, has_amounts))
