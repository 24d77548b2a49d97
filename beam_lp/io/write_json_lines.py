"""Writing an unbounded stream of results as JSON Lines."""

import hashlib
import uuid
from collections import Counter

import apache_beam as beam
from apache_beam.transforms.window import IntervalWindow
from apache_beam.utils.windowed_value import WindowedValue

from beam_lp.core.parameters import flag
from beam_lp.files import paths
from beam_lp.io.worker_options import check_workers_reach
from beam_lp.reports.as_json import dumps, to_json

_MAX_LINES = 10_000  # In one file.
_ID = "record_id"


class WriteJsonLines(beam.PTransform):
    """Writes results, dead letters or plain data as they come, to files PREFIX-TIME-ID.jsonl.

    Each bundle makes one file, which appears whole. No line is lost. If a runner repeats a bundle,
    its lines are in two files, with the same ids.

    An id ends with the record's number among the equal records of its bundle. So equal records with
    one timestamp get one id if they are in different bundles. A result that differs when it is made
    again, as a `GSample` may, gets a new id: tell those apart by their windows. An object's own
    `record_id` is kept, and a line that is no object or pair has none.

    Args:
        prefix: Of the files' paths.
        ids: Gives each JSON object the field `record_id`, a hash of its content, timestamp, window
            and pane. In a (group, result) pair, the result has it.
    """

    def __init__(self, prefix: str, *, ids: bool = True) -> None:
        super().__init__()
        self._prefix, self._ids = paths.absolute(prefix), flag("ids", ids)

    def expand(self, elements: beam.PCollection) -> beam.PCollection:
        check_workers_reach(elements.pipeline, self._prefix)
        return elements | "Write" >> beam.ParDo(_WriteBundle(self._prefix, self._ids))


class _WriteBundle(beam.DoFn):
    def __init__(self, prefix: str, ids: bool) -> None:
        super().__init__()
        self._prefix, self._ids = prefix, ids

    def start_bundle(self) -> None:
        self._lines: list[tuple[int, str]] = []
        self._seen: Counter[bytes] = Counter()

    def process(self, element: object, whole: WindowedValue = beam.DoFn.WindowedValueParam) -> None:
        record = to_json(element)
        holder = record[1] if isinstance(record, list) and len(record) == 2 else record
        if self._ids and isinstance(holder, dict):
            holder.setdefault(_ID, self._id_of(dumps(record), whole))
        self._lines.append((whole.timestamp.micros, dumps(record)))
        if len(self._lines) >= _MAX_LINES:
            self._write()

    def finish_bundle(self) -> None:
        if self._lines:
            self._write()

    def _id_of(self, line: str, whole: WindowedValue) -> str:
        """Equal records of one bundle are numbered, so that they do not pass for repeats."""
        spans = [
            (window.start.micros, window.end.micros)
            for window in whole.windows
            if isinstance(window, IntervalWindow)
        ]
        # A shuffle may cut a timestamp to milliseconds.
        place = (whole.timestamp.micros // 1000, spans, whole.pane_info.index)
        digest = hashlib.blake2b(f"{place}{line}".encode(), digest_size=16).digest()
        self._seen[digest] += 1
        return f"{digest.hex()}-{self._seen[digest]}"

    def _write(self) -> None:
        self._lines.sort()
        path = f"{self._prefix}-{max(self._lines[0][0], 0) // 1000:013}-{uuid.uuid4().hex}.jsonl"
        with paths.replacing(path) as file:
            file.write("".join([f"{line}\n" for _, line in self._lines]).encode())
        self._lines = []
