"""Finding the delimiter and the header among the first rows of a CSV file.

- The delimiter is a comma, a tab, a semicolon or a bar: the one with which some row has the named
  columns, and the rows below it are equally wide. A line `sep=;` is obeyed.
- Runs of spaces part the columns, with a note, if no other delimiter gives those that are asked for
  and the file is not named like CSV. A cell that has spaces must then be in quotes.
- If either the header or most rows end in a delimiter, it makes no column. If both do, it makes an
  empty column with no name, unless another file lacks that column.
- The header is the first row that has the named columns. If none is named, it is the first row that
  is not a title, which is a narrow or sparse row. Rows above it get a note.
- A second header row, or a row of units, is read as data, with a note. With `--header-rows`, a name
  that spans several columns is joined with those below it, as in "Sales 2026".
- Names match exactly or, failing that, in any case and spacing. Quote one that has a comma.
- With no header, give columns by number, from 1. The first row is data if it has an amount. With no
  `--delta` there is no way to tell, which is an error. So is a header with a number in it, if no
  column is given.
- Quotes are as in RFC 4180, and text after a closing quote makes a bad row.
- A row of empty cells is left out and counted, and so is a blank line in a file of one column.
"""

import csv
import io
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from beam_lp.core.errors import show
from beam_lp.core.names import is_number, places_of
from beam_lp.files.errors import InputError
from beam_lp.files.formats.text import records_in
from beam_lp.files.parsing.amounts import is_amount, may_be_delta
from beam_lp.files.request import FIRST_RULES, Request
from beam_lp.kernels.text import BLANK, NONE

_FIRST_ROWS = 200  # The header is looked for among these.
_SAMPLE_ROWS = 20  # This many rows are enough to show whether a column holds numbers.
_DIGIT, _YEAR = re.compile(r"\d"), re.compile(r"\s*(19|20)\d\d\s*")
_RARE_IN_NAMES = re.compile(r"[\t;|]")


def _is_number(cell: str) -> bool:
    return bool(_DIGIT.search(cell)) and is_amount(cell)


class Row(NamedTuple):
    line: int
    last_line: int
    cells: list[str]

    @property
    def filled(self) -> int:
        return sum(bool(cell.strip()) for cell in self.cells)

    @property
    def has_number(self) -> bool:
        return any(map(_is_number, self.cells))

    def fits(self, width: int) -> bool:
        """Whether it has so many fields, perhaps with a trailing delimiter after them."""
        return len(self.cells) == width or self.cells[width:] == [""]


class Layout(NamedTuple):
    """A file's first rows by one delimiter, and the one of them that would be the header."""

    delimiter: str
    rows: list[Row]
    top: int
    found: int  # How many of the requested names that row has.

    def width(self) -> int:
        """The number of columns. A trailing delimiter at the end of the header makes none."""
        header, below = self.rows[self.top].cells, self.rows[self.top + 1 :]
        width = len(header)
        if width > 1 and header[-1] == "" and below and all(row.fits(width - 1) for row in below):
            return width - 1
        return width

    def has_trailing(self, width: int) -> bool:
        """Whether the header, or most rows, have a trailing delimiter after so many fields."""
        is_trailing = [row.cells[width:] == [""] for row in self.rows[self.top :]]
        return is_trailing[0] or 2 * sum(is_trailing) >= len(is_trailing)

    def score(self, rules: int) -> tuple[float, ...]:
        """Names count most, and then that the rows below are as wide as the header."""
        header, below = self.rows[self.top].cells, self.rows[self.top :]
        width = len(header) if rules == FIRST_RULES else self.width()
        may_trail = rules > FIRST_RULES and self.has_trailing(width)
        fitting = sum(row.fits(width) if may_trail else len(row.cells) == width for row in below)
        share = round(fitting / len(self.rows), 1) if len(header) > 1 else 0.0
        if rules == FIRST_RULES or not share:
            return self.found, share, len(header)
        # Split at its decimal commas, a row of data would pass for a header but for its semicolons.
        is_split = not any(map(_RARE_IN_NAMES.search, header))
        return self.found, share, is_split, fitting, fitting - len(below), width


def first_rows(head: bytes, delimiter: str, quote: int, skipped: int) -> list[Row]:
    records = records_in(head, ord(delimiter), quote, skipped)[0]
    quote_char = None if quote == NONE else chr(quote)
    lasts, rows = np.append(records.lines[1:] - 1, records.end), []
    for row in np.flatnonzero(records.widths != BLANK)[:_FIRST_ROWS].tolist():
        text = io.StringIO(records.text_of(row), newline="")
        try:
            cells = next(csv.reader(text, delimiter=delimiter, quotechar=quote_char))
        except csv.Error:  # A field too long to be a name.
            cells = ["?"] * max(records.widths[row], 1)
        rows.append(Row(int(records.lines[row]), int(lasts[row]), cells))
    return rows


def _needed(names: Sequence[str], constants: Sequence[str]) -> list[str]:
    """The names that the file itself must have, since no constant column has them."""
    return [name for name in names if not places_of(name, constants)]


