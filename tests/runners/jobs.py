"""The updates that the runner tests use, and steps that worker processes can import."""

import datetime
import json
import os
import pickle
import uuid
from pathlib import Path

import apache_beam as beam
import numpy as np
import pyarrow as pa
from apache_beam.transforms.periodicsequence import PeriodicImpulse

START, SECONDS = 1_700_000_000, 12


def updates_of(second):
    """Keys come back in later seconds, and a third of the deltas are deletions."""
    return [(f"key-{(n * 7 + second * 211) % 2500}", (n + second) % 9 - 2) for n in range(600)]


def insertions_of(second):
    return [(key, abs(delta)) for key, delta in updates_of(second)]


def between(start, end, of=updates_of):
    seconds = range(max(round(start) - START, 0), min(round(end) - START, SECONDS))
    return [update for second in seconds for update in of(second)]


DAYS = (datetime.date(2026, 1, 1), datetime.date(2026, 1, 2))


def day_of(key):
    return DAYS[int(key[-1]) % 2]


def with_day(element):
    if isinstance(element, pa.Table):
        return element.append_column("day", pa.array(map(day_of, element["key"].to_pylist())))
    return {"day": day_of(element[0]), "key": element[0], "delta": element[1]}


def shifted(time, by):
    return time + by


def _elements(time, of, later):
    """Half as rows, and half as an Arrow batch."""
    updates = of(round(time) - START)
    keys, deltas = zip(*updates[300:], strict=True)
    for element in [*updates[:300], pa.table({"key": keys, "delta": np.array(deltas)})]:
        yield beam.window.TimestampedValue(element, time + later)


def seconds(pipeline, streaming):
    """Unbounded and with a moving watermark, or bounded. Both are spread over workers."""
    if streaming:
        return pipeline | PeriodicImpulse(START, START + SECONDS, 1) | beam.Reshuffle()
    times = range(START, START + SECONDS)
    return pipeline | beam.Create([beam.window.TimestampedValue(time, time) for time in times])


def source(times, of=updates_of, later=0):
    elements = times | of.__name__ >> beam.FlatMap(_elements, of, later)
    elements.element_type = beam.typehints.Any
    return elements


def _save(element, folder, name, window=beam.DoFn.WindowParam, pane=beam.DoFn.PaneInfoParam):
    span = (
        (window.start.micros / 1e6, window.end.micros / 1e6) if hasattr(window, "start") else None
    )
    path = Path(folder, f".{uuid.uuid4().hex}")
    path.write_bytes(pickle.dumps((span, pane.index, element)))
    path.rename(Path(folder, f"{name}{path.name}"))


def save(elements, folder, name):
    """Results come back through files, so that a missing one shows, and any process can write."""
    return elements | f"Save {name}" >> beam.Map(_save, str(folder), name)


def saved(folder, name):
    """(window, pane number, element) for each output."""
    paths = [path for path in Path(folder).iterdir() if path.name.rpartition(".")[0] == name]
    return [pickle.loads(path.read_bytes()) for path in paths]


def note_worker(element, folder):
    """Leaves this process's id, and counts the elements that reach it."""
    with Path(folder, f"worker-{os.getpid()}").open("ab") as file:
        file.write(b".")
    return element


def json_lines(folder, prefix):
    paths = Path(folder).glob(f"{prefix}-*.jsonl")
    return [json.loads(line) for path in paths for line in path.read_text().splitlines()]
