"""Deciding how a file is to be read, from its name and its first bytes.

Parquet, Avro, ORC, Arrow and workbooks are known by their first bytes. CSV is a file named .csv,
.tsv or .tab, or any other text for which columns are named. JSON is a file named .jsonl, .ndjson or
.json, or one that begins with an object or an array if columns are named. Any other file is plain
lines, and with `--words` a key is whatever lies between spaces.

Text may be compressed with gzip, zstd, bzip2 or xz. UTF-8 is detected, UTF-32 by its byte-order
mark, and UTF-16 with or without one. Other text is read as Windows-1252, with a note, if it looks
Western, and is otherwise an error. A file detected as UTF-8 is read as UTF-8, even if `--encoding`
names a code page.

Parquet is shared among workers by row groups, ORC by stripes, and an Arrow file by record batches.
A stripe or a record batch is held in memory whole. Avro and text are shared in parts of 8 to 256
MB. A single worker reads a workbook, a JSON array, an Arrow stream, and text that is compressed or
in an encoding like UTF-16.
"""

import contextlib
import itertools
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from typing import NamedTuple

from beam_lp.core.envelope import MAGIC
from beam_lp.core.names import listed
from beam_lp.files import paths
from beam_lp.files.errors import InputError
from beam_lp.files.formats import json_arrays, text, workbook_copies, workbooks, zip_files
from beam_lp.files.formats.compression import compression_of, inner_suffix
from beam_lp.files.formats.csv_files import CsvSource, csv_source
from beam_lp.files.formats.encodings import encoding_of
from beam_lp.files.formats.json_files import JsonSource, json_source, loads
from beam_lp.files.formats.line_files import LineSource
from beam_lp.files.formats.source import Rows, Source, no_progress
from beam_lp.files.formats.spaced_files import looks_spaced, spaced_source
from beam_lp.files.formats.typed_detection import TYPED_NAMES, ends_of, typed_format, typed_source
from beam_lp.files.formats.typed_files import TypedSource
from beam_lp.files.parsing.amounts import DecimalMark, detect_decimal_mark, with_currency
from beam_lp.files.parsing.cells import starts_with_number
from beam_lp.files.parsing.columns import Projection
from beam_lp.files.request import FILE_ORDER, SPACES, ConstantColumn, Request
from beam_lp.kernels.text import NONE

_BY_NAME = {".csv": "csv", ".tsv": "tsv", ".tab": "tsv", ".json": "json"}
_BY_NAME |= dict.fromkeys([".jsonl", ".ndjson"], "jsonl")
_SPACES_NOTE = "taking spaces to part its columns; if not, give --delimiter"
_DOCUMENTS = "files in a zip file that are named like documents were left out"


class _Packing(NamedTuple):
    """What lies around a table."""

    compression: str | None
    name: str  # In a zip file, that of the member.
    workbook: str | None = None  # The kind, if the zip file is one.
    documents: Sequence[str] = ()


def detect_source(
    path: str, request: Request, constants: Sequence[ConstantColumn] = ()
) -> Source | None:
    """How to read a file, or None if it is empty. An InputError says what is wrong with it."""
    with paths.open_to_read(path) as file:
        start, end, size = ends_of(file)
    if (name := request.options.format or typed_format(start, end)) in TYPED_NAMES:
        if request.options.words:
            raise InputError(f"--words is for plain text, and this is {TYPED_NAMES[name]}")
        return with_typed_notation(typed_source(name, path, size, request, constants), request)
    packing = _packing_of(path, start)
    found = _unpacked_source(path, size, packing, request, constants)
    if found and packing.documents:
        note = f"reading {listed([packing.name])} in it, and not {listed(packing.documents, 3)}"
        found = replace(found, notes=(note, *found.notes), left_out=(*found.left_out, _DOCUMENTS))
    return found


