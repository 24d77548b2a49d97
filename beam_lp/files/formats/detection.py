"""Deciding how a file is to be read, from its name and its first bytes."""

import contextlib
import itertools
import os
import posixpath
from collections.abc import Iterator, Sequence
from dataclasses import replace
from decimal import Decimal

from beam_lp.core.envelope import MAGIC
from beam_lp.files import paths
from beam_lp.files.errors import InputError
from beam_lp.files.formats import text
from beam_lp.files.formats.csv_files import CsvSource, csv_source
from beam_lp.files.formats.encodings import encoding_of
from beam_lp.files.formats.json_files import JsonSource, json_source, loads
from beam_lp.files.formats.line_files import LineSource
from beam_lp.files.formats.parquet_files import parquet_source
from beam_lp.files.formats.source import Rows, Source, no_progress
from beam_lp.files.parsing.amounts import DecimalMark, detect_decimal_mark
from beam_lp.files.parsing.cells import starts_with_number
from beam_lp.files.parsing.columns import Projection
from beam_lp.files.request import FILE_ORDER, ConstantColumn, Request
from beam_lp.kernels.text import NONE

_COMPRESSIONS = {b"\x1f\x8b": "gzip", b"\x28\xb5\x2f\xfd": "zstd"}
_COMPRESSIONS |= {b"BZh%d1AY&SY" % level: "bz2" for level in range(1, 10)}
_COMPRESSIONS |= {bytes([0x50 + kind]) + b"\x2a\x4d\x18": "zstd" for kind in range(16)}  # As pzstd.
_COMPRESSED_SUFFIXES = (".gz", ".gzip", ".zst", ".zstd", ".bz2")
_BY_NAME = {".csv": "csv", ".tsv": "tsv", ".tab": "tsv"}
_BY_NAME |= dict.fromkeys([".jsonl", ".ndjson", ".json"], "jsonl")
_REFUSED = {
    MAGIC: "it is a stored sketch: see beam-lp show, merge and diff",
    b"PK\3\4": "it is a zip file or a workbook: unpack it, or save it as CSV",
    b"\xd0\xcf\x11\xe0": "it is a workbook: save it as CSV",
    b"\xfd7zXZ": "it is compressed by xz: decompress it, or pipe it in and give - as the file",
}


def detect_source(
    path: str, request: Request, constants: Sequence[ConstantColumn] = ()
) -> Source | None:
    """How to read a file, or None if it is empty. An InputError says what is wrong with it."""
    with paths.open_to_read(path) as file:
        start = file.read(64)
        file.seek(0, os.SEEK_END)
        size = file.tell()
    given = request.options.format
    if given == "parquet" or (_is_parquet(start) and not given):
        if request.options.words:
            raise InputError("--words is for plain text, and this is Parquet")
        source = parquet_source(path, size, request, constants)
        # Amounts that are numbers have no decimal mark to detect, so no row need be read twice.
        is_settled = request.time in (None, FILE_ORDER) and all(
            source.has_numbers(place) for place in _number_places(source, request)
        )
        first = None if is_settled else next(source.rows(0, None, no_progress), None)
        return _with_notation(source, first, request, None)
    compression = next((kind for sig, kind in _COMPRESSIONS.items() if start.startswith(sig)), None)
    with contextlib.closing(text.raw_chunks(path, compression, 0, None, no_progress)) as chunks:
        raw = next(chunks, b"")
        _check_is_text(raw)
        encoding, notes = encoding_of(raw[: text.HEAD_BYTES], request.options.encoding)
        head = _head(text.without_bom(text.to_utf8(itertools.chain([raw], chunks), encoding)))
    text_file = text.TextFile(path=path, size=size, compression=compression, encoding=encoding)
    found = _text_source(head, request, constants, text_file) if head.strip() else None
    return replace(found, notes=notes + found.notes) if found else None


def _number_places(source: Source, request: Request) -> list[int]:
    """In a batch, of the delta and of the columns that are compared with numbers."""
    pairs = zip(request.where_places, request.where, strict=True)
    places = [place for place, condition in pairs if isinstance(condition.values[0], Decimal)]
    first = len(source.names) - len(request.extras)
    return [first + place for place in ([] if request.delta is None else [0]) + places]


