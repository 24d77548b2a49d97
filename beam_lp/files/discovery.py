"""The files that a command is given: patterns, pipes, partitioned folders and tables."""

import os
import shutil
import sys
from collections import Counter
from collections.abc import Sequence
from itertools import takewhile
from typing import NamedTuple

from beam_lp.files import listing, partition_folders, paths, table_formats
from beam_lp.files.errors import InputError, naming
from beam_lp.files.request import ConstantColumn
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
    left_out: str | None = None  # What its pattern passed over, in words for a verdict.


def find(patterns: Sequence[str], temporary: TemporaryFolder) -> list[File]:
    """The files in order. A pipe is copied first, so that it can be cut, and read again."""
    files = []
    for pattern in patterns:
        name = "standard input" if pattern == STANDARD_INPUT else pattern
        with naming(name):
            if pattern == STANDARD_INPUT or paths.is_stream(pattern):
                files.append(File(name, _copied(pattern, temporary.new_path())))
            else:
                names = listing.existing(pattern).files
                files += [File(path, paths.absolute(path)) for path in names]
    return files


def find_data(patterns: Sequence[str], temporary: TemporaryFolder) -> list[File]:
    """The same for data: files have their folders' columns, and a Delta table its newest files."""
    finder, delta = table_formats.TableFinder(), _DeltaTables(temporary)
    found: list[File] = []
    roots = []
    for pattern in patterns:
        if pattern == STANDARD_INPUT or paths.is_stream(pattern):
            found += find([pattern], temporary)
            continue
        with naming(pattern):
            if table := finder.table_at(paths.absolute(pattern).rstrip("/")):
                found += delta.files(table, pattern.rstrip("/"), None)
                roots.append(table.root)
                continue
            listed = listing.existing(pattern)
            names = listed.files
            roots.append(listing.fixed_folder(pattern, names))
            is_lone_file = list(patterns) == names
            files = _outside_or_in_tables(names, finder, delta, is_lone_file)
            if files and (hidden := listed.skipped_data()):
                note = f"leaving out {hidden} beside it, since a name in that path begins with _"
                files = [file._replace(left_out=_HIDDEN) for file in files]  # Some may be empty.
                files[0] = files[0]._replace(note=note)
            found += files
    root = _common_folder(roots)
    return [
        file
        if file.constants or file.path.startswith(temporary.folder)
        else file._replace(constants=partition_folders.constants_of(file.path, root))
        for file in found
    ]


def _common_folder(folders: list[str]) -> str:
    levels = zip(*[folder.split("/") for folder in folders], strict=False)
    return "/".join(names[0] for names in takewhile(lambda names: len(set(names)) == 1, levels))


def _outside_or_in_tables(
    names: list[str], finder: table_formats.TableFinder, delta: "_DeltaTables", is_lone_file: bool
) -> list[File]:
    files = []
    by_table: dict[table_formats.Table, list[File]] = {}
    for name in names:
        file = File(name, paths.absolute(name))
        table = finder.table_of(file.path)
        if table is None or name.endswith(".blp"):
            files.append(file)
        elif is_lone_file:
            note = f"it lies in a table in the {table.format} format, and may hold replaced rows"
            files.append(file._replace(note=note))
        else:
            by_table.setdefault(table, []).append(file)
    for table, own in by_table.items():
        files += delta.files(table, table.root, own)
    return files


class _DeltaTables:
    """Each table's log is read once, so that all patterns see one version of it."""

    def __init__(self, temporary: TemporaryFolder) -> None:
        self._temporary = temporary
        self._known: dict[str, table_formats.DeltaFiles] = {}

    def files(
        self, table: table_formats.Table, name: str, matched: list[File] | None
    ) -> list[File]:
        """The files that count: all of them, or those among some that a pattern matched."""
        if table.format != table_formats.DELTA:
            raise table.refusal()
        if table.root not in self._known:
            self._known[table.root] = table_formats.delta_files(table.root, self._temporary)
        constants, is_copy = self._known[table.root]
        if matched is not None and is_copy:
            raise InputError(
                f"{table.root} is a Delta table that can be read only whole: give that folder"
            )
        if matched is not None:
            live = [file for file in matched if file.path in constants]
            return [file._replace(constants=constants[file.path]) for file in live]
        return [
            File(name if is_copy else name + path[len(table.root) :], path, own)
            for path, own in constants.items()
        ]


def _copied(pattern: str, path: str) -> str:
    stream = sys.stdin.buffer if pattern == STANDARD_INPUT else open(pattern, "rb")  # noqa: SIM115
    if stream.closed:
        raise ValueError("it can be given only once")
    with stream, paths.create(path) as copy:
        shutil.copyfileobj(stream, copy, 1 << 20)
    return path


def check_outputs(files: Sequence[File], *outputs: str | None) -> None:
    """Raises ValueError if an output is a folder, one of the inputs, or another output."""
    taken = {_identity(file.path) for file in files}
    for output in [own for own in outputs if own is not None]:
        if not output or output.endswith("/") or os.path.isdir(output):
            raise ValueError(f"{output or 'an output'}: give a file's name, not a folder's")
        if _identity(output) in taken and not paths.is_stream(output):
            raise ValueError(f"{output}: it would replace a file that this command uses")
        taken.add(_identity(output))


def repeated(files: Sequence[File]) -> list[str]:
    """The names of those that are given more than once."""
    counts = Counter(_identity(file.path) for file in files)
    return [file.name for file in files if counts.pop(_identity(file.path), 1) > 1]


def _identity(path: str) -> str:
    return os.path.realpath(path) if paths.is_local(path) else path
