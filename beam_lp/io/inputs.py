"""The files that a command is given: found, looked into, and ready to be read."""

import os
import shutil
import sys
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import NamedTuple

from beam_lp.io import paths
from beam_lp.io.errors import naming
from beam_lp.io.reading.formats import plan
from beam_lp.io.reading.line_files import LineSource
from beam_lp.io.reading.request import Request
from beam_lp.io.reading.source import Source
from beam_lp.io.scratch import Scratch

STANDARD_INPUT = "-"
REPEATED = "it is given, and counted, more than once"

_NAMES_IN_A_NOTE = 3


class File(NamedTuple):
    """What the user calls a file, and where a worker finds it."""

    name: str
    path: str


def find(patterns: Sequence[str], scratch: Scratch) -> list[File]:
    """The files in order. A pipe is copied first, so that it can be cut, and read again."""
    files = []
    for pattern in patterns:
        name = "standard input" if pattern == STANDARD_INPUT else pattern
        with naming(name):
            if pattern == STANDARD_INPUT or paths.is_stream(pattern):
                files.append(File(name, _copied(pattern, scratch.new_path())))
            else:
                files += [File(path, paths.absolute(path)) for path in paths.existing(pattern)]
    return files


def _copied(pattern: str, path: str) -> str:
    stream = sys.stdin.buffer if pattern == STANDARD_INPUT else open(pattern, "rb")  # noqa: SIM115
    if stream.closed:
        raise ValueError("it can be given only once")
    with stream, open(path, "wb") if paths.is_local(path) else paths.create(path) as copy:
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


class Inputs:
    """Files with a plan for each. Every header is checked here, before any work starts.

    Attributes:
        request: As given; for whole rows, with the columns of the first file.
        sources: (name, source) for each file that is not empty.
        notes: What the user should know of how they are read.
    """

    def __init__(self, files: Sequence[File], request: Request) -> None:
        self.request = request
        self.sources: list[tuple[str, Source]] = []
        planned: list[Source | None] = []
        while request.key is None and self.request.row is None and len(planned) < len(files):
            planned.append(first := self._plan(files[len(planned)]))
            if isinstance(first, LineSource):
                break
            if first:
                self.request = replace(request, row=self.key_names(first))
        with ThreadPoolExecutor(8) as pool:  # In a bucket, each look is a wait.
            planned += pool.map(self._plan, files[len(planned) :])
        names_by_note = {REPEATED: repeated(files)}
        for file, source in zip(files, planned, strict=True):
            self.sources += [(file.name, source)] if source else []
            for note in source.notes if source else ("it is empty",):
                names_by_note.setdefault(note, []).append(file.name)
        self.notes = [f"{_some(names)}: {note}" for note, names in names_by_note.items() if names]
        check_one_kind(self.sources)

    def _plan(self, file: File) -> Source | None:
        with naming(file.name):
            return plan(file.path, self.request)

    def key_names(self, source: Source | None = None) -> tuple[str, ...]:
        """The key's columns, as a file calls them: by default the first."""
        source = source or next((own for _, own in self.sources), None)
        return source.names[: len(source.names) - len(self.request.extras)] if source else ()


def check_one_kind(sources: Sequence[tuple[str, Source]]) -> None:
    """A line and a row never have the same key."""
    names = {isinstance(source, LineSource): name for name, source in sources}
    if len(names) > 1:
        raise ValueError(
            f"{names[True]} would be read as plain lines, and {names[False]} as a table: "
            "give --format or --key"
        )


def _some(names: list[str]) -> str:
    more = len(names) - _NAMES_IN_A_NOTE
    return ", ".join(names[:_NAMES_IN_A_NOTE]) + (f" and {more:,} more" if more > 0 else "")
