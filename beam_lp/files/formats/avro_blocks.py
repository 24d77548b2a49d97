"""The header and the blocks of an Avro file.

fastavro's own reader can start only at the first block, and needs further packages for the codecs
that Arrow already has.
"""

import io
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO, NamedTuple

import fastavro
import pyarrow as pa

from beam_lp.core.errors import show
from beam_lp.files.errors import InputError
from beam_lp.files.formats.compression import unpacked

START = b"Obj\x01"
MAX_BLOCK_BYTES = 256 << 20

_MAX_HEADER_BYTES, _PIECE_BYTES, _SYNC_BYTES = 16 << 20, 1 << 20, 16
_STREAMS = {"bzip2": "bz2", "xz": "xz", "zstandard": "zstd"}
_CODECS = ("null", "deflate", "snappy", *_STREAMS)
_TOO_LARGE = f"a block of it is over the limit of {MAX_BLOCK_BYTES >> 20} MiB"


class Header(NamedTuple):
    schema: bytes
    codec: str
    sync: bytes  # It ends the header, and each block.
    size: int


@contextmanager
def decoding() -> Iterator[None]:
    """For work on bytes in memory. fastavro raises errors of many kinds if they are damaged."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        cause = str(error)[:200] or type(error).__name__
        raise InputError(f"it is Avro that is damaged or cut short ({cause})") from None


def header_of(file: BinaryIO) -> Header:
    """Reads from the start of the file."""
    data = file.read(_PIECE_BYTES)
    if not data.startswith(START):
        raise InputError("it is not Avro: leave out --format")
    try:
        return _header_in(data)
    except InputError:
        return _header_in(data + file.read(_MAX_HEADER_BYTES - len(data)))


def _header_in(data: bytes) -> Header:
    stream = io.BytesIO(data[len(START) :])
    with decoding():
        metadata: Any = fastavro.schemaless_reader(stream, {"type": "map", "values": "bytes"}, None)
        codec, sync = metadata.get("avro.codec", b"null").decode(), stream.read(_SYNC_BYTES)
        if len(sync) < _SYNC_BYTES:
            raise EOFError
        if codec not in _CODECS:
            raise InputError(f"its codec is {show(codec)}, and not one of {', '.join(_CODECS)}")
        return Header(metadata["avro.schema"], codec, sync, len(START) + stream.tell())


def after_sync(file: BinaryIO, sync: bytes) -> int | None:
    """Where the next marker from the file's position ends."""
    held = b""
    while piece := file.read(_PIECE_BYTES):
        held = held[1 - _SYNC_BYTES :] + piece
        if (found := held.find(sync)) >= 0:
            return file.tell() - len(held) + found + _SYNC_BYTES
    return None


def _varint(file: BinaryIO) -> int:
    number = 0
    for shift in range(0, 70, 7):
        if not (byte := file.read(1)):
            break
        number |= (byte[0] & 127) << shift
        if byte[0] < 128:
            return number
    raise InputError("it is Avro that is damaged or cut short")


def blocks(file: BinaryIO, header: Header, end: int) -> Iterator[tuple[int, bytes]]:
    """From the file's position to `end`: each block's number of records, and those unpacked."""
    while file.tell() < end:
        # Avro doubles a number, and makes it odd if it is negative.
        (count, odd_count), (size, odd_size) = divmod(_varint(file), 2), divmod(_varint(file), 2)
        if odd_count or odd_size or file.tell() + size + _SYNC_BYTES > end:
            raise InputError("it is Avro that is damaged or cut short")
        if size > MAX_BLOCK_BYTES:
            raise InputError(_TOO_LARGE)
        data = file.read(size)
        if file.read(_SYNC_BYTES) != header.sync:
            raise InputError("it is Avro that is damaged: a block does not end in its marker")
        with decoding():
            data = _unpacked(data, header.codec)
        if len(data) > MAX_BLOCK_BYTES or count > max(len(data), _PIECE_BYTES):
            raise InputError(_TOO_LARGE)
        yield count, data


def _unpacked(data: bytes, codec: str) -> bytes:
    """It stops soon after the limit."""
    if codec == "null":
        return data
    if codec == "deflate":
        return zlib.decompressobj(-zlib.MAX_WBITS).decompress(data, MAX_BLOCK_BYTES + 1)
    if codec == "snappy":
        if (size := _varint(io.BytesIO(data))) > MAX_BLOCK_BYTES:
            raise InputError(_TOO_LARGE)
        records = pa.decompress(data[:-4], size, "snappy", asbytes=True)
        if zlib.crc32(records).to_bytes(4) != data[-4:]:
            raise ValueError("a block's checksum is wrong")
        return records
    out = io.BytesIO()
    for piece in unpacked(io.BytesIO(data), _STREAMS[codec], _PIECE_BYTES):
        if out.write(piece) and out.tell() > MAX_BLOCK_BYTES:
            break
    return out.getvalue()
