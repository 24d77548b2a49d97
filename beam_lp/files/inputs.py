"""A command's files, looked into and ready to be read."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace

from beam_lp.files.discovery import REPEATED, File, repeated
from beam_lp.files.errors import InputError, naming
from beam_lp.files.formats.detection import detect_source
from beam_lp.files.formats.line_files import LineSource
from beam_lp.files.formats.parquet_files import LABELS, NUMBERS, ParquetSource
from beam_lp.files.formats.source import Source
from beam_lp.files.request import FIRST_RULES, Request

_NAMES_IN_A_NOTE = 3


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
            notes = source.notes if source else ("it is empty",)
            for note in (*notes, file.note) if file.note else notes:
                names_by_note.setdefault(note, []).append(file.name)
        self.notes = [f"{_some(names)}: {note}" for note, names in names_by_note.items() if names]
        check_one_kind(self.sources)

    def _plan(self, file: File) -> Source | None:
        with naming(file.name):
            source = detect_source(file.path, self.request, file.constants)
        if source and file.left_out:
            return replace(source, left_out=(*source.left_out, file.left_out))
        return source

    def key_names(self, source: Source | None = None) -> tuple[str, ...]:
        """The key's columns, as a file calls them: by default the first."""
        source = source or next((own for _, own in self.sources), None)
        return source.names[: len(source.names) - len(self.request.extras)] if source else ()


def comparable_inputs(
    sides: Sequence[Sequence[File]], request: Request, compares: bool = True
) -> list[Inputs]:
    """Plans for inputs whose keys must be comparable.

    An unnamed pandas index is part of a whole row if it holds data, and every file has one. Whole
    numbers there may be left over from filtering, so they count only in a comparison.
    """
    if request.key is not None or request.row is not None or request.rules == FIRST_RULES:
        return _in_turn(sides, request)
    with_index = request
    if request.options.index is None:
        with_index = replace(request, options=replace(request.options, index=True))
    try:
        planned = _in_turn(sides, request)
    except InputError as error:
        # A CSV file's column with no name may be pandas' index, or come from a trailing delimiter.
        for other in (with_index, replace(request, keeps_trailing=False)):
            with suppress(InputError):
                return _in_turn(sides, other)
        constants = [own for files in sides for file in files for own in file.constants]
        if "Whole rows need" in str(error) and any(not own.is_outer for own in constants):
            raise InputError(f"{error}. --no-partitions leaves out the folders' columns") from None
        raise
    sources = [source for side in planned for _, source in side.sources]
    unused = {own.unused_index for own in sources if isinstance(own, ParquetSource)}
    if with_index != request and (LABELS in unused or (compares and NUMBERS in unused)):
        with suppress(InputError):
            return _in_turn(sides, with_index)
    return planned


def _in_turn(sides: Sequence[Sequence[File]], request: Request) -> list[Inputs]:
    planned = []
    for files in sides:
        planned.append(Inputs(files, request))
        request = planned[-1].request
    check_one_kind([own for side in planned for own in side.sources])
    return planned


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
