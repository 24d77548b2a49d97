"""What a user of release 1.0.0 may have kept besides `to_bytes()`, and how the files were made.

The files in tests/golden/v1-kept were written by `python -m tests.golden_kept` with the package of
commit 13cbc67. They must never be written again by a later one. The tests use the definitions here
to feed the opened objects the rest of their stream.
"""

import json
import math
import pickle
import re
import tempfile
import warnings
from datetime import UTC, date, datetime
from decimal import Decimal
from pathlib import Path

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.portability.api import beam_runner_api_pb2
from apache_beam.testing.test_stream import TestStream
from apache_beam.transforms import trigger, window

import beam_lp as lp
from beam_lp.measures import Custom, Distinct, Huber, Power, Tukey
from tests import golden_stream

FOLDER = golden_stream.FOLDER / "v1-kept"

# More than one batch, so that each pickle holds both a sampler's state and updates that wait.
KEYS = [f"k{n}" for n in (np.arange(2500) ** 2 % 1009 % 150).tolist()]
SAMPLERS = {
    "g-power-1": lambda: lp.GSampler(Power(1), 3, 1),
    "g-power-half": lambda: lp.GSampler(Power(0.5), 3, 2),
    "g-power-3": lambda: lp.GSampler(Power(3), 3, 3, reservoirs=200),
    "g-huber": lambda: lp.GSampler(Huber(3), 3, 4),
    "g-custom": lambda: lp.GSampler(Custom(math.log1p, 1), 3, 5, reservoirs=200),
    "g-distinct": lambda: lp.GSampler(Distinct(), 3, 6),
    "g-tukey": lambda: lp.GSampler(Tukey(4), 3, 7),
    "g-unseeded": lambda: lp.GSampler(Huber(3), 3),
    "sliding-whole": lambda: lp.SlidingGSampler(Power(2), 100, 3, 8),
    "sliding-huber": lambda: lp.SlidingGSampler(Huber(3), 1000, 3, 9),
    "sliding-power-half": lambda: lp.SlidingGSampler(Power(0.5), 1000, 3, 10),
    "sliding-power-2": lambda: lp.SlidingGSampler(Power(2), 1000, 3, 11, reservoirs=200),
    "sliding-distinct": lambda: lp.SlidingGSampler(Distinct(), 1000, 3, 12),
    "insertion": lambda: lp.InsertionLpSampler(0.75, 3),
    "insertion-replace": lambda: lp.InsertionLpSampler(0.75, 3, replace=True),
    "random-order": lambda: lp.RandomOrderSampler(3, 3, 13, block=64),
    "random-order-window": lambda: lp.RandomOrderSampler(2, 3, 14, window=1000, block=64),
    "random-order-short-window": lambda: lp.RandomOrderSampler(2, 3, 15, window=100),
    "rows-l1": lambda: lp.RowSampler("l1", 4, 3, 16),
    "rows-l2": lambda: lp.RowSampler("l2", 4, 3, 17),
    "universe": lambda: lp.GSampler(Distinct(), 3, 18, universe=150),
    "tracker": lambda: lp.NormTracker(1, width=64),
}


def feed(sampler, keys=KEYS):
    for part in (keys[:2100], keys[2100:]):
        if isinstance(sampler, lp.RowSampler):
            sampler.update_many(part, np.arange(len(part)) % 4)
        elif sampler.parameters.get("universe"):
            sampler.update_many([int(key[1:]) for key in part])
        else:
            sampler.update_many(part)
    return sampler


def answer_of(result):
    if isinstance(result, lp.Estimate):
        return float(f"{result.value:.9g}")
    return [[item.key, item.value] for item in result.items]


# Each transform's partial sketch of KEYS is stored as Beam ships it.
SHIPPED = {
    "lp-sample": lambda: lp.LpSample.Globally(1, 200),
    "lp-norm": lambda: lp.LpNorm.Globally(2),
    "heavy-hitters": lambda: lp.HeavyHitters.Globally(1, 0.01),
    "g-distinct": lambda: lp.GSample.Globally(Distinct(), 3, seed=1),
    "g-power": lambda: lp.GSample.Globally(Power(0.5), 3, seed=1),
    "g-huber": lambda: lp.GSample.Globally(Huber(3), 3, seed=1),
    "sliding": lambda: lp.SlidingSample.Globally(Huber(3), 100, 3, seed=1),
    "window-changes": lambda: lp.WindowChanges.Globally(),
}


