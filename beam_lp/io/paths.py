"""Finding, opening and replacing files. Reading a local one does not load Beam."""

import glob
import os
import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from fnmatch import fnmatch
from typing import Any

from beam_lp.io.errors import InputError

_HIDDEN = (".", "_")  # Such as files still being written, and Spark's _SUCCESS.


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


def file_systems() -> Any:
    from apache_beam.io.filesystems import FileSystems

    return FileSystems


def join(folder: str, name: str) -> str:
    return os.path.join(folder, name) if is_local(folder) else f"{folder.rstrip('/')}/{name}"


def literal(path: str) -> str:
    """A path as part of a pattern."""
    return glob.escape(path) if is_local(path) else path


def make_folder(path: str) -> None:
    os.makedirs(path, exist_ok=True)


def files_in(pattern: str) -> list[str]:
    """A file, those in a folder at any depth, or those that a pattern matches: in order."""
    if not is_local(pattern):
        return _remote_files(pattern)
    # A name that exists is itself, even if it looks like a pattern.
    found = [pattern] if os.path.exists(pattern) else sorted(glob.glob(pattern, recursive=True))
    files = []
    for path in found:
        if path == pattern or _is_wanted(path, pattern):
            files += _walk(path) if os.path.isdir(path) else [path]
    return list(dict.fromkeys(files))  # `**` matches a folder, and also what is in it.


def _walk(folder: str) -> list[str]:
    with os.scandir(folder) as entries:
        listed = sorted((own.path, own.is_dir()) for own in entries if own.name[0] not in _HIDDEN)
    return [own for path, is_folder in listed for own in (_walk(path) if is_folder else [path])]


def _is_wanted(path: str, pattern: str) -> bool:
    """A hidden name, of a file or of a folder, is matched only by one that begins like it."""
    found, named = (
        [name for name in own.replace(os.sep, "/").split("/") if name.startswith(_HIDDEN)]
        for own in (path, pattern)
    )
    return all(any(fnmatch(name, own) for own in named) for name in found)


def _remote_files(pattern: str) -> list[str]:
    def match(own: str) -> list[str]:
        found = file_systems().match([own])[0].metadata_list
        return sorted(file.path for file in found if not file.path.endswith("/"))

    if not pattern.endswith("/") and (found := match(pattern)):
        return [path for path in found if path == pattern or _is_wanted(path, pattern)]
    folder = pattern.rstrip("/") + "/"
    return [
        path for path in match(folder + "**") if not re.search("(^|/)[._]", path[len(folder) :])
    ]


def existing(pattern: str) -> list[str]:
    """Like `files_in`, but none is an error."""
    if files := files_in(pattern):
        return files
    raise InputError(
        "the folder has no files" if os.path.isdir(pattern) else "there is no such file"
    )


def has_content(path: str) -> bool:
    """Whether it is a file that is not empty."""
    if not (os.path.isfile(path) if is_local(path) else file_systems().exists(path)):
        return False
    with open_to_read(path) as file:
        return bool(file.read(1))


def open_to_read(path: str) -> Any:
    """A file's bytes as they are, whatever its name says."""
    if is_local(path):
        return open(path, "rb")
    return file_systems().open(path, compression_type="uncompressed")


def create(path: str) -> Any:
    return file_systems().create(absolute(path), compression_type="uncompressed")


@contextmanager
def replacing(path: str) -> Iterator[Any]:
    """A file to write, which takes the place of `path` only when it is whole."""
    if is_stream(path):
        with open(path, "wb") as file:
            yield file
        return
    path = os.path.realpath(path) if is_local(path) else path  # A link stays a link.
    unfinished = join(file_systems().split(path)[0], f".{uuid.uuid4().hex}.tmp")
    try:
        with create(unfinished) as file:
            yield file
            if is_local(path):
                file.flush()
                os.fsync(file.fileno())
        if is_local(path):
            with suppress(FileNotFoundError):
                shutil.copymode(path, unfinished)
            os.replace(unfinished, path)  # Beam's rename will not replace a file on Windows.
        else:
            file_systems().rename([unfinished], [path])
    except BaseException:
        with suppress(OSError):
            file_systems().delete([unfinished])
        raise
