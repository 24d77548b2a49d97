"""One command's work on files: its inputs, its passes over them, and what became of the rows."""

import argparse
from collections import Counter
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import fields, replace
from typing import Any

import apache_beam as beam

from beam_lp.cli import output, runner, worker_location
from beam_lp.cli.groups import Groups, results_in
from beam_lp.cli.input_records import as_flags, following, recorded_file_options
from beam_lp.cli.options import flag_of
from beam_lp.cli.progress import showing_progress
from beam_lp.core.parameters import whole
from beam_lp.core.protocols import Sketch
from beam_lp.core.results import unnamed_fingerprints, with_names
from beam_lp.files import conditions, discovery, later_fields, paths
from beam_lp.files.bad_row_log import BadRowLog
from beam_lp.files.changelogs.debezium import Wanted
from beam_lp.files.changelogs.feed import FeedOptions
from beam_lp.files.changelogs.feed_files import FeedFiles, check_encodings, note_if_feed
from beam_lp.files.discovery import File
from beam_lp.files.errors import InputError, attempting, naming
from beam_lp.files.formats.json_files import JsonSource
from beam_lp.files.input_record import InputRecord
from beam_lp.files.inputs import Inputs, comparable_inputs, matchable_inputs
from beam_lp.files.progress import Progress
from beam_lp.files.request import FIRST_RULES, FileOptions, Request
from beam_lp.files.summary import Omissions, ReadSummary, notes_of, with_left_out
from beam_lp.files.temporary_folder import TemporaryFolder
from beam_lp.files.updates import Reader, read_split
from beam_lp.io.group_limit import OUT_OF_MEMORY, GroupLimit
from beam_lp.io.read_drawn_rows import ReadDrawnRows
from beam_lp.io.read_updates import ReadUpdates
from beam_lp.reports.as_html import keys_page
from beam_lp.reports.as_json import to_json
from beam_lp.sketches.drawn_keys import DrawnKeys
from beam_lp.transforms.build_sketch import BuildSketch
from beam_lp.transforms.steps.limits import MAX_BATCH_ELEMENT_BYTES
from beam_lp.transforms.steps.second_pass import find_names


