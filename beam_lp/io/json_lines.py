"""Writing an unbounded stream of results as JSON Lines."""

import dataclasses
import hashlib
import json
import math
import os
import uuid
from typing import Any

import apache_beam as beam
from apache_beam.io.filesystems import FileSystems

from beam_lp.io.output import to_json
from beam_lp.sketches.results import Estimate, KeyResult
from beam_lp.transforms.elements import BadElement

_MAX_LINES = 10_000  # In one file.


def plain(value: Any) -> Any:
    """A result, or what holds some, in JSON's types. A number that is not finite is None."""
    if isinstance(value, Estimate | KeyResult):
        value = to_json(value)
    elif isinstance(value, BadElement):
        value = value._asdict()
    elif dataclasses.is_dataclass(value):
        value = vars(value)
    if isinstance(value, dict):
        return {name: plain(own) for name, own in value.items()}
    if isinstance(value, list | tuple):
        return [plain(own) for own in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


class WriteJsonLines(beam.PTransform):
    """Writes results, dead letters or plain data as they come, to files PREFIX-TIME-HASH.jsonl.

    Each bundle makes one file, which appears whole. Its name follows from its lines, so a bundle
    that is run again replaces its own file. After a runner's recovery bundles may be cut
    differently, and a line may then be in two files.
    """

    def __init__(self, prefix: str) -> None:
        super().__init__()
        self._prefix = prefix if FileSystems.get_scheme(prefix) else os.path.abspath(prefix)

    def expand(self, elements: Any) -> Any:
        return elements | "Write" >> beam.ParDo(_WriteBundle(self._prefix))


class _WriteBundle(beam.DoFn):
    def __init__(self, prefix: str) -> None:
        super().__init__()
        self._prefix = prefix

    def start_bundle(self) -> None:
        self._lines: list[tuple[int, str]] = []

    def process(self, element: Any, timestamp: Any = beam.DoFn.TimestampParam) -> None:
        self._lines.append((timestamp.micros, json.dumps(plain(element), default=str)))
        if len(self._lines) >= _MAX_LINES:
            self.finish_bundle()

    def finish_bundle(self) -> None:
        if not self._lines:
            return
        self._lines.sort()
        digest = hashlib.sha256(repr(self._lines).encode()).hexdigest()[:16]
        path = f"{self._prefix}-{max(self._lines[0][0], 0) // 1000:013}-{digest}.jsonl"
        unfinished = FileSystems.join(FileSystems.split(path)[0], f".{uuid.uuid4().hex}")
        with FileSystems.create(unfinished) as file:
            file.write("".join([f"{line}\n" for _, line in self._lines]).encode())
        FileSystems.rename([unfinished], [path])
        self._lines = []
