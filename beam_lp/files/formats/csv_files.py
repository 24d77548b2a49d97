"""CSV and its relatives: finding the delimiter and the header, and reading the rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from beam_lp.core.errors import show
from beam_lp.files.errors import InputError
from beam_lp.files.formats import csv_headers
from beam_lp.files.formats.csv_headers import Layout
from beam_lp.files.formats.source import Rows
from beam_lp.files.formats.text import (
    FIRST_LINES,
    Records,
    TextFile,
    TextSource,
    decoded,
    records_in,
)
from beam_lp.files.parsing import columns
from beam_lp.files.request import FIRST_RULES, ConstantColumn, Request
from beam_lp.kernels.compiler import Ints, read_only
from beam_lp.kernels.fields import copy_fields, find_fields
from beam_lp.kernels.text import NONE, STRAY

DELIMITERS = ",\t;|"
_HINT = " (if it is written otherwise, see --delimiter, --no-header and --skip-lines)"


@dataclass(frozen=True, kw_only=True)
class CsvSource(TextSource):
    """Its columns come as bytes: no type is inferred."""

    width: int
    header: tuple[str, ...]  # Every column's name.
    has_trailing: bool = False  # Whether a row may end in a delimiter with no field after it.
    has_unused_last: bool = False  # Whether its last column has no name, and was empty at first.

    @property
    def delimiter_option(self) -> str | None:
        """The value of --delimiter that reads it so. A sheet needs none."""
        return None if self.converter else chr(self.delimiter)

    def empty_rows(self, blank: Records) -> int:
        if self.width == 1:
            return len(blank.lines)
        return int(pc.sum(pc.match_substring(blank.texts, chr(self.delimiter))).as_py())

    def parse(self, records: Records) -> Rows:
        if self.has_trailing:
            records = self._without_trailing(records)
        fits = records.widths == self.width
        misfits = np.flatnonzero(~fits).tolist()
        bad_rows = [records.bad_row(row, self._why(records.widths[row])) for row in misfits]
        records, wanted = records.only(fits), self.projection.places
        counts = {}
        if self.has_unused_last and len(records.texts):
            is_empty = pc.match_substring_regex(records.texts, self._trailing_pattern)
            counts["other fields"] = int(not pc.all(is_empty).as_py())
        if not len(records.texts) or not wanted:
            return Rows([], records.lines, records.text_of, bad_rows, records.end, counts)
        cells = self._fields(records, sorted(set(wanted)))
        chosen = [cells[place] for place in wanted]
        return Rows(chosen, records.lines, records.text_of, bad_rows, records.end, counts)

    def whole_rows(self, records: Records, rows: Rows, wanted: Ints) -> pa.Table:
        if not len(wanted):
            return pa.table([pa.array([], pa.string())] * self.width, names=self.header)
        records = records.of_rows(rows, wanted)
        if self.has_trailing:
            records = self._without_trailing(records)
        cells = self._fields(records, list(range(self.width)))
        texts = list(map(decoded, cells.values()))
        with_nulls = [pc.if_else(pc.equal(column, ""), None, column) for column in texts]
        return pa.table(with_nulls, names=self.header)

    def _fields(self, records: Records, places: list[int]) -> dict[int, pa.Array]:
        """Some columns of records that all have this file's width."""
        buffer, offsets = records.buffers()
        data, count, cells = read_only(buffer), len(records.texts), {}
        bounds = np.empty((len(places), count, 2), np.int32)
        find_fields(data, offsets, self.delimiter, self.quote, np.array(places), bounds)
        for place, column in zip(places, bounds, strict=True):
            out = np.empty(int((column[:, 1] - column[:, 0]).sum()) + 8, np.uint8)
            ends = np.empty(count + 1, np.int32)
            copy_fields(data, column, self.quote, out, ends)
            buffers = [None, pa.py_buffer(ends), pa.py_buffer(out)]
            cells[place] = pa.Array.from_buffers(pa.binary(), count, buffers)
        return cells

    @property
    def _trailing_pattern(self) -> str:
        return rf"\x{self.delimiter:02x}(\r?\n?)$"

    def _without_trailing(self, records: Records) -> Records:
        cut = pc.replace_substring_regex(records.texts, self._trailing_pattern, r"\1")
        is_cut = pc.not_equal(cut, records.texts).to_numpy(zero_copy_only=False)
        is_cut &= records.widths == self.width + 1
        texts = pc.if_else(is_cut, cut, records.texts)
        return records._replace(texts=texts, widths=records.widths - is_cut)

    def _why(self, width: int) -> str:
        if width == STRAY:
            return "text follows a closing quote (if quotes are plain text, give --no-quotes)"
        return f"it has {_fields(width)}, not {self.width}"


