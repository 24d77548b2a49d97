"""`beam-lp merge`: the sum of stored sketches."""

import argparse

from beam_lp.cli import stored_sketches
from beam_lp.files import discovery
from beam_lp.files.temporary_folder import TemporaryFolder
from beam_lp.reports import terminal


def run(arguments: argparse.Namespace) -> int:
    """The output may be one of the inputs: that is how a running total is kept."""
    stored_sketches.take_beam_flags(arguments.beam_flags)
    discovery.check_outputs([], arguments.output)
    stored_sketches.check_output(arguments.output)
    with TemporaryFolder() as folder:
        added = discovery.find(arguments.files, folder)
        subtracted = discovery.find(arguments.minus, folder)
        for name in discovery.repeated(added) + discovery.repeated(subtracted):
            terminal.note(f"{name}: {discovery.REPEATED}")
        sketch, record, notes = stored_sketches.total(added, subtracted, arguments.force)
        stored_sketches.store(sketch, record, arguments.output)
    terminal.note(*notes)
    return 0
