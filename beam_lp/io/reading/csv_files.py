"""CSV and its relatives: finding the delimiter and the header, and reading the rows."""

import codecs
import csv
import io
import re
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.csv

from beam_lp.io.errors import InputError
from beam_lp.io.reading import columns
from beam_lp.io.reading.amounts import is_amount
from beam_lp.io.reading.request import Request
from beam_lp.io.reading.source import Rows
from beam_lp.io.reading.text import Records, TextSource, records_in
from beam_lp.kernels.text import BLANK, NONE, STRAY
from beam_lp.sketches.errors import show

_DELIMITERS = ",\t;|"
_FIRST_ROWS = 200  # The header is looked for among these.
_DIGIT, _YEAR = re.compile(r"\d"), re.compile(r"\s*(19|20)\d\d\s*")
_HINT = " (if it is written otherwise, see --delimiter, --no-header and --skip-lines)"


@dataclass(frozen=True, kw_only=True)
class CsvSource(TextSource):
    """Its columns come as bytes: no type is inferred."""

    width: int
    places: tuple[int, ...]

    def parse(self, records: Records) -> Rows:
        fits = records.widths == self.width
        faults = [
            records.fault(row, self._why(records.widths[row]))
            for row in np.flatnonzero(~fits).tolist()
        ]
        records, wanted = records.only(fits), list(map(str, self.places))
        if not len(records.texts):
            return Rows([], records.lines, records.text_of, faults, records.end)
        data = records.buffers()[0]
        if data[:3].to_pybytes() == codecs.BOM_UTF8:  # Here it is a key's, and Arrow would drop it.
            data = pa.py_buffer(b"\n" + data.to_pybytes())
        table = pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(
                column_names=list(map(str, range(self.width))),
                block_size=len(data) + 1,
                use_threads=False,
            ),
            pyarrow.csv.ParseOptions(
                delimiter=chr(self.delimiter),
                quote_char=self.quote != NONE and chr(self.quote),
                newlines_in_values=True,
            ),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(wanted, pa.binary()), include_columns=sorted(set(wanted))
            ),
        )
        cells = [table[name] for name in wanted]
        return Rows(cells, records.lines, records.text_of, faults, records.end)

    def _why(self, width: int) -> str:
        if width == STRAY:
            return "text follows a closing quote (if quotes are plain text, give --no-quotes)"
        return f"it has {width} field{'s' * (int(width) != 1)}, not {self.width}"


class _Row(NamedTuple):
    line: int
    last_line: int
    cells: list[str]

    @property
    def filled(self) -> int:
        return sum(bool(cell.strip()) for cell in self.cells)

    @property
    def has_number(self) -> bool:
        return any(_DIGIT.search(cell) and is_amount(cell) for cell in self.cells)


class _Reading(NamedTuple):
    """A file's first rows by one delimiter, and the one of them that would be the header."""

    delimiter: str
    rows: list[_Row]
    top: int
    found: int  # How many of the requested names that row has.

    @property
    def merit(self) -> tuple[int, float, int]:
        """Names count most, then that the rows below are as wide, then the width."""
        width, below = len(self.rows[self.top].cells), self.rows[self.top :]
        fitting = sum(len(row.cells) == width for row in below) / len(self.rows)
        return self.found, round(fitting, 1) * (width > 1), width


def _first_rows(head: bytes, delimiter: str, quote: int, skipped: int) -> list[_Row]:
    records = records_in(head, ord(delimiter), quote, skipped)[0]
    lasts, rows = np.append(records.lines[1:] - 1, records.end), []
    quoting: Any = csv.QUOTE_NONE if quote == NONE else csv.QUOTE_MINIMAL
    for row in np.flatnonzero(records.widths != BLANK)[:_FIRST_ROWS].tolist():
        text = io.StringIO(records.text_of(row), newline="")
        try:
            cells = next(csv.reader(text, delimiter=delimiter, quoting=quoting))
        except csv.Error:  # A field too long to be a name.
            cells = ["?"] * max(records.widths[row], 1)
        rows.append(_Row(int(records.lines[row]), int(lasts[row]), cells))
    return rows


