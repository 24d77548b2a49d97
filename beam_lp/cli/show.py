"""`beam-lp show`: a stored sketch's parameters and result. For a local file, Beam is not loaded."""

import argparse
from collections.abc import Sequence

from beam_lp.cli import reports, stored
from beam_lp.io import inputs
from beam_lp.io.scratch import Scratch
from beam_lp.io.showing import texts
from beam_lp.io.showing.data import to_json


def run(arguments: argparse.Namespace, beam_flags: Sequence[str]) -> int:
    """Prints them, and gives the exit status."""
    stored.take_beam_flags(beam_flags)
    with Scratch() as scratch:
        file, *others = inputs.find([arguments.file], scratch)
        if others:
            raise ValueError(f"{arguments.file}: it is {len(others) + 1:,} files: merge them first")
        sketch = stored.load(file)
    result = to_json(sketch.result())
    answer = (
        texts.diff_to_text(result, of_one=True) if "changes" in result else texts.to_text(result)
    )
    shown = {
        "sketch": type(sketch).__name__,
        "parameters": dict(sketch.parameters),
        "result": result,
    }
    return reports.report(arguments, shown, [], f"{sketch!r}\n\n{answer}".rstrip())
