"""The files that a path or a pattern stands for, by the same rules on a disk and in a bucket.

A folder is read at any depth, and `**` in a pattern spans folders. Files and folders whose names
begin with `.` or `_` are left out, unless a pattern names them or the name is a partition's, like
`_day=1`. If that skips what looks like a table, a note and the verdict say so. An empty file has no
rows, and a file that is given twice is counted twice. Both get a note. Standard input and pipes are
first copied to a temporary file.
"""

import glob
import os
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from fnmatch import fnmatch, fnmatchcase
from typing import NamedTuple

from beam_lp.files import paths
from beam_lp.files.buckets import objects
from beam_lp.files.errors import InputError

NameTest = Callable[[str], bool]

_DATA_NAME = re.compile(
    r"\.(csv|tsv|jsonl|ndjson|parquet|avro|orc|feather|arrows?|ipc|xls[xmb]?|ods|zip)"
    r"(\.(gz|zst|bz2|xz))?$",
    re.IGNORECASE,
)
_WILDCARD = re.compile(r"[*?\[]")


def _is_hidden(name: str) -> bool:
    """Such as files still being written, and Spark's _SUCCESS; but not a partition like _day=1."""
    return name.startswith(".") or (name.startswith("_") and "=" not in name)


def _is_never_data(name: str) -> bool:
    """The hidden names that the user need not be told of."""
    return name.startswith(".") or name == "_delta_log"


class Listing(NamedTuple):
    files: list[str]
    skipped: list[str]  # Files, and unopened folders, left out for a name that begins with _.

    def skipped_data(self) -> str | None:
        """The first file among the skipped that is named like data."""
        listed = set(self.files)
        for skipped in self.skipped:
            with suppress(OSError):
                for path in _walk(skipped, os.path.isdir(skipped), _is_never_data, []):
                    if path not in listed and _DATA_NAME.search(path):
                        return path
        return None


def has_wildcard(pattern: str) -> bool:
    """A local name that exists is itself, even if it looks like a pattern."""
    return bool(_WILDCARD.search(pattern)) and not os.path.exists(pattern)


def files_in(pattern: str) -> list[str]:
    """A file, those in a folder at any depth, or those that a pattern matches: in order."""
    return _listing(pattern).files


def existing(pattern: str) -> Listing:
    """The same files, and what was skipped beside them. It is an error if there are none."""
    listing = _listing(pattern)
    if not listing.files:
        is_folder = os.path.isdir(pattern)
        raise InputError("the folder has no files" if is_folder else "there is no such file")
    return listing


def _listing(pattern: str) -> Listing:
    if not paths.is_local(pattern):
        return _remote_listing(pattern)
    matches = [pattern] if os.path.exists(pattern) else sorted(glob.glob(pattern, recursive=True))
    files: list[str] = []
    skipped: list[str] = []
    for path in matches:
        may_be_data = _is_wanted(path, pattern, _is_never_data) or path == pattern
        if _is_wanted(path, pattern, _is_hidden) or path == pattern:
            files += _walk(path, os.path.isdir(path), _is_hidden, skipped if may_be_data else [])
        elif may_be_data:
            skipped.append(path)
    return Listing(list(dict.fromkeys(files)), skipped)  # `**` matches a folder and its files too.


def _walk(path: str, is_folder: bool, is_hidden: NameTest, skipped: list[str]) -> Iterator[str]:
    """The files at or below a path. Hidden names that may hold data are added to `skipped`."""
    if not is_folder:
        yield path
        return
    for entry in sorted(os.scandir(path), key=lambda entry: entry.name):
        if not is_hidden(entry.name):
            yield from _walk(entry.path, entry.is_dir(), is_hidden, skipped)
        elif not _is_never_data(entry.name):
            skipped.append(entry.path)


def _is_wanted(path: str, pattern: str, is_hidden: NameTest) -> bool:
    """A hidden name, of a file or of a folder, is matched only by one that begins like it."""
    found, named = (
        [name for name in text.replace(os.sep, "/").split("/") if is_hidden(name)]
        for text in (path, pattern)
    )
    return all(any(fnmatch(name, wanted) for wanted in named) for name in found)


def _remote_listing(pattern: str) -> Listing:
    """The files that the pattern would give on a local disk. Beam's own patterns differ."""
    is_plain = not has_wildcard(pattern)
    if is_plain and objects.exists(pattern):
        return Listing([pattern], [])
    folder = pattern.rstrip("/") + "/"
    listed = _objects(folder if is_plain else _WILDCARD.split(pattern)[0])
    if pattern in listed:  # A name that exists is itself, even if it looks like a pattern.
        return Listing([pattern], [])
    if within := [path for path in listed if path.startswith(folder)]:
        listed, start, wanted = within, len(folder), []
    else:
        start, wanted = 0, (folder + "*" if pattern.endswith("/") else pattern).split("/")
    files, skipped = [], []
    for path in listed:
        if _matches(path[start:].split("/"), wanted, _is_hidden):
            files.append(path)
        elif _matches(path[start:].split("/"), wanted, _is_never_data):
            skipped.append(path)
    return Listing(files, skipped)


def _objects(prefix: str, most: int | None = None) -> list[str]:
    """The files whose paths begin so, in the order in which a local folder is walked."""
    names = [path for path in objects.paths_from(prefix, most) if not path.endswith("/")]
    return sorted(names, key=lambda path: path.split("/"))


def _matches(names: list[str], pattern: list[str], is_hidden: NameTest) -> bool:
    """Whether a file matches, or lies in a folder that does. Both are split at their slashes."""
    if not pattern:
        return not any(map(is_hidden, names))
    if not names:
        return False
    if pattern[0] == "**":
        is_spanned = not is_hidden(names[0]) and _matches(names[1:], pattern, is_hidden)
        return is_spanned or _matches(names, pattern[1:], is_hidden)
    is_shown = not is_hidden(names[0]) or is_hidden(pattern[0])
    return (
        is_shown
        and fnmatchcase(names[0], pattern[0])
        and _matches(names[1:], pattern[1:], is_hidden)
    )


def has_file(folder: str, suffix: str) -> bool:
    """Whether a folder has a file with such a name. One that is missing or forbidden has none."""
    with suppress(OSError):
        if paths.is_local(folder):
            return any(name.endswith(suffix) for name in os.listdir(folder))
        names = _objects(folder + "/", None if suffix else 2)
        return any(name.startswith(folder + "/") and name.endswith(suffix) for name in names)
    return False


def fixed_folder(pattern: str, found: list[str]) -> str:
    """The absolute folder that a pattern spells out in full, given the files that it matches."""
    folder = pattern.rstrip("/")
    if found == [pattern]:
        folder = pattern.rpartition("/")[0]
    elif not all(path.startswith(folder + "/") for path in found):
        folder = _WILDCARD.split(pattern)[0].rpartition("/")[0]
    return paths.absolute(folder or ("/" if pattern.startswith("/") else ".")).replace(os.sep, "/")
