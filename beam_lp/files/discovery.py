"""The files that a command is given: patterns, pipes, partitioned folders and tables."""

import functools
import os
import shutil
import sys
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from itertools import chain
from typing import Any, NamedTuple

from beam_lp.files import listing, partition_folders, paths
from beam_lp.files.databases import addresses, opening
from beam_lp.files.errors import InputError, naming
from beam_lp.files.formats.typed_files import TypedSource
from beam_lp.files.request import ConstantColumn, Request
from beam_lp.files.table_formats import DeltaFiles, Table, delta_files, table_at, table_of
from beam_lp.files.temporary_folder import TemporaryFolder

STANDARD_INPUT = "-"
REPEATED = "it is given, and counted, more than once"

_HIDDEN = "files or folders whose names begin with _ were left out"


class File(NamedTuple):
    """What the user calls a file, and where a worker finds it."""

    name: str
    path: str
    constants: tuple[ConstantColumn, ...] = ()
    note: str | None = None
    left_out: str | None = None  # What its pattern skipped, in words for a verdict.
    options: Mapping[str, Any] = {}  # Those of `FileOptions` that hold for it alone.
    source: Callable[[Request], TypedSource] | None = None  # For a table that is no file.
    changelog: str | None = None  # The format of the change feed that it is a part of.


def find(patterns: Sequence[str], temporary: TemporaryFolder) -> list[File]:
    """The files in order. A pipe is copied first, so that it can be cut, and read again."""
    files = []
    for pattern in patterns:
        name = "standard input" if pattern == STANDARD_INPUT else pattern
        with naming(name):
            if addresses.is_address(pattern):
                raise InputError("it is a database's table: beam-lp sketch makes a sketch of one")
            if pattern == STANDARD_INPUT or paths.is_stream(pattern):
                files.append(File(name, _copied(pattern, temporary.new_path())))
            else:
                names = listing.existing(pattern).files
                files += [File(path, paths.absolute(path)) for path in names]
    return files


def find_data(
    patterns: Sequence[str], temporary: TemporaryFolder, changes: bool = False
) -> list[File]:
    """Like `find`, but adds the partition columns, and gives a Delta table's newest files.

    With `changes`, it gives a Delta table's change data feed, if that has one.
    """
    find_table = functools.cache(table_at)
    # Each table's log is read once, so that all patterns see one version of it.
    newest = functools.cache(lambda table: delta_files(table, temporary, changes))
    found: list[File] = []
    roots = []
    for pattern in patterns:
        if pattern == STANDARD_INPUT or paths.is_stream(pattern):
            found += find([pattern], temporary)
            continue
        with naming(pattern):
            if addresses.is_address(pattern):
                path, source = opening.opened(pattern, temporary.kept_open)
                found.append(File(pattern, path, source=source))
                continue
            if table := find_table(paths.absolute(pattern).rstrip("/")):
                constants, is_copy = newest(table)
                for path, columns in constants.items():
                    below = "" if is_copy else path[len(table.root) :]
                    found.append(File(pattern.rstrip("/") + below, path, columns))
                roots.append(table.root)
                continue
            listed = listing.existing(pattern)
            roots.append(listing.fixed_folder(pattern, listed.files))
            tables = [(name, table_of(paths.absolute(name), find_table)) for name in listed.files]
            files = _live_files(tables, newest, is_alone=list(patterns) == listed.files)
            if files and (hidden := listed.skipped_data()):
                note = f"leaving out {hidden} beside it, since a name in that path begins with _"
                files = [file._replace(left_out=_HIDDEN) for file in files]  # Some may be empty.
                files[0] = files[0]._replace(note=note)
            found += files
    root = "/".join(os.path.commonprefix([folder.split("/") for folder in roots]))  # noqa: RUF071
    return [
        file
        if file.constants or file.source or file.path.startswith(temporary.folder)
        else file._replace(constants=partition_folders.constants_of(file.path, root))
        for file in found
    ]


def _live_files(
    tables: list[tuple[str, Table | None]], newest: Callable[[Table], DeltaFiles], is_alone: bool
) -> list[File]:
    """Takes each name with its table, and drops the files that the newest version has replaced."""
    outside, by_table = [], defaultdict[Table, list[File]](list)
    for name, table in tables:
        file = File(name, paths.absolute(name))
        if table is None or name.endswith(".blp"):
            outside.append(file)
        elif is_alone:
            note = f"it lies in a table in the {table.format} format, and may hold replaced rows"
            outside.append(file._replace(note=note))
        else:
            constants, is_copy = newest(table)
            if is_copy:
                raise InputError(
                    f"{table.root} is a Delta table that can be read only whole: give that folder"
                )
            if file.path in constants:
                by_table[table].append(file._replace(constants=constants[file.path]))
    return list(chain(outside, *by_table.values()))


def _copied(pattern: str, path: str) -> str:
    stream = sys.stdin.buffer if pattern == STANDARD_INPUT else open(pattern, "rb")  # noqa: SIM115
    if stream.closed:
        raise ValueError("it can be given only once")
    with stream, paths.create(path) as copy:
        shutil.copyfileobj(stream, copy, 1 << 20)
    return path


def check_outputs(files: Sequence[File], *outputs: str | None) -> None:
    """Raises ValueError if an output is a folder, one of the inputs, or another output."""
    taken = {paths.resolved(file.path) for file in files}
    for output in [path for path in outputs if path is not None]:
        if not output or paths.is_folder(output):
            raise ValueError(f"{output or 'an output'}: give a file's name, not a folder's")
        if paths.resolved(output) in taken and not paths.is_stream(output):
            raise ValueError(f"{output}: it would replace a file that this command uses")
        taken.add(paths.resolved(output))


def repeated(files: Sequence[File]) -> list[str]:
    """The names of those that are given more than once."""
    places = [file.name if file.source else paths.resolved(file.path) for file in files]
    counts = Counter(places)
    return [
        file.name for file, place in zip(files, places, strict=True) if counts.pop(place, 1) > 1
    ]
