"""A stored sketch's envelope: version, parameters and checksum. See docs/reference/format.md."""

import json
import struct
import zlib
from collections.abc import Mapping

from beam_lp.core.errors import FormatError

MAGIC = b"\x89BLP"
VERSION = 1
MAX_HEADER_BYTES = 65_535

_PREFIX = struct.Struct("<4sHHQ")  # Magic, version, header size, body size.
_CHECKSUM = struct.Struct("<I")


def seal(name: str, parameters: Mapping[str, object], body: bytes, record: object = None) -> bytes:
    """The stored form of a sketch. The command adds a `record` of how its input was read."""
    described: dict[str, object] = {"sketch": name, "parameters": dict(parameters)}
    if record is not None:
        described["input"] = record
    header = json.dumps(described, sort_keys=True, separators=(",", ":")).encode()
    if len(header) > MAX_HEADER_BYTES:
        raise ValueError(
            f"the sketch's header would have {len(header):,} bytes, and the limit is "
            f"{MAX_HEADER_BYTES:,}: it has too many columns to be stored"
        )
    start = _PREFIX.pack(MAGIC, VERSION, len(header), len(body)) + header
    return b"".join([start, body, _CHECKSUM.pack(zlib.crc32(body, zlib.crc32(start)))])


def unseal(data: bytes | bytearray | memoryview) -> tuple[str, dict[str, object], bytes]:
    """The name, parameters and body of a stored sketch, or a FormatError."""
    try:
        view = memoryview(data).cast("B")
    except TypeError:
        raise FormatError(f"a stored sketch is bytes, not {type(data).__name__}") from None
    if view[: len(MAGIC)] != MAGIC:
        raise FormatError("this is not a beam-lp sketch: it does not begin as one")
    if len(view) < _PREFIX.size:
        raise FormatError(f"the sketch is cut short: it has only {len(view)} bytes")
    _, version, header_size, body_size = _PREFIX.unpack_from(view)
    if version != VERSION:
        raise FormatError(
            f"the sketch has format version {version}, and this release reads version {VERSION}: "
            "it is damaged, or needs a newer beam-lp"
        )
    body_start = _PREFIX.size + header_size
    end = body_start + body_size
    if len(view) != end + _CHECKSUM.size:
        raise FormatError(
            f"the sketch is damaged or cut short: it has {len(view):,} bytes, "
            f"and its header says {end + _CHECKSUM.size:,}"
        )
    if zlib.crc32(view[:end]) != _CHECKSUM.unpack_from(view, end)[0]:
        raise FormatError("the sketch is damaged: its checksum does not match")
    try:
        header = json.loads(bytes(view[_PREFIX.size : body_start]))
    except (ValueError, RecursionError):
        header = None
    match header:
        case {"sketch": str(name), "parameters": dict(parameters)}:
            return name, parameters, bytes(view[body_start:end])
    raise FormatError("the sketch is damaged: its header cannot be read")


def record_of(data: bytes) -> object:
    """The record in a stored sketch that `unseal` has accepted, or None."""
    header_size = _PREFIX.unpack_from(data)[2]
    return json.loads(data[_PREFIX.size : _PREFIX.size + header_size]).get("input")