def with_typed_notation(source: TypedSource, request: Request) -> Source:
    """Amounts that are numbers have no decimal mark to detect, so no row need be read twice."""
    is_settled = request.time in (None, FILE_ORDER) and all(
        source.has_numbers(place) for place in _number_places(source, request)
    )
    first = None if is_settled else next(source.rows(0, None, no_progress), None)
    return _with_notation(source, first, request, None)


def _packing_of(path: str, start: bytes) -> _Packing:
    if (compression := compression_of(start)) != "zip":
        return _Packing(compression, path)
    with paths.open_to_read(path) as file, zip_files.opened(file) as archive:
        if kind := workbook_copies.kind_of(archive):
            return _Packing(None, path, kind)
        table, documents = zip_files.contents_of(archive)
    return _Packing(compression, table.filename, documents=documents)


def _unpacked_source(
    path: str, size: int, packing: _Packing, request: Request, constants: Sequence[ConstantColumn]
) -> Source | None:
    compression, given = packing.compression, request.options.format
    file = text.TextFile(
        path=path, size=size, compression=compression, encoding="utf-8", converter=None
    )
    with contextlib.closing(text.raw_chunks(path, compression, 0, None, no_progress)) as chunks:
        raw = next(chunks, b"")
        if kind := packing.workbook or workbooks.kind_of(raw, chunks):
            return _sheet_source(kind, request, constants, file)
        _check_is_text(raw)
        if given == "excel" and raw:
            raise InputError("it is no workbook: leave out --format")
        file["encoding"], notes = encoding_of(raw[: text.HEAD_BYTES], request.options.encoding)
        utf8 = text.without_bom(text.to_utf8(itertools.chain([raw], chunks), file["encoding"]))
        first = next(utf8, b"")
        utf8 = itertools.chain([first], utf8)
        if _is_array(packing.name, first, request):
            file["converter"], utf8 = json_arrays.as_lines, json_arrays.as_lines(utf8)
        head = text.head_of(utf8)
    found = _text_source(packing.name, head, request, constants, file) if head.strip() else None
    return replace(found, notes=notes + found.notes) if found else None


def _number_places(source: Source, request: Request) -> list[int]:
    """In a batch, of the delta and of the columns that are compared with numbers."""
    pairs = zip(request.where_places, request.where, strict=True)
    places = [place for place, condition in pairs if isinstance(condition.values[0], Decimal)]
    first = len(source.names) - len(request.extras)
    return [first + place for place in ([] if request.delta is None else [0]) + places]


def _check_is_text(raw: bytes) -> None:
    if raw.startswith(MAGIC):
        raise InputError("it is a stored sketch: see beam-lp show, merge and diff")
    if raw.startswith(b"SQLite format 3\0"):
        raise InputError("it is a database: name one of its tables, as in sqlite:///FILE#TABLE")
    if compression_of(raw):
        raise InputError("it is compressed twice, or is an archive within another: unpack it")
    if name := typed_format(raw, raw[-5:]):
        advice = "decompress it if it is compressed, and leave out --format"
        raise InputError(f"it is {TYPED_NAMES[name]}: {advice}")


def _named_format(name: str, request: Request) -> str | None:
    """The format of a text, if the options or its name settle that."""
    options = request.options
    if named := "lines" if options.words else options.format or _BY_NAME.get(inner_suffix(name)):
        return named
    has_layout = options.delimiter or options.header is not None
    return None if request.key or request.row or request.extras or has_layout else "lines"


def _is_array(name: str, start: bytes, request: Request) -> bool:
    named = _named_format(name, request)
    if named == "json" and not request.options.skip_lines:
        return start.lstrip().startswith(b"[")
    is_open = named in (None, "json", "jsonl") and request.options.format != "jsonl"
    return is_open and json_arrays.starts_array_of_objects(start)


def _format_of(name: str, head: bytes, request: Request) -> str | None:
    """None for columns in a file whose name says nothing about them."""
    if named := _named_format(name, request):
        return named
    with contextlib.suppress(ValueError):
        loads(head.lstrip().splitlines()[0])
        return "jsonl"
    return None


