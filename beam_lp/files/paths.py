"""Opening, creating and replacing a file, whether it is local or in a bucket."""

import io
import os
import re
import shutil
import uuid
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import BinaryIO, cast

from beam_lp.files.buckets import objects
from beam_lp.files.buckets.reader import ObjectReader


def is_local(path: str) -> bool:
    return not re.match(r"[A-Za-z][-+.\w]*://", path)


def is_stream(path: str) -> bool:
    """Whether it is a pipe or a device, which can be read only once, and not be replaced."""
    return (
        is_local(path)
        and os.path.exists(path)
        and not (os.path.isfile(path) or os.path.isdir(path))
    )


def is_folder(path: str) -> bool:
    """Whether it is a folder, or is written as one. So is a whole bucket."""
    return path.endswith("/") or os.path.isdir(path) if is_local(path) else objects.is_folder(path)


def absolute(path: str) -> str:
    """Workers may run in another folder. A whole bucket gets a slash, so that names can follow."""
    if is_local(path):
        return os.path.abspath(path)
    return join(path, "") if objects.is_folder(path) else path


def resolved(path: str) -> str:
    """With symbolic links followed."""
    return os.path.realpath(path) if is_local(path) else path


def join(folder: str, name: str) -> str:
    return os.path.join(folder, name) if is_local(folder) else f"{folder.rstrip('/')}/{name}"


def folders_of(path: str) -> list[str]:
    """Those that an absolute path lies in, from the outermost."""
    start = 0 if is_local(path) else path.index("://") + 3
    path = path.replace(os.sep, "/")
    return [path[:end] for end, letter in enumerate(path) if letter == "/" and end > start]


def has_content(path: str) -> bool:
    """Whether it is a file that is not empty."""
    if not (os.path.isfile(path) if is_local(path) else objects.exists(path)):
        return False
    with open_to_read(path) as file:
        return bool(file.read(1))


def open_to_read(path: str) -> BinaryIO:
    """A file's bytes as they are, whatever its name says."""
    return open(path, "rb") if is_local(path) else cast(BinaryIO, objects.open_to_read(path))


def will_read(file: BinaryIO, ranges: Iterable[range], side_by_side: int = 1) -> None:
    """Lets a file in a bucket download these ranges ahead. Otherwise each read is a request."""
    if isinstance(file, ObjectReader):
        file.expect(ranges, side_by_side)


def open_whole(path: str) -> BinaryIO:
    """For a file that will be read from its start to its end, in small steps."""
    if is_local(path):
        return open(path, "rb")
    reader = objects.open_to_read(path)
    reader.expect([range(reader.size)])
    return io.BufferedReader(reader)


def create(path: str) -> AbstractContextManager[BinaryIO]:
    """A new file to write, with any folders that it needs."""
    if not is_local(path):
        return objects.creating(path)
    os.makedirs(os.path.dirname(absolute(path)), exist_ok=True)
    return open(path, "wb")


def replacing(path: str) -> AbstractContextManager[BinaryIO]:
    """A file to write, which takes the place of `path` only when it is whole."""
    if not is_local(path):
        return objects.creating(path)
    return open(path, "wb") if is_stream(path) else _renaming(resolved(path))  # A link stays one.


@contextmanager
def _renaming(path: str) -> Iterator[BinaryIO]:
    unfinished = join(os.path.dirname(path), f".{uuid.uuid4().hex}.tmp")
    try:
        with create(unfinished) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        with suppress(FileNotFoundError):
            shutil.copymode(path, unfinished)
        os.replace(unfinished, path)
    except BaseException:
        with suppress(OSError):
            os.remove(unfinished)
        raise
