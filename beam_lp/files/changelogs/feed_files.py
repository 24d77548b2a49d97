"""Finding the feeds among a command's files, and checking that their columns can be used."""

from collections.abc import Mapping, Sequence
from decimal import Decimal

from beam_lp.files import paths
from beam_lp.files.changelogs import untyped_cells
from beam_lp.files.changelogs.copies import Copier
from beam_lp.files.changelogs.debezium import Wanted
from beam_lp.files.changelogs.feed import FeedOptions
from beam_lp.files.changelogs.message_files import has_messages
from beam_lp.files.changelogs.source import FeedSource
from beam_lp.files.discovery import File
from beam_lp.files.errors import InputError, attempting, naming
from beam_lp.files.formats.source import Source, no_progress
from beam_lp.files.inputs import Inputs
from beam_lp.files.parsing.cells import cell_text
from beam_lp.files.progress import Progress
from beam_lp.files.request import CHANGE, FileOptions, Request
from beam_lp.files.temporary_folder import TemporaryFolder
from beam_lp.reconciling import value_types
from beam_lp.reconciling.value_types import ValueType

_MOST_TRIED = 10  # Of a side's files, to tell whether it is a feed.
_SAMPLE = 200
_NO_FEED = {
    "debezium": "has Debezium's messages, one on each line, with op, before and after",
    "delta": f"has the column {CHANGE}, or is a Delta table with delta.enableChangeDataFeed",
}


class FeedFiles:
    """It keeps each copy, since a command may plan its files in several ways."""

    def __init__(
        self, options: FeedOptions, wanted: Wanted, folder: TemporaryFolder, collects: bool
    ) -> None:
        self._options, self._wanted = options, wanted
        self._folder, self._collects = folder, collects
        self._copies: dict[object, tuple[list[File], list[str]]] = {}

    def prepared(
        self, sides: list[list[File]], request: Request, progress: Progress
    ) -> tuple[list[list[File]], list[str]]:
        """The sides, of which those that are feeds can now be read, and notes on them."""
        are_feeds = [self._is_feed(files, request.options) for files in sides]
        if not any(are_feeds) and any(sides):
            form = self._options.format
            raise InputError(f"--changelog {form} is given, but no input {_NO_FEED[form]}")
        prepared, notes = [], []
        for files, is_feed in zip(sides, are_feeds, strict=True):
            if is_feed and self._options.format == "delta":
                files = [file._replace(changelog="delta") for file in files]
            elif is_feed:
                files, of_feed = self._copied(files, request, progress)
                notes += [f"{files[0].name}: {note}" for note in of_feed]
            prepared.append(files)
        return prepared, notes

    def _is_feed(self, files: list[File], options: FileOptions) -> bool:
        if self._options.format == "debezium":
            return any(has_messages(file, options) for file in files[:_MOST_TRIED])
        with attempting():
            return bool(Inputs(files[:_MOST_TRIED], Request((CHANGE,), options=options)).sources)
        return False

    def _copied(
        self, files: list[File], request: Request, progress: Progress
    ) -> tuple[list[File], list[str]]:
        names = None if request.key is None else (*request.key, *request.extras)
        wanted = self._wanted._replace(table=self._options.table, names=names)
        key = tuple(file.path for file in files), wanted
        if key not in self._copies:
            for file in files:
                if file.source:
                    raise InputError(f"{file.name}: it is a table, and no file of messages")
                with naming(file.name), paths.open_to_read(file.path) as opened:
                    progress.expect(opened.seek(0, 2))
            copier = Copier(self._options, self._folder, self._collects)
            self._copies[key] = copier.copied(files, request.options, wanted, progress.advance)
        return self._copies[key]


def check_encodings(planned: Sequence[Inputs], is_stored: bool) -> None:
    """Refuses a column of a feed without schemas, where its encoding would give a wrong answer."""
    for side, inputs in enumerate(planned):
        if not (inputs.sources and isinstance(source := inputs.sources[0][1], FeedSource)):
            continue
        kinds = _kinds_asked_for(source, inputs.request)
        if is_stored:
            kinds = dict.fromkeys(inputs.key_names()) | kinds
        for other in [*planned[:side], *planned[side + 1 :]] if source.forms else ():
            names = other.key_names() if inputs.request.key is None else inputs.key_names()
            kinds = dict(zip(names, _kinds_in(other), strict=False)) | kinds
        check_kinds(inputs, kinds)


def _kinds_asked_for(source: Source, request: Request) -> dict[str, ValueType | None]:
    """By column, the types that an amount and the conditions call for."""
    extras = source.names[len(source.names) - len(request.extras) :]
    kinds: dict[str, ValueType | None] = {}
    for place, condition in zip(request.where_places, request.where, strict=True):
        if isinstance(condition.values[0], Decimal):
            kinds[extras[place]] = value_types.NUMBER
        elif isinstance(condition.values[0], float):
            kinds[extras[place]] = value_types.TIMESTAMP
    if request.delta is not None:
        kinds[extras[0]] = value_types.NUMBER
    return kinds


def check_kinds(inputs: Inputs, kinds: Mapping[str, ValueType | None]) -> None:
    for name, source in inputs.sources[:1]:
        for column, forms in source.forms.items() if isinstance(source, FeedSource) else ():
            if column in kinds and (why := untyped_cells.problem(column, forms, kinds[column])):
                raise InputError(f"{name}: {why}")


def _kinds_in(inputs: Inputs) -> list[ValueType | None]:
    """Of a side's columns: as they are declared, or as its first rows suggest."""
    if not inputs.sources:
        return []
    name, source = inputs.sources[0]
    with naming(name):
        rows = next((each for each in source.rows(0, None, no_progress) if len(each.places)), None)
    kinds: list[ValueType | None] = []
    for place, declared in enumerate(source.types):
        kind = None if declared is None else value_types.of_arrow(declared)
        if kind in (None, value_types.TEXT) and rows:
            cells = source.with_constants(rows)[place].drop_null()[:_SAMPLE]
            kind = untyped_cells.kind_of_texts(cell_text(cells, row) for row in range(len(cells)))
        kinds.append(kind or value_types.TEXT)
    return kinds


def note_if_feed(inputs: Inputs) -> list[str]:
    """For a command without --changelog."""
    for name, source in inputs.sources[:1]:
        columns = {
            each.removeprefix("payload.") for each in (*source.names, *source.projection.unused)
        }
        if CHANGE in columns or {"op", "source.connector"} <= columns:
            form = "delta" if CHANGE in columns else "debezium"
            return [f"{name}: it looks like a change feed, which --changelog {form} would add up"]
    return []
