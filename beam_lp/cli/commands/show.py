"""`beam-lp show`: a stored sketch's parameters and result. For a local file, Beam is not loaded."""

import argparse

from beam_lp.cli import output, stored_sketches
from beam_lp.cli.input_records import as_flags
from beam_lp.core.errors import printable
from beam_lp.files import discovery
from beam_lp.files.summary import with_left_out
from beam_lp.files.temporary_folder import TemporaryFolder
from beam_lp.reports.as_json import to_json
from beam_lp.reports.as_text import diff_to_text, to_text


def run(arguments: argparse.Namespace) -> int:
    stored_sketches.take_beam_flags(arguments.beam_flags)
    with TemporaryFolder() as folder:
        file, *others = discovery.find([arguments.file], folder)
        if others:
            raise ValueError(f"{arguments.file}: it is {len(others) + 1:,} files: merge them first")
        sketch, record, _ = stored_sketches.load(file)
    left_out = record.left_out(compares=False) if record else []
    result = with_left_out(to_json(sketch.result()), left_out)
    text = diff_to_text(result, of_one=True) if "changes" in result else to_text(result)
    head, name = repr(sketch), type(sketch).__name__
    shown = {"sketch": name, "parameters": dict(sketch.parameters), "result": result}
    if record:
        shown["input"] = record.to_json()
        flags = f" ({as_flags(record.options)})" if record.options else ""
        head += "\n" + printable(f"Made with {record.describe()}{flags}.")
    key = record.columns if record else ()
    return output.report(arguments, shown, [], f"{head}\n\n{text}".rstrip(), key)
