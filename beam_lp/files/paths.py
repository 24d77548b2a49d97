"""Finding, opening and replacing files. Reading a local one does not load Beam."""

import glob
import os
import re
import shutil
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from fnmatch import fnmatch, fnmatchcase
from typing import Any

from beam_lp.files.errors import InputError

NameTest = Callable[[str], bool]

_DATA_NAME = re.compile(r"\.(csv|tsv|jsonl|ndjson|parquet)(\.(gz|zst|bz2))?$", re.IGNORECASE)
_WILDCARD = re.compile(r"[*?\[]")


def _is_hidden(name: str) -> bool:
    """Such as files still being written, and Spark's _SUCCESS; but not a partition like _day=1."""
    return name.startswith(".") or (name.startswith("_") and "=" not in name)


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
    return glob.escape(path)


def make_folder(path: str) -> None:
    os.makedirs(path, exist_ok=True)


def files_in(pattern: str, is_hidden: NameTest = _is_hidden) -> list[str]:
    """A file, those in a folder at any depth, or those that a pattern matches: in order."""
    if not is_local(pattern):
        return _remote_files(pattern, is_hidden)
    # A name that exists is itself, even if it looks like a pattern.
    found = [pattern] if os.path.exists(pattern) else sorted(glob.glob(pattern, recursive=True))
    files = []
    for path in found:
        if path == pattern or _is_wanted(path, pattern, is_hidden):
            files += _walk(path, is_hidden) if os.path.isdir(path) else [path]
    return list(dict.fromkeys(files))  # `**` matches a folder, and also what is in it.


def _walk(folder: str, is_hidden: NameTest) -> list[str]:
    with os.scandir(folder) as entries:
        listed = sorted((own.path, own.is_dir()) for own in entries if not is_hidden(own.name))
    return [
        own
        for path, is_folder in listed
        for own in (_walk(path, is_hidden) if is_folder else [path])
    ]


def _is_wanted(path: str, pattern: str, is_hidden: NameTest) -> bool:
    """A hidden name, of a file or of a folder, is matched only by one that begins like it."""
    found, named = (
        [name for name in own.replace(os.sep, "/").split("/") if is_hidden(name)]
        for own in (path, pattern)
    )
    return all(any(fnmatch(name, own) for own in named) for name in found)


def _remote_files(pattern: str, is_hidden: NameTest) -> list[str]:
    """The files that the pattern would give on a local disk. Beam's own patterns differ."""
    is_bucket = "/" not in pattern.partition("://")[2]
    is_plain = not _WILDCARD.search(pattern)
    if is_plain and not (is_bucket or pattern.endswith("/")) and file_systems().exists(pattern):
        return [pattern]
    folder = pattern.rstrip("/") + "/"
    listed = _objects(folder if is_plain else _WILDCARD.split(pattern)[0])
    if pattern in listed:  # A name that exists is itself, even if it looks like a pattern.
        return [pattern]
    if within := [path for path in listed if path.startswith(folder)]:
        return [path for path in within if not any(map(is_hidden, path[len(folder) :].split("/")))]
    wanted = pattern.rstrip("/").split("/") + ["*"] * pattern.endswith("/")
    return [path for path in listed if _matches(path.split("/"), wanted, is_hidden)]


def _objects(prefix: str, most: int | None = None) -> list[str]:
    found = file_systems().match([prefix + "**"], [most])[0].metadata_list
    names = [file.path for file in found if not file.path.endswith("/")]
    return sorted(names, key=lambda path: path.split("/"))


def _matches(names: list[str], pattern: list[str], is_hidden: NameTest) -> bool:
    """Whether a file matches, or lies in a folder that does. Both are split at their slashes."""
    if not pattern:
        return not any(map(is_hidden, names))
    if not names:
        return False
    if pattern[0] == "**":
        is_passed = not is_hidden(names[0]) and _matches(names[1:], pattern, is_hidden)
        return is_passed or _matches(names, pattern[1:], is_hidden)
    is_shown = not is_hidden(names[0]) or is_hidden(pattern[0])
    return (
        is_shown
        and fnmatchcase(names[0], pattern[0])
        and _matches(names[1:], pattern[1:], is_hidden)
    )


def hidden_data(pattern: str, found: list[str]) -> list[str]:
    """The files that look like data, and that a pattern leaves out for a name beginning with _."""

    def is_hidden(name: str) -> bool:
        return name.startswith(".") or name == "_delta_log"

    known = set(found)
    with suppress(OSError):
        every = files_in(pattern, is_hidden)
        return [path for path in every if path not in known and _DATA_NAME.search(path)]
    return []


def has_file(folder: str, suffix: str = "") -> bool:
    """Whether a folder has a file with such a name. One that cannot be listed has none."""
    with suppress(OSError):
        if is_local(folder):
            return any(name.endswith(suffix) for name in os.listdir(folder))
        names = _objects(folder + "/", None if suffix else 2)
        return any(name.startswith(folder + "/") and name.endswith(suffix) for name in names)
    return False


def folders_of(path: str) -> list[str]:
    """Those that an absolute path lies in, from the outermost."""
    start = 0 if is_local(path) else path.index("://") + 3
    path = path.replace(os.sep, "/")
    return [path[:at] for at, letter in enumerate(path) if letter == "/" and at > start]


def fixed_folder(pattern: str, found: list[str]) -> str:
    """The absolute folder that a pattern spells out in full, given the files that it matches."""
    folder = pattern.rstrip("/")
    if found == [pattern]:
        folder = pattern.rpartition("/")[0]
    elif not all(path.startswith(folder + "/") for path in found):
        folder = _WILDCARD.split(pattern)[0].rpartition("/")[0]
    return absolute(folder or ("/" if pattern.startswith("/") else ".")).replace(os.sep, "/")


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
