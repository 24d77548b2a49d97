"""`beam-lp show`: a stored sketch's parameters and result. For a local file, Beam is not loaded."""

import argparse
from dataclasses import replace

from beam_lp.cli import output, stored_sketches
from beam_lp.cli.diffs import row_report
from beam_lp.cli.input_records import as_flags
from beam_lp.core.errors import printable
from beam_lp.files import discovery
from beam_lp.files.summary import with_left_out
from beam_lp.files.temporary_folder import TemporaryFolder
from beam_lp.reconciling.results import ReconcileResult
from beam_lp.reports import terminal
from beam_lp.reports.as_json import to_json
from beam_lp.reports.as_text import diff_to_text, to_text
from beam_lp.reports.tables.as_json import to_json as table_to_json
from beam_lp.reports.tables.as_text import sketch_to_text


def run(arguments: argparse.Namespace) -> int:
    stored_sketches.take_beam_flags(arguments.beam_flags)
    with TemporaryFolder() as folder:
        file, *others = discovery.find([arguments.file], folder)
        if others:
            raise ValueError(f"{arguments.file}: it is {len(others) + 1:,} files: merge them first")
        sketch, record, _ = stored_sketches.load(file)
    left_out = record.left_out(compares=False) if record else []
    head, found = repr(sketch), sketch.result()
    if isinstance(found, ReconcileResult):
        found = replace(found, left_out=tuple(left_out))
        result, text = table_to_json(found), sketch_to_text(found)
    else:
        result = with_left_out(to_json(found), left_out)
        text = diff_to_text(result, of_one=True) if "changes" in result else to_text(result)
    shown = {"sketch": type(sketch).__name__, "parameters": dict(sketch.parameters)}
    shown["result"] = result
    if record:
        shown["input"] = record.to_json()
        flags = f" ({as_flags(record.options)})" if record.options else ""
        head += "\n" + printable(f"Made with {record.describe()}{flags}.")
    if isinstance(found, ReconcileResult) and arguments.csv:
        terminal.note(*row_report.print_csv(found))
        return 0
    key = record.columns if record else ()
    return output.report(arguments, shown, [], f"{head}\n\n{text}".rstrip(), key)
