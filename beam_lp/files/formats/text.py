"""A text file as batches of whole records in UTF-8, and the places at which it can be cut.

LF, CR LF and CR all end a row. A line, a row of CSV or an element of a JSON array may have 16 MiB.
A longer one, a quote that is never closed, and a compressed file or JSON array that is cut short
always stop the run.

A line may begin inside a quoted field. So a worker parses from a line's start both as inside quotes
and as outside them, until both parses end a row at the same byte. That is a true end of a row,
whichever was right. If the parse that starts inside quotes finds no closing quote within 16 MiB,
the line did not begin inside quotes. If neither happens, the file is not cut there.
"""

import abc
import codecs
import functools
import itertools
import re
import sys
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import NamedTuple, TypedDict

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from beam_lp.files import paths
from beam_lp.files.errors import InputError, LineError
from beam_lp.files.formats.compression import unpacked
from beam_lp.files.formats.encodings import is_bytewise
from beam_lp.files.formats.source import Advance, BadRow, Rows, Source, no_progress
from beam_lp.kernels.compiler import Bytes, Ints, read_only
from beam_lp.kernels.text import BLANK, NONE, find_records

MAX_LINE_BYTES = 16 << 20
HEAD_BYTES = 1 << 20  # All that is decided about a file is decided from these.

FIRST_LINES = "lines at the top of a file were left out (see --skip-lines)"

_CHUNK_BYTES = 2 << 20
_MIN_SPLIT_BYTES, _MAX_SPLIT_BYTES, _SPLITS = 8 << 20, 256 << 20, 16
# To find one cut in a file that may have quotes, up to a longest line is read a second time.
_MIN_REMOTE_SPLIT_BYTES = 4 * MAX_LINE_BYTES
_PEEK_BYTES = 1 << 16
_LINE_END = re.compile(rb"\n|\r(?=[^\n])")

# Turns all chunks of a file that has no lines of its own into text with one record for each row.
Converter = Callable[[Iterator[bytes]], Generator[bytes, None, None]]


class Records(NamedTuple):
    """Records, with the line on which each starts and its number of fields (or BLANK or STRAY)."""

    texts: pa.LargeBinaryArray  # With their line ends.
    lines: Ints
    widths: Ints
    end: int  # The last line read so far.

    def only(self, kept: NDArray[np.bool_]) -> "Records":
        if kept.all():
            return self
        return Records(self.texts.filter(kept), self.lines[kept], self.widths[kept], self.end)

    def of_rows(self, rows: Rows, wanted: Ints) -> "Records":
        """Those that gave some of the rows."""
        return self.only(np.isin(self.lines, np.asarray(rows.places)[wanted]))

    def below(self, line: int) -> "Records":
        """Those after that line that are not blank."""
        return self.only((self.lines > line) & (self.widths != BLANK))

    def numbered_after(self, before: int) -> "Records":
        """With each record counted as one line."""
        end = before + len(self.lines)
        return self._replace(lines=np.arange(before, end) + 1, end=end)

    def buffers(self) -> tuple[pa.Buffer, Ints]:
        """The records end to end, and the offsets there."""
        offsets = np.frombuffer(self.texts.buffers()[1], np.int64, len(self.texts) + 1)
        return self.texts.buffers()[2][: offsets[-1]], offsets.copy()

    def text_of(self, row: int) -> str:
        return self.texts[row].as_py().rstrip(b"\r\n").decode("utf-8", "backslashreplace")

    def bad_row(self, row: int, reason: str) -> BadRow:
        return BadRow(int(self.lines[row]), reason, self.text_of(row))


def as_array(data: bytes | Bytes, offsets: Ints) -> pa.LargeBinaryArray:
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(data)]
    return pa.Array.from_buffers(pa.large_binary(), len(offsets) - 1, buffers)


def decoded(cells: pa.Array) -> pa.Array:
    """Bytes as text. What is not UTF-8 is written with backslashes."""
    try:
        return cells.cast(pa.string())
    except pa.ArrowInvalid:
        texts = [cell and cell.decode("utf-8", "backslashreplace") for cell in cells.to_pylist()]
        return pa.array(texts, pa.binary()).cast(pa.string())