def shipped(transform):
    """The bytes of what goes into a transform's first shuffle, in one fixed window."""
    with tempfile.TemporaryDirectory() as folder:
        pipeline = beam.Pipeline("FnApiRunner", PipelineOptions([]))
        stamped = [window.TimestampedValue(key, n / 1000) for n, key in enumerate(KEYS)]
        keys = pipeline | beam.Create(stamped, reshuffle=False)
        _ = keys | beam.WindowInto(window.FixedWindows(60)) | "It" >> transform
        steps = {step.full_label: step for step in pipeline.transforms_stack[0].parts[-1].parts}
        (pairs,) = (steps.get("It/Deliver") or steps["It/Group"]).inputs
        coder, path = beam.coders.FastPrimitivesCoder(), Path(folder, "values")
        _ = pairs | beam.Values() | beam.Map(lambda part: _append(path, coder.encode(part).hex()))
        pipeline.run().wait_until_finish()
        return [bytes.fromhex(line) for line in path.read_text().split()]


def _append(path, line):
    with path.open("a") as file:
        print(line, file=file)


def _running():
    repeat = trigger.Repeatedly(trigger.AfterProcessingTime(1))
    mode = trigger.AccumulationMode.ACCUMULATING
    return beam.WindowInto(window.GlobalWindows(), trigger=repeat, accumulation_mode=mode)


WINDOWS = {
    "fixed": lambda: beam.WindowInto(window.FixedWindows(60)),
    "sliding": lambda: beam.WindowInto(window.SlidingWindows(60, 10)),
    "sessions": lambda: beam.WindowInto(window.Sessions(60)),
    "running": _running,
}
STREAMING = {
    "LpSample": (1, 10),
    "LpNorm": (1,),
    "HeavyHitters": (1, 0.1),
    "FindDuplicates": (100,),
    "Summarize": (lp.CountSketch(8, 1),),
    "BuildSketch": (lp.CountSketch(8, 1),),
    "MergeSketches": (),
    "Diff": (),
    "GSample": (Distinct(),),
    "GSample by reservoirs": (Huber(3),),
    "SlidingSample": (Huber(3), 100_000),
    "TrackNorm": (1,),
    "WindowChanges": (),
    "WriteSketches": None,
}


def steps_of(build):
    """The labels of our own steps, each with its state ids and timer ids."""
    pipeline = beam.Pipeline("FnApiRunner", PipelineOptions(["--streaming"]))
    with warnings.catch_warnings(action="ignore"):
        build(pipeline)
    lines = []
    for step in pipeline.to_runner_api().components.transforms.values():
        if step.unique_name.startswith("It") and not step.subtransforms:
            ids = []
            if step.spec.urn == "beam:transform:pardo:v1":
                payload = beam_runner_api_pb2.ParDoPayload.FromString(step.spec.payload)
                ids = [f"state={name}" for name in sorted(payload.state_specs)]
                ids += [f"timer={name}" for name in sorted(payload.timer_family_specs)]
            lines.append(" ".join([step.unique_name, *ids]))
    # A lambda's label has its line number. Beam has some such steps, and we must have none.
    assert {*re.findall(r"<lambda at (\w+)", " ".join(lines))} <= {"core", "util"}
    return sorted(line for line in lines if "<lambda" not in line)


def _streaming_steps(name, form, windows, options):
    arguments = STREAMING[name]
    if arguments is None:
        times = "" if windows == "running" else "{start}"
        arguments = (f"/out/{times}{'{group}' if form == 'PerKey' else 'all'}.blp",)
        options = {}
    transform = getattr(getattr(lp, name.split()[0]), form)(*arguments, **options)

    def build(pipeline):
        stream = pipeline | TestStream() | WINDOWS[windows]()
        _ = ((stream, stream) if name == "Diff" else stream) | "It" >> transform

    return steps_of(build)


def graphs(**options):
    """What a runner matches when it restores a streaming job."""
    found = {}
    for name in STREAMING:
        for form in ("Globally", "PerKey"):
            for windows in WINDOWS:
                refused = {"TrackNorm": ["sliding"], "WindowChanges": ["sessions", "running"]}
                if windows not in refused.get(name, []):
                    found[f"{name}.{form}, {windows}"] = _streaming_steps(
                        name, form, windows, options
                    )
    for name, source in {"folder": "/incoming/*", "traffic": "traffic"}.items():
        read = lp.ReadEvents(source)
        found[f"ReadEvents, {name}"] = steps_of(lambda begin, read=read: begin | "It" >> read)
    write = lp.WriteJsonLines("/out/lines")
    found["WriteJsonLines"] = steps_of(lambda begin: begin | TestStream() | "It" >> write)
    return found


def _tracking_state():
    """The values of TrackNorm's state ids, encoded, after one reading and with one waiting."""
    # These are the modules of release 1.0.0, with which this runs.
    from beam_lp.sketches.readings import Course, Schedule
    from beam_lp.transforms.in_order import ReadInOrder, _Marks

    first, second = (lp.NormTracker(2, max_updates=10**15) for _ in range(2))
    first.update_many(KEYS)
    second.update("new", 1000)
    course = Course()
    course.read(Schedule(60_000_000, 0, None, None), 0, first, 0)
    return {
        "waiting": ReadInOrder.WAITING.coder.encode((1, pickle.dumps(second))),
        "marks": ReadInOrder.MARKS.coder.encode(_Marks(last=0, due=1, dropped=7)),
        "course": ReadInOrder.COURSE.coder.encode(course),
    }