def _fields(count: int) -> str:
    return "1 field" if count == 1 else f"{count} fields"


def csv_source(
    head: bytes, request: Request, constants: Sequence[ConstantColumn], default: str, file: TextFile
) -> CsvSource | None:
    """None if it has no rows. `default` is the delimiter that the file's name suggests."""
    options, lines = request.options, head.splitlines(keepends=True)
    skipped, quote = options.skip_lines or 0, ord('"') if options.quotes else NONE
    if not b"".join(lines[skipped:]).strip():
        raise InputError("--skip-lines reaches beyond its end, or its first megabyte")
    delimiters = options.delimiter or default + DELIMITERS.replace(default, "")
    # Excel reads such a line, so some programs write one.
    if not skipped and len(word := lines[0].strip(b'"\r\n')) == 5 and word[:4] == b"sep=":
        skipped, delimiters = 1, options.delimiter or chr(word[4])
    head = b"".join(lines[skipped:])
    given = [column.name for column in constants]
    layouts = [
        csv_headers.layout_of(delimiter, rows, request, given)
        for delimiter in delimiters
        if (rows := csv_headers.first_rows(head, delimiter, quote, skipped))
    ]
    if not layouts:
        if records_in(head, ord(default), quote)[1].strip():
            raise InputError("a quote is opened in its first row, and not closed: see --no-quotes")
        return None
    layout = max(layouts, key=lambda layout: layout.score(request.rules))
    return replace(_source_of(layout, request, constants, file), quote=quote)


def _keeps_last(request: Request, header: list[str]) -> bool:
    """Whether an empty last column with no name is a column. Whole rows must agree on that."""
    if request.key is None and request.row is not None:
        return request.row.count("") >= header.count("")
    return request.keeps_trailing


def _source_of(
    layout: Layout, request: Request, constants: Sequence[ConstantColumn], file: TextFile
) -> CsvSource:
    options, first = request.options, layout.rows[layout.top]
    given = [column.name for column in constants]
    has_header, is_guess = csv_headers.has_header(request, first, given)
    header_rows = (options.header_rows or 1) if has_header else 0
    header = layout.rows[layout.top :][:header_rows]
    below = layout.rows[layout.top + header_rows :]
    width = layout.width() if has_header and request.rules > FIRST_RULES else len(first.cells)
    # If every line ends in a delimiter, that may be a column which later rows fill.
    has_empty_last = width < len(first.cells) and all(len(row.cells) > width for row in below)
    if keeps_last := has_empty_last and _keeps_last(request, first.cells):
        width += 1
    if header:
        names, skipped = csv_headers.names_of(header, width), header[-1].last_line
    else:
        names, skipped = [str(place + 1) for place in range(width)], first.line - 1
    projection = columns.project(request, names, constants, _HINT)
    has_trailing = has_header and layout.has_trailing(width)
    has_unused_last = keeps_last and width - 1 not in projection.places
    if has_unused_last:
        unused = list(projection.unused)
        unused.remove(names[-1])
        projection = projection._replace(unused=tuple(unused))
    others = [row for row in below if row is not first]
    if len(others) > 1 and not has_trailing and all(len(row.cells) != width for row in others):
        raise InputError(f"line {first.line}: no row below it has its {_fields(width)}{_HINT}")

    notes, left_out = [], []
    if is_guess:
        taken, other = ("the header", "--no-header") if has_header else ("data", "--header")
        notes.append(f"taking {show(first.cells)} as {taken}; if not, give {other}")
    if layout.top:
        start = "the header" if has_header else "the first row"
        note = f"taking line {first.line} as {start}, and leaving out those above it"
        notes.append(f"{note}; if not, give --skip-lines")
    if layout.top or options.skip_lines:
        left_out.append(FIRST_LINES)
    if len(header) > 1:
        left_out.append("the header's lower rows were left out (see --header-rows)")
    if has_header and not options.header_rows and csv_headers.may_continue_header(names, below):
        note = f"taking line {below[0].line}, {show(below[0].cells)}, as data"
        notes.append(f"{note}; if it is part of the header, give --header-rows=2")
    for row in header[1:]:
        if row.has_number and not csv_headers.may_continue_header(first.cells, [row, *below]):
            notes.append(f"taking line {row.line}, {show(row.cells)}, as part of the header")
    return CsvSource(
        **file,
        projection=projection._replace(names=tuple(name.strip() for name in projection.names)),
        skipped=skipped,
        delimiter=ord(layout.delimiter),
        width=width,
        header=tuple(name.encode("utf-8", "backslashreplace").decode() for name in names),
        notes=tuple(notes),
        has_trailing=has_trailing,
        left_out=tuple(left_out),
        has_unused_last=has_unused_last,
    )
