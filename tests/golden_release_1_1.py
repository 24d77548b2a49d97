"""What a user of release 1.1.0 may have kept, and how tests/golden/release-1.1 was made.

That release wrote the files by `python -m tests.golden_release_1_1`. A later one must never write
them again. kept.pickle is a dict of plain bytes, so that each entry is opened by its own test.
"""

import json
import pickle
import tempfile
from datetime import date
from decimal import Decimal
from pathlib import Path

import apache_beam as beam
import pyarrow as pa
from apache_beam.testing.test_stream import TestStream
from apache_beam.transforms import window
from apache_beam.utils.timestamp import Timestamp

import beam_lp as lp
from beam_lp.cli.main import main
from beam_lp.io.watermark_delay import DelayedWatermark
from beam_lp.sketches.monitoring.readings import Schedule
from beam_lp.transforms.steps.groups import encode_group
from beam_lp.transforms.steps.in_order import ReadInOrder, last_moment
from beam_lp.transforms.steps.shard_state import state_key
from tests import golden_kept, golden_stream
from tests.golden_kept import KEYS
from tests.helpers.pipelines import Cell

FOLDER = golden_stream.FOLDER / "release-1.1"

SHIPPED = golden_kept.SHIPPED | {"top-keys": lambda: lp.TopKeys.Globally(3)}
GROUPS = [None, "york", 7, ("a", None), date(2026, 1, 31), Decimal("1.5")]
SCHEDULE = Schedule(60_000_000, 0, None, None)
BEFORE = pa.table({"id": [1, 2], "city": ["Oslo", "Lima"]})
AFTER = pa.table({"id": [2, 3], "city": ["Pune", "Rome"]})
# By the sketch's name: its input in v1-kept, and the flags that it records.
STORED = {
    "cleaned": ("t.csv", ["--key=item", "--delta=qty", "--clean-keys"]),
    "filtered": ("t.csv", ["--key=item", "--delta=qty", "--where=qty>1"]),
    "typed-rows": ("typed.parquet", []),
    "int96": ("int96.parquet", []),
    "hive": ("hive", []),
}


def known_length():
    """A sampler that has had the first 2,100 of its updates."""
    sampler = lp.RandomOrderSampler(2, 3, seed=1, length=len(KEYS), block=400)
    sampler.update_many(KEYS[:2100])
    return sampler


def table_sketch(table):
    sketch = lp.TableSketch("id", BEFORE.schema, capacity=5)
    sketch.update_rows(table)
    return sketch


def few_updates(name):
    """A sketch that still holds its updates, and so ships them as packed columns."""
    sketch = golden_stream.SKETCHES[name]()
    sketch.update_many(["a", "b", 7], [2, -1, 5])
    return sketch


def results():
    item, estimate = lp.Item("a", 2.5, 0, 7), lp.Estimate(2, 1, 3, 0.95)
    drawn = (lp.SampleItem("a", 2.5, 0, 7, 0.5),)
    return [
        lp.SampleResult(lp.Status.OK, drawn, p=1.0, threshold=3.5, seed=4),
        lp.TopKeyResult(lp.Status.OK, (item,), 2, True),
        lp.Change(0, 60, estimate, lp.KeyResult(lp.Status.OK, (item,)), True, True),
        (table_sketch(AFTER) - table_sketch(BEFORE)).result(),
        lp.RowChange("2", "edited", {"city": ("Lima", "Pune")}, (1, 1), 7),
        lp.Dropped(0, 60, 2, 5),
        lp.RoundingWarning,
    ]


def tracker_of(keys):
    tracker = lp.NormTracker(2, max_updates=10**15)
    tracker.update_many(keys)
    return tracker


def _tracking_state():
    """TrackNorm's state after the reading of interval 0, with interval 1 waiting."""
    step = ReadInOrder(SCHEDULE, tracker_of([]))
    waiting, backlog, other_backlog = Cell([]), Cell([]), Cell([])
    position, tracker, timer = Cell(), Cell(), _Timer()
    bags = waiting, backlog, other_backlog
    for interval, keys in enumerate([KEYS, ["new"] * 500]):
        step.process(("", (interval, tracker_of(keys))), *bags, position, timer, tracker)
    list(step.read("", last_moment(SCHEDULE, 0), *bags, position, tracker, timer))
    return {
        "bags": [[ReadInOrder.WAITING.coder.encode(part) for part in bag.value] for bag in bags],
        "marks": ReadInOrder.POSITION.coder.encode(position.value),
        "course": ReadInOrder.TRACKER.coder.encode(tracker.value),
    }


