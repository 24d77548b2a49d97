"""Deciding how a file is to be read, from its name and its first bytes."""

import contextlib
import itertools
import os
import posixpath
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from beam_lp.core.arrow import plain_array
from beam_lp.core.envelope import MAGIC
from beam_lp.files import paths
from beam_lp.files.errors import InputError
from beam_lp.files.formats import text
from beam_lp.files.formats.csv_files import csv_source
from beam_lp.files.formats.encodings import encoding_of
from beam_lp.files.formats.json_files import json_source, loads
from beam_lp.files.formats.line_files import LineSource
from beam_lp.files.formats.parquet_files import parquet_source
from beam_lp.files.formats.source import Rows, Source
from beam_lp.files.parsing.amounts import detect_decimal_mark
from beam_lp.files.parsing.cells import starts_with_number
from beam_lp.files.parsing.columns import Projection
from beam_lp.files.request import FILE_ORDER, ConstantColumn, Request
from beam_lp.kernels.text import BLANK, NONE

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
    b"\xfd7zXZ": "it is packed by xz: unpack it, or pipe it in and give - as the file",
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
        first = next(source.rows(0, None, _ignore), None) if request.extras else None
        return _settled(source, first, request, None)
    compression = next((own for mark, own in _COMPRESSIONS.items() if start.startswith(mark)), None)
    with contextlib.closing(text.raw_chunks(path, compression, 0, None, _ignore)) as chunks:  # type: ignore[type-var]
        raw = next(chunks, b"")
        _check_is_text(raw)
        encoding, notes = encoding_of(raw[: text.HEAD_BYTES], request.options.encoding)
        head = _head(text.without_bom(text.to_utf8(itertools.chain([raw], chunks), encoding)))
    if not head.strip():
        return None
    common = {"path": path, "size": size, "compression": compression, "encoding": encoding}
    return _text_source(head, request, constants, **common, notes=notes)


def _ignore(_: int) -> None:
    pass


def _is_parquet(start: bytes) -> bool:
    return start.startswith(b"PAR1") and min(start[4:8], default=255) < 0x20 and b"\0" in start


def _check_is_text(raw: bytes) -> None:
    for mark, problem in _REFUSED.items():
        if raw.startswith(mark):
            raise InputError(problem)
    if _is_parquet(raw[:64]):
        raise InputError("it is Parquet: unpack it if it is packed, and leave out --format")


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
    if known := request.options.format or _BY_NAME.get(suffix):
        return known
    options = request.options
    is_table = (
        bool(request.key or request.extras or options.delimiter) or options.header is not None
    )
    if is_table or request.row:
        with contextlib.suppress(ValueError):
            loads(head.lstrip().splitlines()[0])
            return "jsonl"
        return "csv"
    return "lines"


def _text_source(
    head: bytes, request: Request, constants: Sequence[ConstantColumn], **common: Any
) -> Source | None:
    source: text.TextSource | None
    match _format_of(common["path"], head, request):
        case "lines":
            if request.key or request.extras:
                raise InputError("plain lines and words have no columns to name")
            words, skipped = request.options.words, request.options.skip_lines or 0
            projection = Projection(
                ("line",), unused=tuple(own.name for own in constants if not own.is_outer)
            )
            left_out = (text.FIRST_LINES,) if skipped else ()
            return LineSource(
                **common, projection=projection, words=words, skipped=skipped, left_out=left_out
            )
        case "jsonl":
            source = json_source(head, request, constants, **common)
        case name:
            source = csv_source(head, request, constants, "\t" if name == "tsv" else ",", **common)
    if source is None or not request.extras:
        return source
    records = text.records_in(head, source.delimiter, source.quote)[0]
    first = source.parse(records.only((records.widths != BLANK) & (records.lines > source.skipped)))
    delimiter = None if source.delimiter == NONE else chr(source.delimiter)
    return _settled(source, first, request, delimiter)


def _settled(source: Source, rows: Rows | None, request: Request, delimiter: str | None) -> Source:
    """With what the first rows tell of how amounts and times are written."""
    first = source.with_constants(rows) if rows and len(rows.places) else []
    extras = [plain_array(column) for column in first[len(first) - len(request.extras) :]]
    if request.delta is not None:
        marks, notes = detect_decimal_mark(extras[:1], request.options.decimal_mark, delimiter)
        source = replace(source, marks=marks, notes=source.notes + notes)
    if extras and request.time not in (None, FILE_ORDER):
        source = replace(source, has_numeric_times=starts_with_number(extras[-1]))
    return source
