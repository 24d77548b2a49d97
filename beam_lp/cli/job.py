"""One command's work on files: its inputs, its passes over them, and what became of the rows."""

import argparse
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import replace
from typing import Any

import apache_beam as beam
from apache_beam.options.pipeline_options import GoogleCloudOptions

from beam_lp.cli import recorded, runs
from beam_lp.cli.options import FILE_OPTIONS
from beam_lp.cli.progress import showing_progress
from beam_lp.files import discovery, inputs, paths
from beam_lp.files.bad_row_log import BadRowLog
from beam_lp.files.errors import InputError, naming
from beam_lp.files.input_record import InputRecord
from beam_lp.files.progress import Progress
from beam_lp.files.request import FileOptions, Request
from beam_lp.files.summary import Omissions, ReadSummary, notes_of, with_left_out
from beam_lp.files.temporary_folder import TemporaryFolder
from beam_lp.io.read_updates import ReadUpdates
from beam_lp.sketches.two_pass.second_pass import SecondPass, UnnamedKeys
from beam_lp.transforms.steps.combine import MergeFn
from beam_lp.transforms.steps.limits import MAX_BATCH_ELEMENT_BYTES


def file_options(arguments: argparse.Namespace) -> FileOptions:
    return FileOptions(**{name: getattr(arguments, name) for name in FILE_OPTIONS})