class _Timer:
    def set(self, *_, **__):
        pass

    clear = set


def keys_of_state():
    """The bytes under which a runner files a group's state, and a shard's."""
    return [*map(encode_group, GROUPS), state_key(Timestamp(60), b"window", b"shard")]


def written_line():
    """A consumer drops repeats by `record_id`, also across an upgrade."""
    with tempfile.TemporaryDirectory() as folder:
        with beam.Pipeline("FnApiRunner") as pipeline:
            reading = lp.Reading(0, 60, 2, 1, 3, 0.95, 10, 0, False)
            _ = (
                pipeline
                | beam.Create([window.TimestampedValue(reading, 59)], reshuffle=False)
                | beam.WindowInto(window.FixedWindows(60))
                | lp.WriteJsonLines(f"{folder}/out")
            )
        (path,) = Path(folder).iterdir()
        return path.read_text()


def graphs():
    """What a runner matches when it restores a job: with shards, and for each new transform."""
    found = golden_kept.graphs()
    like = lp.TableSketch("id", BEFORE.schema)
    transforms = {
        "TopKeys": lp.TopKeys.Globally(3),
        "TopKeys by group": lp.TopKeys.PerKey(3, group="day", key="id", fanout=4),
        "silent WindowChanges": lp.WindowChanges.Globally(silent_windows=True),
        "ToRows": lp.ToRows(),
        "DropLate": lp.DropLate(60),
        "DelayedWatermark": DelayedWatermark(30_000_000),
        "FromChangelog": lp.FromChangelog("debezium", "id"),
        "FromChangelog like": lp.FromChangelog("debezium", like=like, dead_letters=True),
        "FromChangelog delta": lp.FromChangelog("delta", "id"),
    }
    for name, transform in transforms.items():

        def build(pipeline, name=name, transform=transform):
            stream = pipeline | TestStream()
            if name.startswith(("TopKeys", "silent")):
                stream = stream | golden_kept.WINDOWS["fixed"]()
            _ = stream | "It" >> transform

        found[name] = golden_kept.steps_of(build)
    read = lp.ReadEvents("/incoming/*", "id", changelog="debezium")
    found["ReadEvents, feed"] = golden_kept.steps_of(lambda begin: begin | "It" >> read)
    return found


def _write():
    assert lp.__version__ == "1.1.0"
    FOLDER.mkdir()
    kept = {}
    for name, make in golden_kept.SAMPLERS.items():
        sampler = golden_kept.feed(make())
        kept[f"answer-{name}"] = golden_kept.answer_of(sampler.result())
        kept[f"sampler-{name}"] = pickle.dumps(sampler)
    for name in golden_stream.SKETCHES:
        kept[f"sketch-{name}"] = pickle.dumps(few_updates(name))
    for name, make in SHIPPED.items():
        kept[f"shipped-{name}"] = golden_kept.shipped(make())
    kept |= {
        "full-top-keys": pickle.dumps(golden_stream.feed(golden_stream.SKETCHES["v1-top-keys"]())),
        "table": pickle.dumps(table_sketch(BEFORE)),
        "known-length": pickle.dumps(known_length()),
        "results": pickle.dumps(results()),
        "track-norm": _tracking_state(),
        "keys-of-state": keys_of_state(),
        "line": written_line(),
    }
    (FOLDER / "kept.pickle").write_bytes(pickle.dumps(kept))
    (FOLDER / "graphs.json").write_text(json.dumps(graphs(), indent=1) + "\n")
    for name, (data, flags) in STORED.items():
        sizes = ["--capacity=10", "--max-key-bytes=160"]
        output = ["-o", str(FOLDER / f"{name}.blp")]
        assert main(["sketch", str(golden_kept.FOLDER / data), *sizes, *flags, *output]) == 0


if __name__ == "__main__":
    _write()