def _reading(delimiter: str, rows: list[_Row], request: Request) -> _Reading:
    """The header is the first row with all of the names, or else the first that is no title."""
    options = request.options
    names = [name for name in request.named if not columns.is_number(name)]

    def found_in(row: _Row) -> int:
        return sum(bool(columns.places_of(name, row.cells)) for name in names)

    if options.header is False or options.skip_lines is not None:
        return _Reading(delimiter, rows, 0, found_in(rows[0]))
    widths, most = Counter(len(row.cells) for row in rows), max(row.filled for row in rows)
    usual = max(widths, key=lambda width: (widths[width], width))

    def is_title(row: _Row) -> bool:
        """It is far narrower; or has one cell, or a label and a value, and then empty ones."""
        is_label = row.filled == 2 and row.cells[0].rstrip().endswith(":")
        is_padded = row.filled < most and (is_label or (row.filled == 1 and row.cells[0] != ""))
        return 2 * len(row.cells) <= usual or is_padded

    places = sorted(range(len(rows)), key=lambda place: is_title(rows[place]))
    named = [own for own in places if found_in(rows[own]) == len(names)] or places[:1]
    top = named[0]
    if names and len(named) > 1 and rows[top].has_number and not rows[named[1]].has_number:
        top = named[1]  # As when "Account,12345" stands over "Account,Amount".
    return _Reading(delimiter, rows, top, found_in(rows[top]))


def _has_header(request: Request, first: _Row) -> tuple[bool, bool]:
    """The answer, and whether it is a guess. A column's name, or the first amount, settles it."""
    given, cells = [*(request.key or ()), *request.extras], first.cells
    if request.options.header is not None:
        return request.options.header, False
    if not all(map(columns.is_number, given)) or max(map(int, given), default=0) > len(cells):
        return True, False
    if not given and not first.has_number:
        return True, False
    place = None if request.delta is None else int(request.delta) - 1
    if place is not None and columns.places_of(str(request.delta), cells) != [place]:
        is_header = not is_amount(cells[place])
        doubt = _DIGIT.search if is_header else _YEAR.fullmatch
        return is_header, bool(doubt(cells[place]))
    raise InputError(
        f"its first row, {show(cells)}, may be a header or data: give --header or --no-header"
    )


def plan_csv(head: bytes, request: Request, default: str, **common: Any) -> CsvSource | None:
    """None if it has no rows. `default` is the delimiter that the file's name suggests."""
    options, lines = request.options, head.splitlines(keepends=True)
    skipped, quote = options.skip_lines or 0, ord('"') if options.quotes else NONE
    if not b"".join(lines[skipped:]).strip():
        raise InputError("--skip-lines reaches beyond its end, or its first megabyte")
    delimiters = options.delimiter or default + _DELIMITERS.replace(default, "")
    # Excel reads such a line, so some programs write one.
    if not skipped and len(word := lines[0].strip(b'"\r\n')) == 5 and word[:4] == b"sep=":
        skipped, delimiters = 1, options.delimiter or chr(word[4])
    head = b"".join(lines[skipped:])
    readings = [
        _reading(delimiter, rows, request)
        for delimiter in delimiters
        if (rows := _first_rows(head, delimiter, quote, skipped))
    ]
    if not readings:
        if records_in(head, ord(default), quote)[1].strip():
            raise InputError("a quote is opened in its first row, and not closed: see --no-quotes")
        return None
    delimiter, rows, top, _ = max(readings, key=lambda reading: reading.merit)
    first = rows[top]
    has_header, is_guess = _has_header(request, first)
    if has_header:
        names, skipped = first.cells, first.last_line
    else:
        names, skipped = [str(place + 1) for place in range(len(first.cells))], first.line - 1
    places = columns.choose(request, names, _HINT)
    below = rows[top + 1 :]
    if len(below) > 1 and all(len(row.cells) != len(names) for row in below):
        raise InputError(f"line {first.line}: no row below it has its {len(names)} fields{_HINT}")
    source = CsvSource(
        **common,
        names=tuple(names[place].strip() for place in places),
        skipped=skipped,
        delimiter=ord(delimiter),
        quote=quote,
        width=len(names),
        places=tuple(places),
    )
    notes = list(source.notes)
    if is_guess:
        taken, other = ("the header", "--no-header") if has_header else ("data", "--header")
        notes.append(f"taking {show(first.cells)} as {taken}; if not, give {other}")
    if top:
        start = "the header" if has_header else "the first row"
        note = f"taking line {first.line} as {start}, and leaving out those above it"
        notes.append(f"{note}; if not, give --skip-lines")
    return replace(source, notes=tuple(notes))