def results():
    """One of each class of result, measure and error."""
    estimate, item = lp.Estimate(2, 1, 3, 0.95), lp.Item("a", 2.5, 0, 7)
    drawn, keys = lp.SampleItem("a", 2.5, 0, 7, 0.5), lp.KeyResult(lp.Status.OK, (item,))
    return [
        lp.SampleResult(lp.Status.OK, (drawn, lp.Draw("b", 1, 0, 8, None, "payload"))),
        lp.DiffResult(estimate, estimate, estimate, True, (item,), (item,), (drawn,)),
        lp.Change(0, 60, estimate, keys, False),
        lp.Reading(0, 60, 2, 1, 3, 0.95, 10, 0, False),
        lp.BadElement(None, "why"),
        [lp.measures.L1L2(), lp.measures.Fair(2)],
        [lp.FormatError, lp.MergeError, lp.UpdateError],
    ]


def _write_tables():
    """The inputs are kept too, since another version of Arrow would write other files."""
    (FOLDER / "t.csv").write_text("item,qty,note\nbolt,5.25,a\nnut,7,\n Zoë,-2,b\nbolt,1,a\n")
    typed = {
        "id": [1, 2, None],
        "share": pa.array([2.0, 0.1, math.nan], pa.float32()),
        "price": pa.array([Decimal("4.50"), Decimal(0), None], pa.decimal128(9, 2)),
        "ok": [True, False, None],
        "day": [date(2026, 1, 31), None, None],
        "at": pa.array([datetime(2026, 1, 31, 12, tzinfo=UTC)] * 3, pa.timestamp("ms", "UTC")),
        "wait": pa.array([5, 1500, None], pa.duration("ms")),
        "uuid": pa.array([bytes(range(16)), None, None], pa.uuid()),
        "raw": [b"\xff", b"", None],
        "tags": [[1, None], [], None],
        "who": [{"name": "ann"}, {"name": ""}, None],
        "__index_level_0__": [7, 8, 9],
    }
    pq.write_table(pa.table(typed), FOLDER / "typed.parquet")
    times = pa.table({"until": [datetime(9999, 12, 31), datetime(2030, 1, 1)]})
    pq.write_table(times, FOLDER / "int96.parquet", use_deprecated_int96_timestamps=True)
    for region, item in (("north", "bolt"), ("south", "nut")):
        (FOLDER / f"hive/region={region}").mkdir(parents=True)
        (FOLDER / f"hive/region={region}/part.csv").write_text(f"item,qty\n{item},1\n")


# By the sketch's name: its input, and the flags that say how that is read.
STORED = {
    "csv": ("t.csv", "--key item --delta qty"),
    "csv-rows": ("t.csv", ""),
    "typed-rows": ("typed.parquet", ""),
    "typed-key": ("typed.parquet", "--key at --delta price"),
    "int96": ("int96.parquet", ""),
    "hive": ("hive", ""),
}


def _write():
    from beam_lp.cli.main import main

    assert lp.__version__ == "1.0.0"
    FOLDER.mkdir()
    answers = {}
    for name, make in SAMPLERS.items():
        sampler = feed(make())
        sampler.result()  # One whose choices are fresh makes them now.
        (FOLDER / f"sampler-{name}.pickle").write_bytes(pickle.dumps(sampler))
        answers[name] = answer_of(sampler.result())
    (FOLDER / "answers.json").write_text(json.dumps(answers, indent=1) + "\n")
    for name in golden_stream.IN_FIRST_RELEASE:
        make = golden_stream.SKETCHES[name]
        buffered = make()
        buffered.update("a", 2.5)
        packed = golden_stream.feed(make())
        both = (buffered, packed) if len(pickle.dumps(packed)) < 30_000 else (buffered,)
        (FOLDER / f"sketch-{name.removeprefix('v1-')}.pickle").write_bytes(pickle.dumps(both))
    for name, make in SHIPPED.items():
        (FOLDER / f"shipped-{name}.pickle").write_bytes(pickle.dumps(shipped(make())))
    (FOLDER / "state-track-norm.pickle").write_bytes(pickle.dumps(_tracking_state()))
    (FOLDER / "results.pickle").write_bytes(pickle.dumps(results()))
    (FOLDER / "graphs.json").write_text(json.dumps(graphs(), indent=1) + "\n")
    _write_tables()
    for name, (data, flags) in STORED.items():
        output = str(FOLDER / f"{name}.blp")
        words = ["sketch", str(FOLDER / data), "--capacity=10", "--max-key-bytes=160", "-o", output]
        assert main(words + flags.split()) == 0


if __name__ == "__main__":
    _write()
