"""Writing an unbounded stream of results as JSON Lines."""

import uuid

import apache_beam as beam
from apache_beam.utils.timestamp import Timestamp

from beam_lp.files import paths
from beam_lp.reports.as_json import dumps, to_json

_MAX_LINES = 10_000  # In one file.


class WriteJsonLines(beam.PTransform):
    """Writes results, dead letters or plain data as they come, to files PREFIX-TIME-ID.jsonl.

    Each bundle makes one file, which appears whole. No line is lost. If a runner repeats a bundle,
    its lines are in two files: it cannot be told from another bundle with equal lines.
    """

    def __init__(self, prefix: str) -> None:
        super().__init__()
        self._prefix = paths.absolute(prefix)

    def expand(self, elements: beam.PCollection) -> beam.PCollection:
        return elements | "Write" >> beam.ParDo(_WriteBundle(self._prefix))


class _WriteBundle(beam.DoFn):
    def __init__(self, prefix: str) -> None:
        super().__init__()
        self._prefix = prefix

    def start_bundle(self) -> None:
        self._lines: list[tuple[int, str]] = []

    def process(self, element: object, timestamp: Timestamp = beam.DoFn.TimestampParam) -> None:
        self._lines.append((timestamp.micros, dumps(to_json(element))))
        if len(self._lines) >= _MAX_LINES:
            self.finish_bundle()

    def finish_bundle(self) -> None:
        if not self._lines:
            return
        self._lines.sort()
        path = f"{self._prefix}-{max(self._lines[0][0], 0) // 1000:013}-{uuid.uuid4().hex}.jsonl"
        with paths.replacing(path) as file:
            file.write("".join([f"{line}\n" for _, line in self._lines]).encode())
        self._lines = []
