"""`beam-lp diff`: what differs between two sides, each of data or of stored sketches."""

import argparse

from beam_lp.cli.diffs import by_key, by_primary_key, row_report, sides
from beam_lp.cli.job import Job
from beam_lp.core.parameters import whole
from beam_lp.reconciling.table_sketch import TableSketch
from beam_lp.reports import row_files


def run(arguments: argparse.Namespace) -> int:
    """Prints the differences. The exit status is 1 if there are more than are allowed."""
    if arguments.max_differences is not None:
        whole("max_differences", arguments.max_differences, 0, 10**18)
    if arguments.output is not None:
        row_files.format_of(arguments.output, "output")
    arguments.all = arguments.all or arguments.output is not None
    diff: by_key.KeyDiff | by_primary_key.RowDiff
    with Job(arguments) as job:
        both = sides.find(job, arguments)
        if has_stored := any(side.sketches for side in both):
            stored = sides.load_stored(both, arguments.force)
            if isinstance(stored.total, TableSketch):
                diff = by_primary_key.of_stored(job, arguments, both, stored)
            else:
                diff = by_key.of_stored(job, arguments, both, stored)
        elif arguments.primary_key:
            diff = by_primary_key.of_data(job, arguments, both)
        else:
            diff = by_key.of_data(job, arguments, both)
    if not has_stored:
        sides.check_any_compared(job.summary)
    if isinstance(diff, by_key.KeyDiff):
        return by_key.report(arguments, diff, job.summary)
    result = row_report.with_omissions(diff.result, diff.omissions | job.summary.omissions)
    return row_report.report(arguments, result, job.summary.notes)
