"""One command's work on files: its inputs, its passes over them, and what became of the rows."""

import argparse
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import apache_beam as beam
from apache_beam.options.pipeline_options import GoogleCloudOptions

from beam_lp.cli import runs
from beam_lp.cli.options import FILE_OPTIONS
from beam_lp.cli.progress import showing_progress
from beam_lp.io import inputs, paths
from beam_lp.io.errors import naming
from beam_lp.io.files import ReadUpdates
from beam_lp.io.ledger import Ledger
from beam_lp.io.reading.request import FileOptions, Request
from beam_lp.io.scratch import Scratch
from beam_lp.io.watch import Watch
from beam_lp.sketches.tally import Tally, Unnamed
from beam_lp.transforms.combine import MergeFn
from beam_lp.transforms.limits import MAX_BATCH_ELEMENT_BYTES


def file_options(arguments: argparse.Namespace) -> FileOptions:
    return FileOptions(**{name: getattr(arguments, name) for name in FILE_OPTIONS})


class Job(AbstractContextManager["Job"]):
    """It holds the passing files, so use it in a `with`.

    Attributes:
        seed, decimals: As given, or their defaults. Set them before `plan`, to follow a sketch.
        fields: The options with which a transform takes what `read` gives.
    """

    def __init__(self, arguments: argparse.Namespace, beam_flags: Sequence[str]) -> None:
        self._arguments, self._options = arguments, runs.pipeline_options(beam_flags)
        self._file_options, self._delta = file_options(arguments), getattr(arguments, "delta", None)
        given = getattr(arguments, "decimals", 0)
        self.seed, self.decimals = arguments.seed or 0, 6 if given is None else given
        self.fields = {"key": "key", "delta": None if self._delta is None else "delta"}
        self._notes: list[str] = []
        self._ledgers: dict[inputs.Inputs, Ledger] = {}
        self._watch = Watch()
        parent = self._options.view_as(GoogleCloudOptions).temp_location
        with naming(parent or "the folder for temporary files"):
            self._scratch = Scratch(parent)

    def __exit__(self, *_: object) -> None:
        self._watch.error = self._watch.error or RuntimeError("the command has ended")
        self._scratch.__exit__()

    @property
    def sketching(self) -> dict[str, Any]:
        """The options of a transform that builds a sketch."""
        return self.fields | {"max_sketch_bytes": MAX_BATCH_ELEMENT_BYTES}

    def find(self, patterns: Sequence[str]) -> list[inputs.File]:
        files = inputs.find(patterns, self._scratch)
        outputs = [getattr(self._arguments, own, None) for own in ("output", "report", "bad_rows")]
        inputs.check_outputs(files, *outputs)
        return files

    def plan(self, files: Sequence[inputs.File], **more: Any) -> inputs.Inputs:
        """`more` has further fields of the `Request`."""
        key = self._arguments.key and tuple(self._arguments.key)
        request = Request(
            key, self._delta, decimals=self.decimals, options=self._file_options, **more
        )
        planned = inputs.Inputs(files, request)
        self._ledgers[planned] = Ledger(self._scratch.new_path())
        self._notes += planned.notes
        return planned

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
        wanted = Unnamed.of(result, self.seed, decimals=0)

        def build(pipeline: Any) -> Any:
            updates = [pipeline | f"Read{at}" >> self.read(own) for at, own in enumerate(sides)]
            tallies = [
                own | f"Tally{at}" >> beam.Map(_tallied, wanted) for at, own in enumerate(updates)
            ]
            return tallies | beam.Flatten() | beam.CombineGlobally(MergeFn(None))

        tally = self.run(build)
        return result._named(tally.names()) if tally else result

    def settle(self) -> list[str]:
        """Writes the bad rows, and gives all notes."""
        path, counts = self._arguments.bad_rows, Counter[str]()
        with naming(path or ""), paths.replacing(path) if path else nullcontext() as file:
            for planned, ledger in self._ledgers.items():
                counts += ledger.settle(planned.sources, file)
        notes = {
            "skipped": "rows skipped because they have no amount: {:,}",
            "rounded": f"amounts rounded to --decimals={self.decimals} places: {{:,}}",
            "bad": "bad rows left out: {:,}. They are in {}",
            "total": "files whose last row looks like a total: {:,}. It was counted like any other",
        }
        return self._notes + [
            text.format(counts[own], path) for own, text in notes.items() if counts[own]
        ]


def _tallied(updates: Any, wanted: Any) -> Tally:
    tally = Tally(wanted)
    tally.update_many(updates["key"])
    return tally
