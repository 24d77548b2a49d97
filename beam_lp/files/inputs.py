"""A command's files, inspected and ready to be read."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

from beam_lp.core.names import listed
from beam_lp.files import later_fields
from beam_lp.files.discovery import REPEATED, File, repeated
from beam_lp.files.errors import (
    DifferentColumnsError,
    InputError,
    TemporaryInputError,
    attempting,
    naming,
)
from beam_lp.files.formats.csv_files import CsvSource
from beam_lp.files.formats.detection import detect_source, with_typed_notation
from beam_lp.files.formats.line_files import LineSource
from beam_lp.files.formats.source import FieldPath, Source
from beam_lp.files.formats.typed_files import LABELS, NUMBERS, TypedSource
from beam_lp.files.parsing.currencies import check_one_currency
from beam_lp.files.request import FIRST_RULES, Request
from beam_lp.kernels.cells import numbers

_Detected = Source | set[FieldPath] | None  # A set has JSON fields that an earlier file lacks.


class Inputs:
    """Files, with how each is to be read. Every header is checked here, before any work starts.

    Attributes:
        request: As given; for whole rows, with the columns of the first file.
        sources: (name, source) for each file that is not empty.
        notes: What the user should know of how they are read.
    """

    def __init__(self, files: Sequence[File], request: Request) -> None:
        self._files = files
        self._plan(replace(request, changelog=files[0].changelog if files else None))

    def replan(self, request: Request) -> None:
        """Inspects the files again. The first one tells the columns of a whole row."""
        self._plan(replace(request, row=None))

    def _plan(self, request: Request) -> None:
        files = self._files
        while True:
            found = self._detect_all(request)
            if not (new := {path for each in found if isinstance(each, set) for path in each}):
                break
            if request.row is not None:
                names = listed(sorted(map(".".join, new)))
                raise DifferentColumnsError(f"{files[0].name}: only it has the fields {names}")
            request = later_fields.widened(request, new, were_read=False)
        detected = [each for each in found if not isinstance(each, set)]
        self.sources: list[tuple[str, Source]] = []
        noted = {REPEATED: repeated(files)}
        for file, source in zip(files, detected, strict=True):
            if source:
                self.sources.append((file.name, source))
            notes = source.notes if source else ("it is empty",)
            for note in (*notes, file.note) if file.note else notes:
                noted.setdefault(note, []).append(file.name)
        self.notes = [f"{listed(names, 3, str)}: {note}" for note, names in noted.items() if names]

    def _detect_all(self, request: Request) -> list[_Detected]:
        self.request, files = request, self._files
        detected: list[_Detected] = []
        while request.key is None and self.request.row is None and len(detected) < len(files):
            detected.append(first := self._detect(files[len(detected)]))
            if isinstance(first, LineSource):
                break
            if isinstance(first, Source):
                self.request = replace(request, row=self.key_names(first))
        with ThreadPoolExecutor(8) as pool:  # In a bucket, most of the time is spent waiting.
            return detected + list(pool.map(self._detect, files[len(detected) :]))

    def _detect(self, file: File) -> _Detected:
        options = replace(self.request.options, **file.options)
        request = replace(self.request, options=options)
        with naming(file.name):
            try:
                source: Source | None
                if file.source:
                    source = with_typed_notation(file.source(request), request)
                else:
                    source = detect_source(file.path, request, file.constants)
            except later_fields.NewFieldsError as error:
                return error.paths
        if source and file.left_out:
            source = replace(source, left_out=(*source.left_out, file.left_out))
        return source and replace(source, cell_marks=_cell_marks(source, options.decimal_mark))

    def key_names(self, source: Source | None = None) -> tuple[str, ...]:
        """The key's columns, as a file calls them: by default the first."""
        source = source or (self.sources[0][1] if self.sources else None)
        return source.names[: len(source.names) - len(self.request.extras)] if source else ()


def _cell_marks(source: Source, given: str | None) -> int:
    """Sheets and JSON write their own numbers with a point. Semicolons hint at a decimal comma."""
    delimiter = source.delimiter_option if isinstance(source, CsvSource) else None
    if given == "," and delimiter:
        return numbers.COMMA
    if given == "," or (given is None and delimiter == ";"):
        return numbers.POINT | numbers.COMMA
    return numbers.POINT


def comparable_inputs(
    sides: Sequence[Sequence[File]], request: Request, compares: bool = True
) -> list[Inputs]:
    """The `Inputs` of each side, read so that their keys can be compared.

    An unnamed pandas index is part of a whole row if it holds data, and every file has one. Whole
    numbers there may be left over from filtering, so they count only in a comparison.
    """
    if request.key is not None or request.row is not None or request.rules == FIRST_RULES:
        return _in_turn(sides, request)
    with_index = request
    if request.options.index is None:
        with_index = replace(request, options=replace(request.options, index=True))
    try:
        inputs = _in_turn(sides, request)
    except TemporaryInputError:
        raise
    except InputError as error:
        # A CSV file's column with no name may be pandas' index, or come from a trailing delimiter.
        for other in (with_index, replace(request, keeps_trailing=False)):
            with attempting():
                return _in_turn(sides, other)
        constants = [column for files in sides for file in files for column in file.constants]
        has_partitions = any(not column.is_outer for column in constants)
        if isinstance(error, DifferentColumnsError) and has_partitions:
            raise InputError(f"{error}. --no-partitions leaves out the folders' columns") from None
        raise
    sources = [source for side in inputs for _, source in side.sources]
    unused = {source.unused_index for source in sources if isinstance(source, TypedSource)}
    if with_index != request and (LABELS in unused or (compares and NUMBERS in unused)):
        with attempting():
            return _in_turn(sides, with_index)
    return inputs


def matchable_inputs(
    sides: Sequence[Sequence[File]], request: Request, compares: bool, are_apart: bool
) -> list[Inputs]:
    """The same, but the sides' whole rows may have different columns. With `are_apart` they do."""
    if request.key is not None:
        return comparable_inputs(sides, request, compares)
    if not are_apart:
        with attempting():
            return comparable_inputs(sides, request, compares)
    inputs = [comparable_inputs([files], request, compares=False)[0] for files in sides]
    _check_together(inputs)
    return inputs


def _in_turn(sides: Sequence[Sequence[File]], request: Request) -> list[Inputs]:
    inputs = []
    for files in sides:
        inputs.append(Inputs(files, request))
        request = inputs[-1].request
        _check_together(inputs)
    return inputs


def _check_together(inputs: Sequence[Inputs]) -> None:
    sources = [named for side in inputs for named in side.sources]
    _check_one_kind(sources)
    check_one_currency({name: source.decimal_mark.currency for name, source in sources})


def _check_one_kind(sources: Sequence[tuple[str, Source]]) -> None:
    """A line and a row never have the same key."""
    names = {isinstance(source, LineSource): name for name, source in sources}
    if len(names) > 1:
        raise ValueError(
            f"{names[True]} would be read as plain lines, and {names[False]} as a table: "
            "give --format or --key"
        )
