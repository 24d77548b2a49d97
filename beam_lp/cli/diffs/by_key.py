"""A diff without a primary key: by how much the value of each key, or whole row, differs."""

import argparse
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import apache_beam as beam

from beam_lp.cli import output, stored_sketches
from beam_lp.cli.diffs import flags, hashed_keys, sides
from beam_lp.cli.diffs.sides import AFTER, BEFORE, Side, StoredSides
from beam_lp.cli.groups import Groups, results_in
from beam_lp.cli.job import Job
from beam_lp.core.protocols import empty_like
from beam_lp.files import compared_tables
from beam_lp.files.input_record import InputRecord
from beam_lp.files.inputs import Inputs
from beam_lp.files.request import FIRST_RULES
from beam_lp.files.row_bounds import bounded_diff
from beam_lp.files.summary import Omissions, ReadSummary, with_left_out
from beam_lp.io.read_updates import ReadUpdates
from beam_lp.reconciling import hints
from beam_lp.reconciling.comparison import Comparison
from beam_lp.reports import as_html, as_text
from beam_lp.reports.as_json import to_json
from beam_lp.sketches.diff_sketch import DiffResult, DiffSketch
from beam_lp.transforms.diff import Diff

_PARAMETERS = ("capacity", "k", "eps", "failure", "max_key_bytes")
_UNKNOWN = InputRecord(FIRST_RULES, None, (), None)
_MOST_COUNTED = 10**6  # The capacity that --max-differences may ask for.


class KeyDiff(NamedTuple):
    """`record` says what the keys are, and what was left out apart from the rows' own faults."""

    found: DiffResult | Groups
    record: InputRecord
    has_stored: bool


def of_stored(
    job: Job, arguments: argparse.Namespace, both: list[Side], stored: StoredSides
) -> KeyDiff:
    """Keys are text here, as they were when the sketch was stored."""
    total, name = stored.total, stored.name
    if arguments.group_by:
        raise ValueError(f"{name}: a stored sketch has no groups for --group-by")
    if not isinstance(total, DiffSketch):
        raise ValueError(
            f"{name}: it is a {type(total).__name__}, and diff needs what sketch stores by "
            "default. To subtract these, use merge --minus, and then show"
        )
    why = f"cannot be used on {name}, which was stored without --primary-key"
    flags.refuse(arguments, (*flags.FOR_TABLES, "output", "all"), why)
    empty = stored_sketches.sketch_like(total, name, arguments)
    side = BEFORE if both[BEFORE].data else AFTER
    data, omissions = sides.plan_like_stored(job, both[side].data, stored, arguments.force)
    _check_keys(stored.shapes, data.key_names() if data.sources else ())
    record = stored.record or _UNKNOWN
    if data.sources:
        total += job.run(lambda begin: sides.difference(begin, job, {side: job.read(data)}, empty))
        record = job.record(data)
    return KeyDiff(job.named(total.result()), replace(record, omissions=omissions), True)


def _check_keys(shapes: dict[str, set[str]], columns: tuple[str, ...]) -> None:
    """A sketch may have no record of its columns, but the shape of its keys shows some mistakes."""
    found = {"the data": {sides.shape_of(columns if len(columns) > 1 else "")}} if columns else {}
    found |= {name: kinds for name, kinds in shapes.items() if kinds}
    if len(found) == 2 and not set.intersection(*found.values()):
        both = ", and ".join(f"{name} has {min(kinds)}" for name, kinds in found.items())
        raise ValueError(f"the keys cannot match: {both}. Use the same --key and --delta for both")