def file_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The flags that say how files are written, as keywords for `FileOptions`."""
    return {field.name: getattr(arguments, field.name) for field in fields(FileOptions)}


def feed_options(arguments: argparse.Namespace) -> FeedOptions | None:
    """What the flags say of a change feed, if there is one."""
    given = {name: getattr(arguments, name) for name in ("table", "remember", "full_rows")}
    given = {
        name: value for name, value in given.items() if value is not None and value is not False
    }
    if arguments.changelog is None and given:
        raise ValueError(f"{flag_of(min(given))} needs --changelog")
    return arguments.changelog and FeedOptions(arguments.changelog, **given)


class Job(AbstractContextManager["Job"]):
    """Use it in a `with`, which ends by writing the bad rows and removing the temporary folder.

    Attributes:
        seed, decimals: As given, or their defaults. Set them before `plan`, to follow a sketch.
        has_primary_key: Set it before `plan`, so that leftover row numbers are no column.
        notes: For the user. The summary takes them over.
        summary: What became of the rows. It is set when the `with` ends without an error.
    """

    def __init__(self, arguments: argparse.Namespace) -> None:
        self._arguments, self._options = arguments, runner.pipeline_options(arguments.beam_flags)
        key = None if arguments.key is None else tuple(arguments.key)
        delta, decimals = getattr(arguments, "delta", None), getattr(arguments, "decimals", 0)
        where = tuple(each for text in arguments.where or () for each in conditions.parse(text))
        group, self._limit = tuple(getattr(arguments, "group_by", None) or ()), None
        if group:
            most = whole("max_groups", arguments.max_groups, 1, 10**12)
            self._limit = GroupLimit(most, holds_shuffle=runner.is_embedded(self._options))
        options = FileOptions(**file_options(arguments))
        feed = feed_options(arguments)
        self._request = Request(
            key, delta, options=options, group=group, where=where, is_signed=feed is not None
        )
        self.seed, self.decimals = arguments.seed or 0, 6 if decimals is None else decimals
        self.has_primary_key = False
        self.notes: list[str] = []
        self._logs: dict[Inputs, BadRowLog] = {}
        self._readers: dict[Inputs, Reader] = {}
        self._progress = Progress()
        parent = worker_location.temp_location(self._options)
        with naming(parent or "the folder for temporary files"):
            self._folder = TemporaryFolder(parent)
        ignored, key = (
            tuple(vars(arguments).get(name) or ()) for name in ("ignore", "primary_key")
        )
        wanted, collects = Wanted(ignored=ignored, primary_key=key), arguments.bad_rows is not None
        self._feeds = feed and FeedFiles(feed, wanted, self._folder, collects)

    def __exit__(self, error_type: object, *_: object) -> None:
        self._progress.error = self._progress.error or RuntimeError("the command has ended")
        with self._folder:
            if error_type is None:
                self.summary = self._summary()

    @property
    def has_deltas(self) -> bool:
        """Whether an update may be anything else than 1."""
        return self._request.delta is not None or self._request.is_signed

    @property
    def columns(self) -> dict[str, Any]:
        """The keywords by which a transform finds the updates in what `read` gives."""
        columns = {"key": "key", "delta": "delta" if self.has_deltas else None}
        return columns | {"group": "group"} if self._request.group else columns

    def form(self, transform: Any) -> Any:
        """A transform's `PerKey` if the rows are grouped, and otherwise its `Globally`."""
        return transform.PerKey if self._request.group else transform.Globally

    def sketch_options(self, *flags: str) -> dict[str, Any]:
        """The keywords for a transform that makes a sketch, with the values of some flags."""
        given = {name: getattr(self._arguments, name) for name in flags}
        given |= {"seed": self.seed, "decimals": self.decimals}
        return given | self.columns | {"max_sketch_bytes": MAX_BATCH_ELEMENT_BYTES}

    def building(self, empty: Sketch[object]) -> beam.PTransform:
        return BuildSketch.Globally(empty, max_sketch_bytes=MAX_BATCH_ELEMENT_BYTES, **self.columns)

    def find(self, patterns: list[str]) -> list[File]:
        files = discovery.find_data(patterns, self._folder, self._arguments.changelog == "delta")
        outputs = map(vars(self._arguments).get, ("output", "report", "bad_rows", "rows"))
        discovery.check_outputs(files, *outputs)
        return files

    def plan(self, files: list[File], **more: Any) -> Inputs:
        """`more` has further fields of the `Request`."""
        return self._plan([files], replace(self._request, **more))[0]

    def plan_both(self, before: list[File], after: list[File]) -> list[Inputs]:
        """Plain lines, keys, or whole rows whose columns may differ between the sides."""
        return self._plan([before, after], self._request)

    def plan_like(self, files: list[File], name: str, record: InputRecord | None) -> Inputs:
        """Reads files as the named sketch's input was read, where no flag says otherwise."""
        request = following(self._request, record)
        if record and (written := recorded_file_options(self._request, record)):
            with attempting():  # These files may be written in another way.
                options = replace(request.options, **written)
                (planned,) = self._plan([files], replace(request, options=options))
                self.notes.append(f"reading with {as_flags(written)}, as {name} records")
                return planned
        try:
            return self._plan([files], request)[0]
        except InputError as error:
            made = f". {name} was made with {record.describe()}" if record else ""
            raise InputError(f"{error}{made}") from None

    def _plan(self, sides: list[list[File]], request: Request) -> list[Inputs]:
        arguments = vars(self._arguments)
        is_open = request.row is None and request.rules > FIRST_RULES
        request = replace(
            request, decimals=self.decimals, later_fields=frozenset() if is_open else None
        )
        compares = arguments["command"] in ("diff", "sketch") and not self.has_primary_key
        notes: list[str] = []
        if self._feeds:
            with showing_progress(self._progress, is_embedded=True):
                sides, notes = self._feeds.prepared(sides, request, self._progress)
        if len(sides) > 1:
            planned = matchable_inputs(sides, request, compares, bool(arguments["rename"]))
        else:
            planned = comparable_inputs(sides, request, compares)
        check_encodings(
            planned, is_stored=len(sides) == 1 and arguments["command"] in ("diff", "sketch")
        )
        self._request = request
        self.notes += notes
        for side in planned:
            self._logs[side] = BadRowLog(self._folder.new_path())
            self.notes += side.notes + ([] if self._feeds else note_if_feed(side))
        return planned

    def record(self, planned: Inputs, summary: ReadSummary | None = None) -> InputRecord:
        return InputRecord.of(planned, self._request.options, summary)

    def read(self, planned: Inputs, reader: Reader = read_split) -> ReadUpdates:
        collects, log = self._arguments.bad_rows is not None, self._logs[planned]
        self._readers[planned] = reader
        return ReadUpdates(planned, log, self._progress, collects, self._limit, reader)

    def read_again(self, planned: Inputs, reader: Reader) -> ReadUpdates:
        """For a later pass, which need not read every row: the first has reported the bad ones."""
        log = BadRowLog(self._folder.new_path())
        return ReadUpdates(planned, log, self._progress, True, None, reader)

    def counts(self, planned: Inputs) -> Counter[str]:
        """The sum of the counts of the batches that `read` gave."""
        return self._logs[planned].collect(planned.sources, None)

    def read_drawn_rows(self, samples: Mapping[object, DrawnKeys]) -> str:
        """Reads the files again. Gives the prefix for `written_rows`."""
        prefix, (planned,) = self._folder.new_path(), self._logs
        self.run(lambda begin: begin | ReadDrawnRows(planned, samples, prefix, self._progress))
        return prefix

    def run(self, build: runner.Build) -> Any:
        """The one element of `build(pipeline)`. It is built anew if rows have unforeseen fields."""
        while True:
            result = self._run_once(build)
            if not [planned for planned in self._logs if self._takes_new_fields(planned)]:
                return result

    def _takes_new_fields(self, planned: Inputs) -> bool:
        if not any(isinstance(each, JsonSource) and each.is_open for _, each in planned.sources):
            return False
        if paths := later_fields.in_counts(self.counts(planned)):
            with naming(planned.sources[0][0]):
                request = later_fields.widened(planned.request, paths, were_read=True)
            planned.replan(request)
            self._logs[planned] = BadRowLog(self._folder.new_path())
        return bool(paths)

    def _run_once(self, build: runner.Build) -> Any:
        with showing_progress(self._progress, runner.is_embedded(self._options)):
            try:
                return runner.run(self._options, build, self._folder.new_path())
            except Exception as error:
                if self._limit and (isinstance(error, MemoryError) or "MemoryError" in str(error)):
                    raise InputError(OUT_OF_MEMORY) from None
                # A reader in this process leaves its own error here, and that stops the others.
                raise self._progress.error or error from None

    def run_to_results(self, build: runner.Build) -> Any:
        """The same, or `Groups` of all its elements if the rows are grouped. Keys are named."""
        return self.named(self.run_to_unnamed(build))

    def run_to_unnamed(self, build: runner.Build) -> Any:
        if self._limit is None:
            return self.run(build)
        groups = Groups.of(self.run(lambda begin: build(begin) | beam.combiners.ToList()))
        self._limit.check(len(groups))
        return groups

    def named(self, found: Any) -> Any:
        """A result or `Groups`, with those long keys named that another pass can name."""
        sides = [side for side in self._logs if side.sources]
        wanted = {word for result in results_in(found) for word in unnamed_fingerprints(result)}
        if not (sides and wanted):
            return found

        def build(begin: beam.Pipeline) -> beam.PCollection:
            reads = [self.read(side, self._readers.get(side, read_split)) for side in sides]
            tables = [begin | f"Read{n}" >> read for n, read in enumerate(reads)]
            return find_names(tables, wanted, self.seed)

        second_pass = self.run(build)
        names = second_pass.names() if second_pass else {}
        if isinstance(found, Groups):
            return Groups({group: with_names(result, names) for group, result in found.items()})
        return with_names(found, names)

    def summarize(self, transform: beam.PTransform, **more: Any) -> Any:
        """The result of a transform on the command's files, with long keys named."""
        files = self.plan(self.find(self._arguments.files), **more)
        return self.run_to_results(lambda begin: begin | self.read(files) | transform)

    def _summary(self) -> ReadSummary:
        """Writes the bad rows. An input that has nothing else is an error."""
        path, omissions, counts = self._arguments.bad_rows, Omissions(), []
        with (
            naming(path or self._folder.folder),
            paths.replacing(path) if path else nullcontext() as file,
        ):
            for planned, log in self._logs.items():
                counts.append(log.collect(planned.sources, file))
                sources = [source for _, source in planned.sources]
                omissions |= Omissions.of(sources, counts[-1], planned.request)
        for planned, count in zip(self._logs, counts, strict=True):
            if count["bad"] and not count["rows"]:
                name = planned.sources[0][0] if len(planned.sources) == 1 else "an input"
                raise ValueError(
                    f"no row of {name} could be read: its {count['bad']:,} bad rows are in {path}"
                )
        notes = notes_of(sum(counts, Counter()), self.decimals, path)
        return ReadSummary(self.notes + notes, omissions, counts)

    def to_json(self, found: object) -> dict[str, Any]:
        """A result of one input. If it makes a claim about all keys, it says what was left out."""
        if isinstance(found, Groups) and found:
            return found.to_json(self.to_json)
        result = {"groups": []} if isinstance(found, Groups) else to_json(found)
        if not _speaks_for_all_keys(result):
            return result
        is_whole_row, has_amounts = self._request.key is None, self._request.delta is not None
        left_out = self.summary.omissions.in_words(is_whole_row, has_amounts, compares=False)
        return with_left_out(result, left_out)

    def report(self, found: object, text: str | None = None, title: str | None = None) -> int:
        """Prints a result of one input, or `Groups`, and gives the exit status.

        `title` is for --report.
        """
        arguments, result, notes = self._arguments, self.to_json(found), self.summary.notes
        key = next(iter(self._logs)).key_names()
        status = output.report(arguments, result, notes, text, key)
        if title and arguments.report:
            about = {"input": ", ".join(arguments.files), "key": ", ".join(key)}
            page = keys_page(
                title,
                about | {"amount": arguments.delta} | output.about_rows(arguments),
                result,
                notes,
            )
            output.write_page(arguments.report, page)
        return status


def _speaks_for_all_keys(result: dict[str, Any]) -> bool:
    """Whether it lists no key, bounds those that it does not list, or has an exact figure."""
    figure = result.get("total", result)
    if "lower" in figure and figure["lower"] == figure["upper"]:
        return True
    if "lower" in result:
        return False
    return "bound" in result or not result.get("items")
