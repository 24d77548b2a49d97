"""Printing and writing what a diff by primary key has found."""

import argparse
import io
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from beam_lp.cli import output
from beam_lp.files import paths
from beam_lp.files.errors import naming
from beam_lp.files.summary import Omissions
from beam_lp.reconciling.comparison import SIDES
from beam_lp.reconciling.results import DEFAULT_SAMPLE, ReconcileResult
from beam_lp.reports import row_files, terminal
from beam_lp.reports.as_json import dumps
from beam_lp.reports.as_text import limits_of
from beam_lp.reports.tables import as_files, as_html, as_json, as_text, sections

_REPEATS = "most likely the primary key repeats in very many rows: check --primary-key"


def with_omissions(result: ReconcileResult, omissions: Omissions) -> ReconcileResult:
    words = omissions.in_words(is_whole_row=True, has_amounts=False, compares=True)
    return replace(result, left_out=tuple(sorted({*result.left_out, *words})))


def report(arguments: argparse.Namespace, result: ReconcileResult, notes: Sequence[str]) -> int:
    """Gives the exit status."""
    summary = as_json.summary_of(result)
    notes = [*notes, *_notes_on(result, summary, arguments)]
    is_written = arguments.output is not None and result.complete
    if is_written:
        form = row_files.format_of(arguments.output, "output")
        with naming(arguments.output), paths.replacing(arguments.output) as file:
            notes += as_files.write(result, file, form)
    with suppress(BrokenPipeError):  # As in `beam-lp ... | head`. The status still counts.
        if arguments.json and is_written:
            terminal.say(dumps(summary | {"output": arguments.output}))
        elif arguments.json:
            terminal.say(dumps(as_json.to_json(result)))
        elif arguments.csv:
            notes += [limits_of(summary)] if result.left_out else []
            notes += print_csv(result)
        else:
            shows_all = (arguments.all and not is_written) or not result.complete
            most = None if shows_all else arguments.k or DEFAULT_SAMPLE
            terminal.say(as_text.to_text(result, most))
    terminal.note(*notes)
    if arguments.report:
        about = {"before": arguments.before, "after": arguments.after}
        about |= {"primary key": ", ".join(result.primary_key)} | output.about_rows(arguments)
        output.write_page(arguments.report, as_html.page_of(about, result, notes))
    if arguments.all and not result.complete:
        raise ValueError(
            "more rows differ than the stored sketch can list, so they were not all listed: "
            "compare the data, or store the next sketch with a larger --capacity"
        )
    allowed = arguments.max_differences or 0
    if result.complete:
        return int(_differing_rows(result) > allowed)
    if allowed and summary["differing"]["lower"] <= allowed:
        raise ValueError(
            "--max-differences needs an exact count, and more rows differ than the stored sketch "
            "can list: compare the data, or store the next sketch with a larger --capacity"
        )
    return 1


def _differing_rows(result: ReconcileResult) -> int:
    """A key counts once, or once for each row that it gained or lost."""
    table = result.differences
    firsts = np.unique(table["fingerprint"].to_numpy(), return_index=True)[1]
    before, after = (table[f"copies_{side}"].to_numpy()[firsts] for side in SIDES)
    return int(np.maximum(np.abs(after - before), 1).sum())


def print_csv(result: ReconcileResult) -> list[str]:
    """Gives notes for the user."""
    file = io.BytesIO()
    notes = as_files.write(result, file, "csv")
    terminal.say(file.getvalue().decode().removesuffix("\n"), True)
    return notes


def _notes_on(
    result: ReconcileResult, summary: dict[str, Any], arguments: argparse.Namespace
) -> list[str]:
    notes = []
    if sections.is_unknown(summary):
        notes.append(_REPEATS)
    elif not (result.complete or arguments.all):
        remedy = "--all -o differences.parquet lists them all"
        if len(result.cells) < len(SIDES):
            remedy = "a sketch stored with a larger --capacity would list them all"
        notes.append(f"these are a sample of about {summary['differing']['value']:,.0f}: {remedy}")
    if result.differences["key"].null_count:
        notes.append(output.TOO_LONG)
    return notes