def _delimited_source(
    named: str | None,
    head: bytes,
    request: Request,
    constants: Sequence[ConstantColumn],
    file: text.TextFile,
) -> CsvSource | None:
    """Spaces are tried only for a file that can be read in no other way."""
    if request.options.delimiter == SPACES:
        return spaced_source(head, request, constants, file)
    try:
        return csv_source(head, request, constants, "\t" if named == "tsv" else ",", file)
    except InputError as error:
        if request.options.delimiter or not looks_spaced(head):
            raise
        with contextlib.suppress(InputError):
            if not named and (source := spaced_source(head, request, constants, file)):
                return replace(source, notes=(_SPACES_NOTE, *source.notes))
        advice = f"If spaces part its columns, give --delimiter={SPACES}"
        raise InputError(f"{error}. {advice}") from None


def _sheet_source(
    kind: str, request: Request, constants: Sequence[ConstantColumn], file: text.TextFile
) -> Source | None:
    if request.options.words or request.options.format not in (None, "excel"):
        raise InputError("it is a workbook: leave out --format and --words")
    if not (found := workbooks.sheet_source(kind, request, constants, file)):
        return None
    source, records = found
    rows = source.parse(records.below(source.skipped))
    if request.options.decimal_mark == ",":
        source = workbooks.with_decimal_commas(source, _number_places(source, request))
    return _with_notation(source, rows, request, None, is_sheet=True)


def _text_source(
    name: str,
    head: bytes,
    request: Request,
    constants: Sequence[ConstantColumn],
    file: text.TextFile,
) -> Source | None:
    source: text.TextSource | None
    match "jsonl" if file["converter"] else _format_of(name, head, request):
        case "lines":
            if request.key or request.extras:
                raise InputError("plain lines and words have no columns to name")
            unused = tuple(column.name for column in constants if not column.is_outer)
            projection = Projection(("line",), unused=unused)
            source = LineSource(**file, projection=projection, words=request.options.words)
        case "jsonl" | "json":
            source = json_source(head, request, constants, file)
        case named:
            source = _delimited_source(named, head, request, constants, file)
    if source and request.options.skip_lines and not isinstance(source, CsvSource):
        source = replace(source, skipped=request.options.skip_lines, left_out=(text.FIRST_LINES,))
    if source is None or not request.extras:
        return source
    records = text.records_in(head, source.delimiter, source.quote)[0]
    delimiter = None if source.delimiter == NONE else chr(source.delimiter)
    return _with_notation(source, source.parse(records.below(source.skipped)), request, delimiter)


def _with_notation(
    source: Source,
    rows: Rows | None,
    request: Request,
    delimiter: str | None,
    is_sheet: bool = False,
) -> Source:
    """The source, with what its first rows tell of how amounts and times are written."""

    def mark_of(place: int) -> tuple[DecimalMark, tuple[str, ...]]:
        given, cells = request.options.decimal_mark, first[place] if first else None
        if isinstance(source, TypedSource) and source.has_numbers(place):
            return DecimalMark(".", True), ()
        if is_sheet and not given and cells is not None:  # Its numbers always have a point.
            return with_currency(DecimalMark(), cells), ()
        return detect_decimal_mark(cells, given, delimiter)

    first = source.with_constants(rows) if rows and len(rows.places) else []
    if request.delta is not None:
        mark, notes = mark_of(len(source.names) - len(request.extras))
        source = replace(source, decimal_mark=mark, notes=source.notes + notes)
    marks, numbers = [], _number_places(source, request)
    for place in request.where_places:
        place += len(source.names) - len(request.extras)
        mark = DecimalMark(".", True)  # As every number of JSON has.
        if place in numbers and not isinstance(source, JsonSource):
            mark, notes = mark_of(place)
            source = replace(source, notes=tuple(dict.fromkeys(source.notes + notes)))
        marks.append(mark)
    source = replace(source, where_marks=tuple(marks))
    if first and request.time not in (None, FILE_ORDER):
        source = replace(source, has_numeric_times=starts_with_number(first[-1]))
    return source
