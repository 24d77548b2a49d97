"""`beam-lp monitor`: a streaming job that prints its readings as they come."""

import argparse
import uuid
import weakref
from collections import deque
from collections.abc import Callable
from typing import Any

import apache_beam as beam
from apache_beam.options.pipeline_options import StandardOptions

from beam_lp.cli import output, runner
from beam_lp.cli.beam_internals import LiveClock
from beam_lp.cli.job import feed_options, file_options
from beam_lp.cli.messages import with_flags
from beam_lp.files import discovery
from beam_lp.io.drop_late import DropLate, Dropped
from beam_lp.io.read_events import LiveEvents, ReadEvents
from beam_lp.io.write_json_lines import WriteJsonLines
from beam_lp.reports import as_csv, as_html, as_text, terminal
from beam_lp.reports.as_json import dumps, to_json
from beam_lp.transforms.steps.elements import BadElement
from beam_lp.transforms.track_norm import TrackNorm
from beam_lp.transforms.window_changes import WindowChanges

_RECORDS_ON_A_PAGE = 2000
_FLAGS_IN_REASONS = argparse.Namespace(deletions=None, decimals=None)


def run(arguments: argparse.Namespace) -> int:
    """Runs until the stream ends, or is interrupted."""
    if arguments.beam_flags and not arguments.beam_flags[0].startswith("-"):
        raise ValueError("monitor takes no files: name a folder or a stream with --source")
    options = runner.pipeline_options(arguments.beam_flags, runner.STREAMING_RUNNER)
    options.view_as(StandardOptions).streaming = True
    is_embedded = options.view_as(StandardOptions).runner == runner.STREAMING_RUNNER
    if is_embedded and arguments.source.startswith("kafka://"):
        raise ValueError(
            "Beam reads Kafka in Java, which the embedded runner cannot run: give --runner"
        )
    if arguments.report and not is_embedded:
        raise ValueError("--report needs the embedded runner: on another, use --output")
    decimals = 6 if arguments.decimals is None else arguments.decimals
    feed_options(arguments)  # Its errors name the flags.
    arguments.deletions = arguments.deletions or arguments.changelog is not None
    monitor = _Monitor(arguments, decimals)
    is_plain = arguments.words or arguments.format == "lines"
    page = _Page(arguments)
    with LiveClock() as clock, runner.quiet(options):
        pipeline = beam.Pipeline(options=options)
        read = (LiveEvents if is_embedded else ReadEvents)(
            arguments.source,
            arguments.key or (None if is_plain else "key"),
            arguments.delta,
            duration=arguments.duration,
            deletions=arguments.deletions,
            decimals=decimals,
            batch_seconds=arguments.every if arguments.every.is_integer() else None,
            max_delay=arguments.max_delay or 0,
            changelog=arguments.changelog,
            table=arguments.table,
            remember=arguments.remember,
            full_rows=arguments.full_rows,
            **file_options(arguments),
        )
        if isinstance(read, LiveEvents):
            read.clock = clock
        updates, bad = pipeline | read
        if arguments.max_delay is None and arguments.source.startswith(("kafka://", "pubsub://")):
            terminal.note("without --max-delay, late messages are left out of changes uncounted")
        if arguments.source.partition("?")[0] == "traffic" and (arguments.key or arguments.delta):
            terminal.note("this is made-up traffic, and not your columns: give --source")
        records = updates | monitor
        if arguments.output:
            _ = records | "WriteRecords" >> WriteJsonLines(arguments.output)
        if arguments.bad_rows:
            _ = bad | "WriteBad" >> WriteJsonLines(arguments.bad_rows)
        else:
            _ = bad | "Warn" >> beam.Map(_warn)
        if arguments.report:
            _ = bad | "CountBad" >> beam.Map(_count_bad, page.name)
        form = dumps if arguments.json else _as_text
        if arguments.csv:
            form = as_csv.record_to_csv
            terminal.say(as_csv.RECORD_HEADS)
        _ = records | "Print" >> beam.Map(_print, form, arguments.csv, page.name)
        page.write()
        job = pipeline.run()
        try:
            job.wait_until_finish()
        except KeyboardInterrupt:
            if is_embedded:  # On a cluster the job goes on.
                job.cancel()
            raise
    page.write()
    return 0


