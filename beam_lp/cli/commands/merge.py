"""`beam-lp merge`: the sum of stored sketches."""

import argparse
from collections.abc import Sequence

from beam_lp.cli import stored
from beam_lp.files import discovery
from beam_lp.files.temporary_folder import TemporaryFolder
from beam_lp.reports import terminal


def run(arguments: argparse.Namespace, beam_flags: Sequence[str]) -> int:
    """The output may be one of the inputs: that is how a running total is kept."""
    stored.take_beam_flags(beam_flags)
    discovery.check_outputs([], arguments.output)
    stored.check_output(arguments.output)
    with TemporaryFolder() as scratch:
        added, subtracted = (
            discovery.find(own, scratch) for own in (arguments.files, arguments.minus)
        )
        for name in discovery.repeated(added) + discovery.repeated(subtracted):
            terminal.note(f"{name}: {discovery.REPEATED}")
        sketch, record, notes = stored.total(added, subtracted, arguments.force)
        stored.store(sketch, record, arguments.output)
    for note in notes:
        terminal.note(note)
    return 0