def records_in(data: bytes, delimiter: int, quote: int, before: int = 0) -> tuple[Records, bytes]:
    """The whole records in data that follows so many lines, and what is left."""
    ends, lines, widths = find_records(read_only(data), delimiter, quote)
    offsets, lines = np.append(0, ends), np.append(0, lines)
    records = Records(as_array(data, offsets), before + 1 + lines[:-1], widths, before + lines[-1])
    return records, data[offsets[-1] :]


def raw_chunks(
    path: str,
    compression: str | None,
    start: int,
    end: int | None,
    advance: Advance,
    size: int | None = None,
) -> Generator[bytes, None, None]:
    """A range of a file's bytes. One that is compressed can be read only from its start."""
    size = size or _CHUNK_BYTES
    with paths.open_to_read(path) as file:
        paths.will_read(file, [range(start, sys.maxsize if end is None else end)])
        file.seek(start)

        def read() -> bytes:
            return file.read(size if end is None else min(size, end - start))

        for chunk in unpacked(file, compression, size) if compression else iter(read, b""):
            advance(file.tell() - start)
            start = file.tell()
            yield chunk


def to_utf8(chunks: Iterator[bytes], encoding: str) -> Iterator[bytes]:
    """Bytes that the encoding lacks come out as invalid UTF-8, which makes their row a bad one."""
    if encoding == "utf-8":
        yield from chunks
        return
    errors = "surrogatepass" if encoding.startswith("utf") else "surrogateescape"
    decoder = codecs.getincrementaldecoder(encoding)(errors)
    try:
        for chunk in chunks:
            yield decoder.decode(chunk).encode("utf-8", "surrogatepass")
        yield decoder.decode(b"", True).encode("utf-8", "surrogatepass")
    except UnicodeError as error:
        raise InputError(f"it is cut short, or its encoding is not {encoding}: {error}") from None


def without_bom(chunks: Iterator[bytes]) -> Iterator[bytes]:
    return itertools.chain([next(chunks, b"").removeprefix(codecs.BOM_UTF8)], chunks)


def check_length(records: Records, rest: bytes, quote: int) -> None:
    """Refuses the first record over the limit, finished or not."""
    sizes = np.append(np.diff(records.buffers()[1]), len(rest))
    if (is_long := sizes > MAX_LINE_BYTES + len(b"\r\n")).any():
        line = np.append(records.lines, records.end + 1)[is_long.argmax()]
        cause = ", or a quote is never closed" if quote != NONE and b"\n" in rest else ""
        raise LineError(int(line), f"it is over the limit of {MAX_LINE_BYTES >> 20} MiB{cause}")


def head_of(chunks: Iterator[bytes]) -> bytes:
    """The whole lines of the first megabyte, and at least one that is not blank."""
    data = b""
    for chunk in chunks:
        data += chunk
        if len(data) <= HEAD_BYTES:
            continue
        for size in (HEAD_BYTES, len(data)):
            records, rest = records_in(data[:size], NONE, NONE)
            check_length(records, rest, NONE)
            if records.widths.any():
                return data[: size - len(rest)]
        if len(data) > 2 * MAX_LINE_BYTES:
            raise InputError("it begins with more blank lines than can be meant")
    return data + b"\n"


class TextFile(TypedDict):
    """The fields of a `TextSource` that do not depend on its format."""

    path: str
    size: int
    compression: str | None
    encoding: str
    converter: Converter | None