def of_data(job: Job, arguments: argparse.Namespace, both: list[Side]) -> KeyDiff:
    flags.refuse(arguments, ("output", "all"), "needs --primary-key. Or give a larger --capacity")
    empty = _new_sketch(arguments)
    planned = job.plan_both(both[BEFORE].data, both[AFTER].data)
    match = _matching(planned, arguments, job.seed)

    def reads() -> dict[int, ReadUpdates]:
        if (comparison := match()) is None:
            return {side: job.read(inputs) for side, inputs in enumerate(planned)}
        return {
            side: job.read(inputs, compared_tables.reader_of(inputs, comparison, side).hashes)
            for side, inputs in enumerate(planned)
        }

    total, found = empty_like(empty), None
    if arguments.group_by:
        given = {name: empty.parameters[name] for name in _PARAMETERS}
        transform = Diff.PerKey(**given, **job.sketch_options())

        def by_group(begin: beam.Pipeline) -> beam.PCollection:
            before, after = reads().values()
            return (begin | "Before" >> before, begin | "After" >> after) | transform

        found = job.run_to_results(by_group)
    elif any(inputs.sources for inputs in planned):
        total = job.run(lambda begin: sides.difference(begin, job, reads(), empty))

    record = job.record(planned[BEFORE] if planned[BEFORE].sources else planned[AFTER])
    record = replace(record, omissions=Omissions())
    if (comparison := match()) is None:
        return KeyDiff(job.named(total.result()) if found is None else found, record, False)
    keys = hashed_keys.HashedKeys(job, planned, comparison)
    found = keys.result_of(total) if found is None else keys.named_groups(found)
    if arguments.key is None:
        job.notes += hints.for_columns(comparison)
        names = tuple(column.name for column in comparison.shown_columns)
        record = replace(record, columns=names, omissions=Omissions(comparison.left_out()))
    return KeyDiff(found, record, False)


def _new_sketch(arguments: argparse.Namespace) -> DiffSketch:
    empty = stored_sketches.new_sketch(DiffSketch, arguments)
    if arguments.capacity is None and (arguments.max_differences or 0) > empty.capacity:
        capacity = min(arguments.max_differences, _MOST_COUNTED)
        return stored_sketches.new_sketch(DiffSketch, arguments, capacity=capacity)
    return empty


def _matching(
    planned: list[Inputs], arguments: argparse.Namespace, seed: int
) -> Callable[[], Comparison | None]:
    """It gives None if keys compare as text. Call it for each pass: a pass may find new fields."""
    before, after = planned
    if compared_tables.has_lines(before, after):
        flags.refuse(arguments, flags.FOR_TABLES, "is for tables, and these are plain lines")
        return lambda: None
    if any(getattr(arguments, option) for option in flags.FOR_KEYS):
        flags.refuse(arguments, ["tolerance"], "does not go with --key, --delta or --group-by")
    if arguments.key is not None:
        flags.refuse(arguments, ("ignore", "rename"), "is for whole rows, so not for --key")
        return lambda: compared_tables.compare_keys(before, after, arguments.by_value, seed)
    if not (before.sources or after.sources):
        return lambda: None
    settings = flags.settings_of(arguments)
    return lambda: compared_tables.compare_tables(before, after, settings, seed)


def report(arguments: argparse.Namespace, diff: KeyDiff, summary: ReadSummary) -> int:
    """Gives the exit status."""
    found, notes = diff.found, list(summary.notes)
    record = replace(diff.record, omissions=diff.record.omissions | summary.omissions)
    left_out, key = record.left_out(compares=True), record.columns
    if isinstance(found, Groups):
        result = with_left_out(found.to_json(to_json), left_out)
        text = as_text.diffs_to_text(result, key, arguments.group_by)
    else:
        if not (diff.has_stored or arguments.changelog):
            before, after = summary.rows
            found = bounded_diff(found, before, after, has_amounts=arguments.delta is not None)
        result = with_left_out(to_json(found), left_out)
        text = as_text.diff_to_text(result, key)
    is_complete = all(each.complete for each in results_in(found))
    if arguments.max_differences and not is_complete:
        notes.append("--max-differences needs an exact count, which a larger --capacity gives")
    output.report(arguments, result, notes, text, key)
    _write_page(arguments, record, result, notes)
    changes = [item for each in results_in(found) for item in each.changes]
    counts_rows = record.keys != "columns" and record.delta is None
    count = sum(abs(item.value) for item in changes) if counts_rows else len(changes)
    return int(not is_complete or count > (arguments.max_differences or 0))


def _write_page(
    arguments: argparse.Namespace, record: InputRecord, result: dict[str, Any], notes: list[str]
) -> None:
    if arguments.report:
        about = {"before": arguments.before, "after": arguments.after}
        about |= {"key": ", ".join(record.columns), "amount": record.delta}
        page = as_html.diff_page(about | output.about_rows(arguments), result, notes)
        output.write_page(arguments.report, page)
