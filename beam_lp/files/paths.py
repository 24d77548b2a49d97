"""Opening, creating and replacing a file, whether it is local or in a bucket."""

import os
import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, BinaryIO

if TYPE_CHECKING:
    from apache_beam.io.filesystems import FileSystems


def file_systems() -> "type[FileSystems]":
    """For paths with a scheme, like gs://. Nothing else in this layer loads Beam, which is slow."""
    from apache_beam.io.filesystems import FileSystems

    return FileSystems


def is_local(path: str) -> bool:
    return not re.match(r"[A-Za-z][-+.\w]*://", path)


def is_stream(path: str) -> bool:
    """Whether it is a pipe or a device, which can be read only once, and not be replaced."""
    return (
        is_local(path)
        and os.path.exists(path)
        and not (os.path.isfile(path) or os.path.isdir(path))
    )


def absolute(path: str) -> str:
    """Workers may run in another folder."""
    return os.path.abspath(path) if is_local(path) else path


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
    if not (os.path.isfile(path) if is_local(path) else file_systems().exists(path)):
        return False
    with open_to_read(path) as file:
        return bool(file.read(1))


def open_to_read(path: str) -> BinaryIO:
    """A file's bytes as they are, whatever its name says."""
    if is_local(path):
        return open(path, "rb")
    return file_systems().open(path, compression_type="uncompressed")


def create(path: str) -> BinaryIO:
    """A new file to write, with any folders that it needs."""
    if is_local(path):
        os.makedirs(os.path.dirname(absolute(path)), exist_ok=True)
        return open(path, "wb")
    return file_systems().create(path, compression_type="uncompressed")


@contextmanager
def replacing(path: str) -> Iterator[BinaryIO]:
    """A file to write, which takes the place of `path` only when it is whole."""
    if is_stream(path):
        with open(path, "wb") as stream:
            yield stream
        return
    path, local = resolved(path), is_local(path)  # A link stays a link.
    folder = os.path.dirname(path) if local else file_systems().split(path)[0]
    unfinished = join(folder, f".{uuid.uuid4().hex}.tmp")
    try:
        with create(unfinished) as file:
            yield file
            if local:
                file.flush()
                os.fsync(file.fileno())
        if local:
            with suppress(FileNotFoundError):
                shutil.copymode(path, unfinished)
            os.replace(unfinished, path)
        else:
            file_systems().rename([unfinished], [path])
    except BaseException:
        with suppress(OSError):
            if local:
                os.remove(unfinished)
            else:
                file_systems().delete([unfinished])
        raise
