"""The copy of a workbook that calamine is given: within limits, and with its errors as text."""

import os
import re
import zipfile
from collections.abc import Iterator
from typing import NamedTuple

from beam_lp.files.errors import InputError
from beam_lp.files.formats import zip_files

MAX_BYTES = 1 << 30  # Of a workbook, and of its parts when they are unpacked.

_CHUNK_BYTES = 2 << 20
_KINDS = {"xl/workbook.xml": "xlsx", "xl/workbook.bin": "xlsb", "content.xml": "ods"}
_PART = re.compile(r"\.(xml|rels|bin)$|^mimetype$", re.IGNORECASE)  # Pictures are not needed.
_TOO_LARGE = f"it is a workbook over the limit of {MAX_BYTES >> 30} GiB unpacked: save it as CSV"

_ERROR = re.compile(rb"""(<(?:\w+:)?c\s(?:[^<>]*\s)?t\s*=\s*["'])e(?=["'])""")
_TYPE = re.compile(rb"""\st\s*=\s*["'](\w*)["']""")
_UNCALCULATED = re.compile(
    rb"<(?P<prefix>(?:\w+:)?)c(?P<attributes>\s[^<>]*+)?>\s*+"
    rb"<(?P=prefix)f(?:\s[^<>]*)?(?:/>|>(?P<formula>[^<]*+)</(?P=prefix)f>)\s*+"
    rb"(?:<(?P=prefix)v\s*/>|<(?P=prefix)v></(?P=prefix)v>)?\s*+</(?P=prefix)c>"
)


class Copy(NamedTuple):
    path: str
    size: int


def kind_of(archive: zipfile.ZipFile) -> str | None:
    """The suffix of the kind of workbook that a zip file is, if it is one."""
    names = {name.lower().replace("\\", "/") for name in archive.namelist()}
    if "mimetype" not in names:
        names.discard("content.xml")
    return next((kind for part, kind in _KINDS.items() if part in names), None)


def copy_into(folder: str, chunks: Iterator[bytes], kind: str) -> Copy:
    """A zip file is written anew, so that calamine reads only the bytes that were counted here."""
    given, size = os.path.join(folder, f"given.{kind}"), 0
    with open(given, "wb") as written:
        for chunk in chunks:
            if (size := size + written.write(chunk)) > MAX_BYTES:
                raise InputError(_TOO_LARGE)
    if kind == "xls":
        return Copy(given, size)
    path = os.path.join(folder, f"checked.{kind}")
    with open(given, "rb") as file, zip_files.opened(file) as archive:
        parts = {part.filename: part for part in archive.infolist() if _PART.search(part.filename)}
        if (size := sum(part.file_size for part in parts.values())) > MAX_BYTES:
            raise InputError(_TOO_LARGE)
        with zipfile.ZipFile(path, "w") as copy:
            for name, part in parts.items():
                pieces = zip_files.member_chunks(archive, part, _CHUNK_BYTES)
                with copy.open(name, "w") as out:
                    out.writelines(map(_with_texts, _by_rows(pieces)) if kind == "xlsx" else pieces)
    return Copy(path, size)


def _by_rows(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """A sheet's XML in pieces that cut no cell."""
    held: list[bytes] = []
    for chunk in chunks:
        rows, end, rest = chunk.rpartition(b"row>")
        if end:
            yield b"".join([*held, rows, end])
            held = []
        held.append(rest)
    yield b"".join(held)


def _with_texts(xml: bytes) -> bytes:
    """calamine gives an empty cell for an error like #REF!, and for a formula with no result."""
    if b'"e"' in xml or b"'e'" in xml:
        xml = _ERROR.sub(rb"\1str", xml)
    if any(tag in xml for tag in (b"<f>", b"<f ", b":f>", b":f ")):
        xml = _UNCALCULATED.sub(_as_text, xml)
    return xml


def _as_text(cell: re.Match[bytes]) -> bytes:
    prefix, attributes = cell["prefix"], cell["attributes"] or b""
    if _TYPE.findall(attributes) == [b"str"]:  # Its result is an empty text.
        return cell[0]
    start = b'<%sc%s t="str">' % (prefix, _TYPE.sub(b"", attributes))
    return start + b"<%sv>=%s</%sv></%sc>" % (prefix, cell["formula"] or b"", prefix, prefix)
