"""The members of a zip file, read within limits and checked against its directory.

It must hold one table. Hidden files are ignored, and documents like README.md are left out with a
note. It may have 10,000 members, and 16 GiB for its table when unpacked. It must use Deflate or no
compression, and its directory must state the true size. An archive within it is refused, except for
a workbook.
"""

import copy
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import BinaryIO, NamedTuple

from beam_lp.core.errors import show
from beam_lp.core.names import listed
from beam_lp.files.errors import InputError

STARTS = (b"PK\3\4", b"PK\5\6")  # The second is that of an empty one.
MAX_TABLE_BYTES = 16 << 30
MAX_MEMBERS = 10_000

# Python unpacks the other methods with no bound on memory, or not at all.
_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
_IS_ENCRYPTED = 1
_HIDDEN = re.compile(r"(^|[/\\])(__MACOSX[/\\]|\.(?!\.?[/\\])|thumbs\.db$|desktop\.ini$)", re.I)
_DOCUMENT = re.compile(
    r"(^|[/\\])(readme|licen[cs]e)(\.txt)?$|\.(md|pdf|html?|docx?|rtf|png|jpe?g)$", re.I
)


class Contents(NamedTuple):
    table: zipfile.ZipInfo
    documents: list[str]  # The names of members like README.md, which are not read.


@contextmanager
def opened(file: BinaryIO) -> Iterator[zipfile.ZipFile]:
    """Damage that is found within the `with` is an InputError too."""
    try:
        with zipfile.ZipFile(file) as archive:
            if len(archive.infolist()) > MAX_MEMBERS:
                raise InputError(f"it is a zip file of over {MAX_MEMBERS:,} members: unpack it")
            yield archive
    except (zipfile.BadZipFile, NotImplementedError, EOFError, OverflowError, zlib.error) as error:
        raise InputError(f"it is a zip file that is damaged or cut short ({error})") from None


def contents_of(archive: zipfile.ZipFile) -> Contents:
    """An InputError unless it has exactly one table."""
    tables, documents = [], []
    for member in archive.infolist():
        if member.filename.endswith(("/", "\\")) or _HIDDEN.search(member.filename):
            continue
        if _DOCUMENT.search(member.filename):
            documents.append(member.filename)
        else:
            tables.append(member)
    if not tables:
        raise InputError("it is a zip file with no table in it")
    if len(tables) > 1:
        names = listed([member.filename for member in tables], 5)
        raise InputError(f"it is a zip file of several files, {names}: unpack it, and give those")
    if tables[0].file_size > MAX_TABLE_BYTES:
        limit = f"the limit of {MAX_TABLE_BYTES >> 30} GiB"
        raise InputError(f"{show(tables[0].filename)} in it is over {limit}: unpack it")
    return Contents(tables[0], documents)


def table_chunks(file: BinaryIO, size: int) -> Iterator[bytes]:
    with opened(file) as archive:
        yield from member_chunks(archive, contents_of(archive).table, size)


def member_chunks(archive: zipfile.ZipFile, member: zipfile.ZipInfo, size: int) -> Iterator[bytes]:
    """Exactly as many bytes as the directory states, or an error."""
    name = show(member.filename)
    if member.flag_bits & _IS_ENCRYPTED:
        raise InputError(f"{name} in it needs a password: unpack it")
    if member.compress_type not in _METHODS:
        raise InputError(f"{name} in it is compressed by a method other than Deflate: unpack it")
    longer, left = copy.copy(member), member.file_size
    longer.file_size += 1  # Python stops at the stated size, and would not see what follows.
    with archive.open(longer) as stream:
        while (chunk := stream.read(size)) and (left := left - len(chunk)) >= 0:
            yield chunk
    if left:
        raise zipfile.BadZipFile(f"its directory misstates the size of {name}")