@dataclass(frozen=True, kw_only=True)
class TextSource(Source):
    """A file of records that end with a line."""

    compression: str | None
    encoding: str
    converter: Converter | None = None
    skipped: int = 0  # Lines before the first row.
    delimiter: int = NONE
    quote: int = NONE

    @property
    def unit(self) -> str:  # type: ignore[override]
        return "row" if self.converter else "line"

    @abc.abstractmethod
    def parse(self, records: Records) -> Rows:
        """The rows of records that are not blank."""

    @abc.abstractmethod
    def whole_rows(self, records: Records, rows: Rows, wanted: Ints) -> pa.Table:
        """Some of the rows that `parse` made of the records, with every column, as text."""

    def empty_rows(self, blank: Records) -> int:
        """How many of some blank records could be rows, and so must be reported as left out."""
        return 0

    def offsets(self) -> Sequence[int]:
        if self.compression or self.converter or not is_bytewise(self.encoding):
            return [0]
        is_cheap_to_cut = paths.is_local(self.path) or self.quote == NONE
        least = _MIN_SPLIT_BYTES if is_cheap_to_cut else _MIN_REMOTE_SPLIT_BYTES
        step = min(max(-(-self.size // _SPLITS), least), _MAX_SPLIT_BYTES)
        return range(0, max(self.size, 1), step)

    def cut(self, offset: int) -> int | None:
        """A line begins either between records or within quotes, so both readings are followed.

        A record end that they share is a true one. If quotes that were open would stay so beyond
        the limit on a record, they were not open; or the file is broken, which the split before
        the cut will find.
        """
        if not offset:
            return 0
        for size in (_PEEK_BYTES, MAX_LINE_BYTES + _PEEK_BYTES):
            with paths.open_to_read(self.path) as file:
                file.seek(offset)
                data = file.read(size)
            if not (line_end := _LINE_END.search(data)):
                continue
            start, is_last = offset + line_end.end(), len(data) < size
            data = data[line_end.end() :] + (b"\n" if is_last else b"")
            if self.quote == NONE or (b'"' not in data and not self._has_quote(start)):
                return start
            within = self._ends(b'"' + data) - 1 if b'"' in data else ()
            if not len(within) and (is_last or len(data) > MAX_LINE_BYTES + 2):
                return start
            if len(within) and len(shared := np.intersect1d(self._ends(data), within)):
                return start + int(shared[0])
        return None

    def _has_quote(self, start: int) -> bool:
        """Whether one comes so soon that it could close a record which is open at `start`."""
        chunks = raw_chunks(self.path, None, start, start + MAX_LINE_BYTES + 3, no_progress)
        with closing(chunks):
            return any(b'"' in chunk for chunk in chunks)

    def _ends(self, data: bytes) -> Ints:
        return find_records(read_only(data), self.delimiter, self.quote)[0]

    def rows(self, start: int, end: int | None, advance: Advance) -> Iterator[Rows]:
        for records in self.records(start, end, advance):
            skipped = 0 if start else self.skipped
            below = records.below(skipped)
            rows = self.parse(below)
            rows = rows._replace(whole=functools.partial(self.whole_rows, below, rows))
            if (is_blank := (records.lines > skipped) & (records.widths == BLANK)).any():
                empty = self.empty_rows(records.only(is_blank))
                rows = rows._replace(counts={**rows.counts, "empty": empty})
            yield rows

    def places_before(self, start: int) -> int:
        lines = 0
        for records in self.records(0, start, no_progress) if start else ():
            lines = records.end
        return lines

    def records(
        self, start: int, end: int | None, advance: Advance, size: int | None = None
    ) -> Iterator[Records]:
        """Those from one cut to the next, in batches of about `size` bytes."""
        chunks = to_utf8(
            raw_chunks(self.path, self.compression, start, end, advance, size), self.encoding
        )
        chunks = chunks if start else without_bom(chunks)
        rest, lines = b"", 0
        for chunk in itertools.chain(self.converter(chunks) if self.converter else chunks, [None]):
            if chunk is None and not rest:
                return
            data = rest + (b"\n" if chunk is None else chunk)
            records, rest = records_in(data, self.delimiter, self.quote, lines)
            if self.converter:
                records = records.numbered_after(lines)
            if len(data) > MAX_LINE_BYTES:
                check_length(records, rest, self.quote)
            lines = int(records.end)
            yield records._replace(end=lines)
        if rest:
            why = "a quote is opened and never closed; if quotes are plain text, give --no-quotes"
            raise LineError(lines + 1, why)