def layout_of(delimiter: str, rows: list[Row], request: Request, given: Sequence[str]) -> Layout:
    """The header is the first row with all of the names, or else the first that is no title."""
    options = request.options
    names = [name for name in _needed(request.named, given) if not is_number(name)]

    def found_in(row: Row) -> int:
        return sum(bool(places_of(name, row.cells)) for name in names)

    if options.header is False or options.skip_lines is not None:
        return Layout(delimiter, rows, 0, found_in(rows[0]))
    widths, most = Counter(len(row.cells) for row in rows), max(row.filled for row in rows)
    usual = max(widths, key=lambda width: (widths[width], width))
    titles = 0
    if request.rules > FIRST_RULES and not options.header_rows:
        titles = _titles_above_header(rows, usual)

    def is_title(place: int) -> bool:
        """It is far narrower; or has one cell, or a label and a value, and then empty ones."""
        row = rows[place]
        is_label = row.filled == 2 and row.cells[0].rstrip().endswith(":")
        is_padded = row.filled < most and (is_label or (row.filled == 1 and row.cells[0] != ""))
        return 2 * len(row.cells) <= usual or is_padded or place < titles

    places = sorted(range(len(rows)), key=is_title)
    named = [place for place in places if found_in(rows[place]) == len(names)] or places[:1]
    top = named[0]
    if names and len(named) > 1 and rows[top].has_number and not rows[named[1]].has_number:
        top = named[1]  # As when "Account,12345" stands over "Account,Amount".
    return Layout(delimiter, rows, top, found_in(rows[top]))


def _titles_above_header(rows: list[Row], usual: int) -> int:
    """How many narrow or sparse rows stand above one that plainly names the columns."""

    def may_be_title(row: Row) -> bool:
        if len(row.cells) < usual:  # A full row that is one short may be the header itself.
            return row.filled < usual - 1
        return usual > 2 and 2 * row.filled <= usual

    top = next((place for place, row in enumerate(rows) if not may_be_title(row)), 0)
    header = rows[top]
    if not top or not header.fits(usual) or header.filled < usual - 1 or header.has_number:
        return 0
    numeric = _number_columns(rows[top + 1 :], usual)
    is_plain = header.filled == usual and all(row.filled == 1 for row in rows[:top])
    return top if is_plain or any(header.cells[place].strip() for place in numeric) else 0


def _number_columns(rows: list[Row], width: int) -> list[int]:
    """The places at which some rows have a number, and none has other text."""
    cells = [row.cells[:width] for row in rows[:_SAMPLE_ROWS] if row.fits(width)]
    return [
        place
        for place, column in enumerate(zip(*cells, strict=True))
        if any(map(_is_number, column)) and all(map(is_amount, column))
    ]


def has_header(request: Request, first: Row, others: Sequence[str]) -> tuple[bool, bool]:
    """Whether it has one, and whether that is a guess. A name or the first amount decides."""
    asked, cells = [*(request.key or ()), *request.extras], first.cells
    given = _needed(asked, others)
    if request.options.header_rows:
        return True, False
    if request.options.header is not None:
        return request.options.header, False
    if not all(map(is_number, given)) or max(map(int, given), default=0) > len(cells):
        return True, False
    if not given and not first.has_number:
        return True, False
    place = int(str(request.delta)) - 1 if request.delta in given else None
    if place is not None and places_of(str(request.delta), cells) != [place]:
        is_header = not may_be_delta(cells[place])
        doubt = _DIGIT.search if is_header else _YEAR.fullmatch
        return is_header, bool(doubt(cells[place]))
    raise InputError(
        f"its first row, {show(cells)}, may be a header or data: give --header or --no-header"
    )


def names_of(header: list[Row], width: int) -> list[str]:
    """The first row's cells. Where one spans several columns, the rows below complete it."""
    top, *lower = [(row.cells + [""] * width)[:width] for row in header]
    if not lower:
        return top
    spread = list(top)
    for place in range(1, width):
        spread[place] = spread[place].strip() or spread[place - 1]
    names = []
    for place, name in enumerate(spread):
        is_unique = name.strip() and spread.count(name) == 1
        parts = [name] if is_unique else [name, *[row[place] for row in lower]]
        names.append(" ".join(part.strip() for part in parts if part.strip()))
    return names


def may_continue_header(names: list[str], below: list[Row]) -> bool:
    """Whether the first of the rows below a header looks like units, or like further names."""
    width = len(names)
    rest = [row for row in below[1:_SAMPLE_ROWS] if row.fits(width)]
    if not rest or not below[0].fits(width):
        return False
    cells = [cell.strip() for cell in below[0].cells[:width]]
    if not below[0].has_number:
        return not all(may_be_delta(cells[place]) for place in _number_columns(rest, width))
    has_spans = any(not name.strip() or names.count(name) > 1 for name in names[1:])
    return has_spans and not cells[0] and all(row.cells[0].strip() for row in rest)
