"""A `ReconcileResult` as text for people: its figures, and then its first rows."""

from collections.abc import Collection, Sequence

from beam_lp.core.errors import printable
from beam_lp.reconciling.comparison import SIDES
from beam_lp.reconciling.results import ReconcileResult
from beam_lp.reports import as_text
from beam_lp.reports.tables import sections
from beam_lp.reports.tables.as_json import summary_of
from beam_lp.reports.tables.sections import Section, cell_to_text

_LINE = 100  # A row's further cells are left out beyond this width.
_EDITED_CELL, _OTHER_CELL, _KEY_CELL = 40, 27, 60
_CONTEXT = 12  # The characters that a long cell keeps ahead of its first difference.
_MOST_COLUMNS = 20


def to_text(result: ReconcileResult, most: int | None) -> str:
    """It shows up to `most` rows of each kind of change."""
    summary = summary_of(result)
    if sections.is_equal(summary):
        return as_text.verdict("Nothing differs", summary, "in what was compared")
    if sections.is_unknown(summary):
        return sections.UNKNOWN
    figures = [(label, n, sure and f"({sure})") for label, n, sure in sections.figures_of(summary)]
    parts = ["\n".join([_lined_up(figures, right={1}), *sections.remarks_on(summary)])]
    if edits := sections.edits_of(summary):
        rows = [(printable(each.name), each.edits, each.share_text) for each in edits]
        heads = ("column", "edits", "share of edited rows")
        parts.append(_lined_up([heads, *rows[:_MOST_COLUMNS]], right={1}))
        if len(rows) > _MOST_COLUMNS:
            parts[-1] += f"\nand {len(rows) - _MOST_COLUMNS:,} more columns"
    for section in sections.sections_of(result, most):
        table = _edits if section.has_partners else _whole_rows
        parts.append(f"{section.title}:\n{table(section, result.primary_key)}")
    return "\n\n".join(parts)


def sketch_to_text(result: ReconcileResult) -> str:
    """For one stored sketch, whose rows all count as added unless it is a difference."""
    summary = summary_of(result)
    if sections.is_equal(summary):
        return as_text.verdict("It has no rows", summary)
    return "Beside an empty table:\n" + to_text(result, 20)


def _edits(section: Section, primary_key: tuple[str, ...]) -> str:
    """A line for each edited cell."""
    lines = [[*map(printable, primary_key), "column", *SIDES]]
    for row in section.rows:
        key = sections.key_cells(row, primary_key)
        for name in row["edited"]:
            old, new = (cell_to_text(row[side][name]) for side in SIDES)
            start = 0
            if max(len(old), len(new)) > _EDITED_CELL:
                start = max(_first_difference(old, new) - _CONTEXT, 0)
            cells = [_cut(text, _EDITED_CELL, start) for text in (old, new)]
            lines.append([*key, printable(name), *cells])
            key = [""] * len(key)
    return _lined_up(lines)


def _whole_rows(section: Section, primary_key: tuple[str, ...]) -> str:
    """A line for each row, with as many of its cells as fit."""
    heads = ["rows with this key", "table"] if section.has_copies else []
    lines = [[*map(printable, primary_key), *heads]]
    for row in section.rows:
        counts = [sections.copies_of(row), sections.side_of(row)] if section.has_copies else []
        lines.append([*sections.key_cells(row, primary_key), *counts])
    used = sum(width + 2 for width in _widths(lines))
    cells = [row.get(sections.side_of(row)) for row in section.rows]
    for place, name in enumerate(section.columns):
        texts = [printable(name), *[cell_to_text(each[name]) if each else "" for each in cells]]
        texts = [_cut(text, _OTHER_CELL) for text in texts]
        used += max(map(as_text.width_of, texts)) + 2
        if used > _LINE and place:
            lines[0].append(f"(and {len(section.columns) - place:,} more)")
            break
        for line, text in zip(lines, texts, strict=True):
            line.append(text)
    return _lined_up(lines)


def _first_difference(old: str, new: str) -> int:
    pairs = enumerate(zip(old, new, strict=False))
    return next((place for place, (one, other) in pairs if one != other), min(len(old), len(new)))


def _cut(text: str, size: int, start: int = 0) -> str:
    rest = "..." + text[start:] if start > 3 else text
    return rest if len(rest) <= size else rest[: size - 3] + "..."


def _widths(lines: Sequence[Sequence[str]]) -> list[int]:
    """A very long key pushes its own line to the right, without widening the column."""
    widths = [0] * max(map(len, lines))
    for line in lines:
        for place, width in enumerate(map(as_text.width_of, line)):
            if width <= _KEY_CELL:
                widths[place] = max(widths[place], width)
    return widths


def _lined_up(lines: Sequence[Sequence[str]], right: Collection[int] = ()) -> str:
    widths, texts = _widths(lines), []
    for line in lines:
        cells = []
        for place, cell in enumerate(line):
            padding = " " * (widths[place] - as_text.width_of(cell))
            cells.append(padding + cell if place in right else cell + padding)
        texts.append("  ".join(cells).rstrip())
    return "\n".join(texts)