class Job(AbstractContextManager["Job"]):
    """It holds the passing files, so use it in a `with`.

    Attributes:
        seed, decimals: As given, or their defaults. Set them before `plan`, to follow a sketch.
    """

    def __init__(self, arguments: argparse.Namespace, beam_flags: Sequence[str]) -> None:
        self._arguments, self._options = arguments, runs.pipeline_options(beam_flags)
        key, delta = arguments.key and tuple(arguments.key), getattr(arguments, "delta", None)
        self._request = Request(key, delta, options=file_options(arguments))
        given = getattr(arguments, "decimals", 0)
        self.seed, self.decimals = arguments.seed or 0, 6 if given is None else given
        self._notes: list[str] = []
        self._ledgers: dict[inputs.Inputs, BadRowLog] = {}
        self._watch = Progress()
        parent = self._options.view_as(GoogleCloudOptions).temp_location
        with naming(parent or "the folder for temporary files"):
            self._scratch = TemporaryFolder(parent)

    def __exit__(self, *_: object) -> None:
        self._watch.error = self._watch.error or RuntimeError("the command has ended")
        self._scratch.__exit__()

    @property
    def fields(self) -> dict[str, Any]:
        """The options with which a transform takes what `read` gives."""
        return {"key": "key", "delta": None if self._request.delta is None else "delta"}

    @property
    def sketching(self) -> dict[str, Any]:
        """The options of a transform that builds a sketch."""
        return self.fields | {"max_sketch_bytes": MAX_BATCH_ELEMENT_BYTES}

    def find(self, patterns: Sequence[str]) -> list[discovery.File]:
        files = discovery.find_data(patterns, self._scratch)
        outputs = [getattr(self._arguments, own, None) for own in ("output", "report", "bad_rows")]
        discovery.check_outputs(files, *outputs)
        return files

    def plan(self, files: Sequence[discovery.File], **more: Any) -> inputs.Inputs:
        """`more` has further fields of the `Request`."""
        return self._plan([files], replace(self._request, **more))[0]

    def plan_both(
        self, before: Sequence[discovery.File], after: Sequence[discovery.File]
    ) -> list[inputs.Inputs]:
        """Whole rows keep null, empty text and NaN apart where every file can tell them apart."""
        sides = self._plan([before, after], self._request)
        blanks = [source.blanks for side in sides for _, source in side.sources]
        if self._request.key is None and blanks:
            for side in sides:
                side.request = replace(side.request, kept_apart=frozenset.intersection(*blanks))
        return sides

    def plan_like(
        self, files: Sequence[discovery.File], name: str, record: InputRecord | None
    ) -> inputs.Inputs:
        """Reads files as the named sketch's input was read, where no flag says otherwise."""
        request = recorded.following(self._request, record)
        if record and (written := recorded.file_options_left_to(self._request, record)):
            with suppress(InputError):  # These files may be written in another way.
                options = replace(request.options, **written)
                (planned,) = self._plan([files], replace(request, options=options))
                self._notes.append(f"reading with {recorded.as_flags(written)}, as {name} records")
                return planned
        try:
            return self._plan([files], request)[0]
        except InputError as error:
            made = f". {name} was made with {record.describe()}" if record else ""
            raise InputError(f"{error}{made}") from None

    def _plan(
        self, sides: Sequence[Sequence[discovery.File]], request: Request
    ) -> list[inputs.Inputs]:
        request = replace(request, decimals=self.decimals)
        compares = self._arguments.command in ("diff", "sketch")
        planned, self._request = inputs.comparable_inputs(sides, request, compares), request
        for side in planned:
            self._ledgers[side] = BadRowLog(self._scratch.new_path())
            self._notes += side.notes
        return planned

    def record(self, planned: inputs.Inputs, account: ReadSummary | None = None) -> InputRecord:
        return InputRecord.of(planned, self._request.options, account)

    def read(self, planned: inputs.Inputs) -> Any:
        collects = self._arguments.bad_rows is not None
        return ReadUpdates(planned, self._ledgers[planned], self._watch, collects)

    def run(self, build: Callable[[Any], Any]) -> Any:
        """The one element of `build(pipeline)`."""
        self._watch.done = self._watch.total = 0
        with showing_progress(self._watch, runs.is_embedded(self._options)):
            try:
                return runs.run(self._options, build, self._scratch.new_path())
            except ValueError:
                if self._watch.error:  # The one that stopped the other workers.
                    raise ValueError(runs.without_step(self._watch.error)) from None
                raise

    def named(self, result: Any) -> Any:
        """The result, with those of its long keys that another pass over the files can name."""
        sides = [own for own in self._ledgers if own.sources]
        if not (sides and hasattr(result, "_unnamed") and result._unnamed()):
            return result
        wanted = UnnamedKeys.of(result, self.seed, decimals=0)

        def build(pipeline: Any) -> Any:
            updates = [pipeline | f"Read{at}" >> self.read(own) for at, own in enumerate(sides)]
            tallies = [
                own | f"Tally{at}" >> beam.Map(_tallied, wanted) for at, own in enumerate(updates)
            ]
            return tallies | beam.Flatten() | beam.CombineGlobally(MergeFn(None))

        tally = self.run(build)
        return result._named(tally.names()) if tally else result

    def settle(self) -> ReadSummary:
        """Writes the bad rows. An input that has nothing else is an error."""
        path, omissions, counts = self._arguments.bad_rows, Omissions(), []
        with naming(path or ""), paths.replacing(path) if path else nullcontext() as file:
            for planned, ledger in self._ledgers.items():
                counts.append(ledger.collect(planned.sources, file))
                sources = [source for _, source in planned.sources]
                omissions |= Omissions.of(sources, counts[-1], planned.request)
        for planned, own in zip(self._ledgers, counts, strict=True):
            if own["bad"] and not own["rows"]:
                name = planned.sources[0][0] if len(planned.sources) == 1 else "an input"
                raise ValueError(
                    f"no row of {name} could be read: its {own['bad']:,} bad rows are in {path}"
                )
        notes = notes_of(sum(counts, Counter()), self.decimals, path)
        return ReadSummary(self._notes + notes, omissions, counts)

    def qualified(self, result: dict[str, Any], account: ReadSummary) -> dict[str, Any]:
        """A result of one input. If it is a verdict, it says what was left out."""
        if result.get("items") or result.get("lower") != result.get("upper"):
            return result
        is_whole_row, has_amounts = self._request.key is None, self._request.delta is not None
        return with_left_out(result, account.omissions.in_words(is_whole_row, has_amounts, False))


def _tallied(updates: Any, wanted: Any) -> SecondPass:
    tally = SecondPass(wanted)
    tally.update_many(updates["key"])
    return tally
