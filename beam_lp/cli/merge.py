"""`beam-lp merge`: the sum of stored sketches."""

import argparse
from collections.abc import Sequence

from beam_lp.cli import stored
from beam_lp.io import inputs, terminal
from beam_lp.io.scratch import Scratch


def run(arguments: argparse.Namespace, beam_flags: Sequence[str]) -> int:
    """The output may be one of the inputs: that is how a running total is kept."""
    stored.take_beam_flags(beam_flags)
    inputs.check_outputs([], arguments.output)
    stored.check_output(arguments.output)
    with Scratch() as scratch:
        added, subtracted = (
            inputs.find(own, scratch) for own in (arguments.files, arguments.minus)
        )
        for name in inputs.repeated(added) + inputs.repeated(subtracted):
            terminal.note(f"{name}: {inputs.REPEATED}")
        stored.store(stored.total(added, subtracted), arguments.output)
    return 0
