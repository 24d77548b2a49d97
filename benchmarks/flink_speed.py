"""`make bench-runners`: streaming jobs on Flink, with parallelism 2."""

import math
import pickle
import statistics
import tempfile
import time
from pathlib import Path

import apache_beam as beam
from apache_beam.transforms.periodicsequence import PeriodicImpulse

import beam_lp
from beam_lp.io.traffic import Traffic
from beam_lp.sketches.monitoring.readings import Schedule, TrackerState
from benchmarks import recording
from benchmarks.beam_speed import arrival
from benchmarks.measure import HEADS, per_update, report
from tests.runners import engines, jobs

KEYS, WINDOWS, SECONDS = 1_000_000, 2, 50  # Keys and seconds in each window.
SHORT_RUN = 20  # Seconds.


def rows(second, folder):
    (Path(folder) / f"began-{time.time()}").touch()
    first = round(second) % SECONDS * (KEYS // SECONDS)
    return [(f"k{n:011}", n % 199 - 99 or 1) for n in range(first, first + KEYS // SECONDS)]


def note_end(_, folder):
    (Path(folder) / f"ended-{time.time()}").touch()


def exact_sample(updates):
    top = beam.combiners.Top.Of(100, key=arrival, reverse=True).without_defaults()
    return updates | beam.CombinePerKey(sum) | top


def one_row_a_window(updates):
    lasts = updates | beam.Filter(lambda update: update[0] == f"k{KEYS - 1:011}")
    return lasts | beam.GroupByKey()


def job_seconds(flink, sample):
    """From the first update to the last window's result, so that start-up is left out."""
    with tempfile.TemporaryDirectory() as folder:
        with beam.Pipeline(options=engines.options_for(flink, "--streaming")) as pipeline:
            _ = sample(
                pipeline
                | PeriodicImpulse(jobs.START, jobs.START + WINDOWS * SECONDS, 1)
                | beam.Reshuffle()
                | beam.FlatMap(rows, folder)
                | beam.WindowInto(beam.window.FixedWindows(SECONDS))
            ) | beam.Map(note_end, folder)
        began, ended = (
            [float(path.name[6:]) for path in Path(folder).glob(f"{name}-*")]
            for name in ("began", "ended")
        )
    assert len(ended) == WINDOWS
    return max(ended) - min(began)


def windowed_samples(flink):
    warm = beam_lp.LpSampler(1, 100)  # Compiles the kernels.
    warm.update_many(list(map(str, range(50_000))))
    (pickle.loads(pickle.dumps(warm)) + warm).result()
    works = (one_row_a_window, lambda rows: rows | beam_lp.LpSample.Globally(1, 100), exact_sample)
    turns = [[job_seconds(flink, work) for work in works] for _ in range(3)]
    floor, ours, exact = map(statistics.median, zip(*turns, strict=True))
    ratios = ", ".join(f"{turn[2] / turn[1]:.2f}x" for turn in turns)
    work = "windowed LpSample, 1M keys a window: throughput over CombinePerKey and Top"
    report(
        work, exact / ours, "x", f"{per_update(KEYS * WINDOWS, ours, exact)}; {ratios}", at_least=3
    )
    work = "its time over a job that only makes the rows and gives them windows"
    report(work, ours / floor, "x", per_update(KEYS * WINDOWS, ours, floor), at_most=1.15)


def state():
    """What TrackNorm keeps between readings."""
    tracker, schedule, sizes = TrackerState(), Schedule(10**6, 0, None, None), []
    for second in range(10 * SHORT_RUN):
        part = beam_lp.NormTracker(2, max_updates=10**15)
        part.update_many(Traffic(0, 2000, math.inf).of_second(second)["key"])
        tracker.read(schedule, second, part, dropped=0)
        sizes.append(len(pickle.dumps(tracker)))
    sizes = [sizes[SHORT_RUN - 1], sizes[-1]]
    work = f"TrackNorm: its state after {10 * SHORT_RUN} readings, over that after {SHORT_RUN}"
    detail = f"{sizes[1] / 1e3:.1f} kB against {sizes[0] / 1e3:.1f} kB"
    report(work, sizes[1] / sizes[0], "x", detail, at_most=1.2)


def main():
    """Streaming on Flink.

    Jobs stream on one machine, with parallelism 2 and the default fanout. Times run from the first
    update to the last of two windows' results. The first row ends with each turn's own ratio.
    """
    print(HEADS)
    with tempfile.TemporaryDirectory() as folder, engines.flink(Path(folder)) as endpoint:
        windowed_samples(endpoint)
    state()


if __name__ == "__main__":
    with recording.recorded("speed", "flink", main):
        main()
