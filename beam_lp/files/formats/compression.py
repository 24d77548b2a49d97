"""Recognising a compressed file, and unpacking it a chunk at a time."""

import functools
import lzma
import posixpath
from collections.abc import Iterator
from typing import BinaryIO

import pyarrow as pa

from beam_lp.files.errors import InputError
from beam_lp.files.formats import zip_files

_BY_START = {b"\x1f\x8b": "gzip", b"\x28\xb5\x2f\xfd": "zstd", b"\xfd7zXZ\0": "xz"}
_BY_START |= {b"BZh%d1AY&SY" % level: "bz2" for level in range(1, 10)}
_BY_START |= {bytes([0x50 + kind]) + b"\x2a\x4d\x18": "zstd" for kind in range(16)}  # As pzstd.
_BY_START |= dict.fromkeys(zip_files.STARTS, "zip")
_SUFFIXES = (".gz", ".gzip", ".zst", ".zstd", ".bz2", ".xz")
_MAX_XZ_MEMORY = 1 << 30  # What xz -9 writes needs 65 MiB.


def compression_of(start: bytes) -> str | None:
    return next((kind for magic, kind in _BY_START.items() if start.startswith(magic)), None)


def inner_suffix(name: str) -> str:
    """In lower case, and without that of a compression: .csv for a.CSV.gz."""
    stem, suffix = posixpath.splitext(name.lower())
    return posixpath.splitext(stem)[1] if suffix in _SUFFIXES else suffix


def unpacked(file: BinaryIO, compression: str, size: int) -> Iterator[bytes]:
    """Chunks of up to `size` bytes. Beam is not used: it takes a file cut short for a whole one."""
    if compression == "zip":
        return zip_files.table_chunks(file, size)
    if compression == "xz":
        return _joined(_xz_pieces(file, size), size)
    return iter(functools.partial(pa.CompressedInputStream(file, compression).read, size), b"")


def _xz_pieces(file: BinaryIO, size: int) -> Iterator[bytes]:
    """`lzma.open` would stop in silence at padding between streams, or at a damaged later one."""
    data = b""
    while data or (data := file.read(size)):
        if not (data := data.lstrip(b"\0")):
            continue
        stream = lzma.LZMADecompressor(lzma.FORMAT_XZ, _MAX_XZ_MEMORY)
        while not stream.eof:
            if stream.needs_input and not (data := data or file.read(size)):
                raise InputError("it is cut short: its xz stream has no end")
            try:
                yield stream.decompress(data, size)
            except lzma.LZMAError as error:
                raise InputError(f"its xz stream cannot be unpacked: {error}") from None
            data = b""
        data = stream.unused_data


def _joined(pieces: Iterator[bytes], size: int) -> Iterator[bytes]:
    """Full chunks, since a file's encoding and format are decided from its first."""
    held = bytearray()
    for piece in pieces:
        held += piece
        if len(held) >= size:
            yield bytes(held[:size])
            del held[:size]
    if held:
        yield bytes(held)
