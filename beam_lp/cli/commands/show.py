"""`beam-lp show`: a stored sketch's parameters and result. For a local file, Beam is not loaded."""

import argparse
from collections.abc import Sequence

from beam_lp.cli import recorded, reports, stored
from beam_lp.files import discovery
from beam_lp.files.summary import with_left_out
from beam_lp.files.temporary_folder import TemporaryFolder
from beam_lp.reports import as_text, terminal
from beam_lp.reports.as_json import to_json


def run(arguments: argparse.Namespace, beam_flags: Sequence[str]) -> int:
    """Prints them, and gives the exit status."""
    stored.take_beam_flags(beam_flags)
    with TemporaryFolder() as scratch:
        file, *others = discovery.find([arguments.file], scratch)
        if others:
            raise ValueError(f"{arguments.file}: it is {len(others) + 1:,} files: merge them first")
        sketch, record, _ = stored.load(file)
    result = with_left_out(
        to_json(sketch.result()), record.left_out(compares=False) if record else []
    )
    answer = (
        as_text.diff_to_text(result, of_one=True)
        if "changes" in result
        else as_text.to_text(result)
    )
    shown = {
        "sketch": type(sketch).__name__,
        "parameters": dict(sketch.parameters),
        "result": result,
    }
    head = repr(sketch)
    if record:
        shown["input"] = record.to_json()
        flags = recorded.as_flags(record.options)
        head += "\n" + terminal.printable(
            f"Made with {record.describe()}{flags and f' ({flags})'}."
        )
    key = record.columns if record else ()
    return reports.report(arguments, shown, [], f"{head}\n\n{answer}".rstrip(), key)
