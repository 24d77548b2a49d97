"""Recognising the formats that have a schema, by their first bytes."""

import os
from collections.abc import Sequence
from typing import BinaryIO

from beam_lp.files.formats import arrow_files
from beam_lp.files.formats.parquet_files import parquet_source
from beam_lp.files.formats.typed_files import TypedSource
from beam_lp.files.request import ConstantColumn, Request

TYPED_NAMES = {"parquet": "Parquet", "avro": "Avro", "orc": "ORC", "arrow": "Arrow or Feather"}

_START_BYTES = 64


def typed_format(start: bytes, end: bytes = b"") -> str | None:
    """Text may begin with the same letters, as "ORCID" does, so more than those must fit."""
    start = start[:_START_BYTES]
    is_binary = min(start[4:8], default=255) < 0x20 and b"\0" in start
    if start.startswith(b"PAR1") and is_binary:
        return "parquet"
    if start.startswith(b"Obj\x01"):
        return "avro"
    if start.startswith(b"ORC") and (b"\x03ORC" in end or b"\0" in start):
        return "orc"
    if start.startswith(arrow_files.FILE_START):
        return "arrow"
    is_arrow = start.startswith((arrow_files.STREAM_START, arrow_files.OLD_START + b"\0"))
    return "arrow" if is_arrow and b"\0" in start else None


def ends_of(file: BinaryIO) -> tuple[bytes, bytes, int]:
    """A file's first bytes; its last, where they are needed to recognise it; and its size."""
    start = file.read(_START_BYTES)
    file.seek(0, os.SEEK_END)
    size = file.tell()
    file.seek(max(size - 5, 0))
    return start, file.read() if start.startswith(b"ORC") else b"", size


def typed_source(
    name: str, path: str, size: int, request: Request, constants: Sequence[ConstantColumn]
) -> TypedSource:
    """The rarer readers are loaded only when they are needed."""
    if name == "avro":
        from beam_lp.files.formats.avro_files import avro_source

        return avro_source(path, size, request, constants)
    if name == "orc":
        from beam_lp.files.formats.orc_files import orc_source

        return orc_source(path, size, request, constants)
    make = parquet_source if name == "parquet" else arrow_files.arrow_source
    return make(path, size, request, constants)