def _is_parquet(start: bytes) -> bool:
    return start.startswith(b"PAR1") and min(start[4:8], default=255) < 0x20 and b"\0" in start


def _check_is_text(raw: bytes) -> None:
    for magic, problem in _REFUSED.items():
        if raw.startswith(magic):
            raise InputError(problem)
    if _is_parquet(raw[:64]):
        raise InputError("it is Parquet: decompress it if it is compressed, and leave out --format")


def _head(chunks: Iterator[bytes]) -> bytes:
    """The whole lines of the first megabyte, and at least one that is not blank."""
    data = b""
    for chunk in chunks:
        data += chunk
        if len(data) <= text.HEAD_BYTES:
            continue
        for size in (text.HEAD_BYTES, len(data)):
            records, rest = text.records_in(data[:size], NONE, NONE)
            text.check_length(records, rest, NONE)
            if records.widths.any():
                return data[: size - len(rest)]
        if len(data) > 2 * text.MAX_LINE_BYTES:
            raise InputError("it begins with more blank lines than can be meant")
    return data + b"\n"


def _format_of(path: str, head: bytes, request: Request) -> str:
    if request.options.words:
        return "lines"
    name, suffix = posixpath.splitext(path.lower())
    suffix = posixpath.splitext(name)[1] if suffix in _COMPRESSED_SUFFIXES else suffix
    if named := request.options.format or _BY_NAME.get(suffix):
        return named
    has_layout = request.options.delimiter or request.options.header is not None
    if request.key or request.row or request.extras or has_layout:
        with contextlib.suppress(ValueError):
            loads(head.lstrip().splitlines()[0])
            return "jsonl"
        return "csv"
    return "lines"


def _text_source(
    head: bytes, request: Request, constants: Sequence[ConstantColumn], file: text.TextFile
) -> Source | None:
    source: text.TextSource | None
    match _format_of(file["path"], head, request):
        case "lines":
            if request.key or request.extras:
                raise InputError("plain lines and words have no columns to name")
            unused = tuple(column.name for column in constants if not column.is_outer)
            projection = Projection(("line",), unused=unused)
            source = LineSource(**file, projection=projection, words=request.options.words)
        case "jsonl":
            source = json_source(head, request, constants, file)
        case name:
            source = csv_source(head, request, constants, "\t" if name == "tsv" else ",", file)
    if source and request.options.skip_lines and not isinstance(source, CsvSource):
        source = replace(source, skipped=request.options.skip_lines, left_out=(text.FIRST_LINES,))
    if source is None or not request.extras:
        return source
    records = text.records_in(head, source.delimiter, source.quote)[0]
    delimiter = None if source.delimiter == NONE else chr(source.delimiter)
    return _with_notation(source, source.parse(records.below(source.skipped)), request, delimiter)


def _with_notation(
    source: Source, rows: Rows | None, request: Request, delimiter: str | None
) -> Source:
    """The source, with what its first rows tell of how amounts and times are written."""
    first = source.with_constants(rows) if rows and len(rows.places) else []
    if request.delta is not None:
        amounts = first[-len(request.extras)] if first and request.extras else None
        mark, notes = detect_decimal_mark(amounts, request.options.decimal_mark, delimiter)
        source = replace(source, decimal_mark=mark, notes=source.notes + notes)
    marks, numbers = [], _number_places(source, request)
    for place in request.where_places:
        place += len(source.names) - len(request.extras)
        mark = DecimalMark(".", True)  # As every number of JSON has.
        if place in numbers and not isinstance(source, JsonSource):
            given = request.options.decimal_mark
            mark, notes = detect_decimal_mark(first[place] if first else None, given, delimiter)
            source = replace(source, notes=tuple(dict.fromkeys(source.notes + notes)))
        marks.append(mark)
    source = replace(source, where_marks=tuple(marks))
    if first and request.time not in (None, FILE_ORDER):
        source = replace(source, has_numeric_times=starts_with_number(first[-1]))
    return source