class _Monitor(beam.PTransform):
    """Readings, changes and counts of late updates by interval, as dicts with a `kind`."""

    def __init__(self, given: argparse.Namespace, decimals: int) -> None:
        super().__init__()
        common = {"p": given.p, "eps": given.eps, "seed": given.seed or 0, "decimals": decimals}
        common["fanout"] = "auto" if given.fanout is None else given.fanout
        self._every = given.every
        self._changes = WindowChanges.Globally(
            phi=given.phi, silent_windows=given.silent_windows, **common
        )
        self._counts_dropped = given.max_delay is not None
        self._norm = TrackNorm.Globally(
            tracking="union" if given.deletions else "strong",
            every=given.every,
            threshold=given.threshold,
            allowed_lateness=given.allowed_lateness,
            expire_after=None,
            **common,
        )

    def expand(self, updates: beam.PCollection) -> beam.PCollection:
        readings = updates | self._norm | "Readings" >> beam.Map(_record, "reading")
        reports = []
        if self._counts_dropped:
            updates, dropped = updates | DropLate(self._every)
            reports.append(dropped | "Dropped" >> beam.Map(_dropped_record))
        changes = (
            updates
            | "Intervals" >> beam.WindowInto(beam.window.FixedWindows(self._every))
            | self._changes
            | "Changes" >> beam.Map(_record, "change")
            | "Unwindow" >> beam.WindowInto(beam.window.GlobalWindows())
        )
        return (readings, changes, *reports) | beam.Flatten()


def _record(result: object, kind: str) -> Any:
    return {"kind": kind, **vars(result)}


def _dropped_record(dropped: Dropped) -> Any:
    return {"kind": "dropped", **dropped._asdict()}


def _as_text(record: dict[str, Any]) -> str:
    if record["kind"] != "dropped":
        return as_text.record_to_text(record)
    return f"{as_text.clock_time(record['end'])}  {record['dropped']:,} too late for this change"


def _print(record: dict[str, Any], form: Callable[..., str], as_data: bool, page: str) -> None:
    record = to_json(record)
    if page in _PAGES:
        _PAGES[page].add(record)
    terminal.say(form(record), as_data)


def _warn(bad: BadElement) -> None:
    terminal.note(f"left out {bad.element[:200]}: {with_flags(bad.reason, _FLAGS_IN_REASONS)}")


def _count_bad(_: BadElement, page: str) -> None:
    if page in _PAGES:
        _PAGES[page].add_bad()


class _Page:
    """The --report. Beam copies a step's arguments, so the step looks the page up by name."""

    def __init__(self, arguments: argparse.Namespace) -> None:
        discovery.check_outputs([], arguments.report)
        self.name, self._arguments = uuid.uuid4().hex, arguments
        self._records: deque[dict[str, Any]] = deque(maxlen=_RECORDS_ON_A_PAGE)
        self._bad = 0
        _PAGES[self.name] = self

    def add_bad(self) -> None:
        """After the first, the count shows when the next record comes or the stream ends."""
        self._bad += 1
        if self._bad == 1:
            self.write()

    def add(self, record: dict[str, Any]) -> None:
        self._records.append(record)
        self.write()

    def write(self) -> None:
        given = self._arguments
        if given.report:
            source = given.source.split("?")[0]  # Its options may hold a password.
            about = {"source": source, "norm": f"L{given.p:g}", "every": f"{given.every:g} s"}
            about["bad rows or files left out"] = f"{self._bad:,}" if self._bad else ""
            page = as_html.monitor_page(about, list(self._records), given.threshold)
            output.write_page(given.report, page)


_PAGES = weakref.WeakValueDictionary[str, _Page]()
