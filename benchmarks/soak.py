"""`make soak`: twenty minutes on Flink in real time, in which a worker is killed three times.

    tests/runners/python.sh -m benchmarks.soak [SECONDS]

The readings and each minute's sketch must be those of one local pass over the same updates.
"""

import math
import os
import pickle
import re
import signal
import statistics
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import apache_beam as beam
from apache_beam.transforms.periodicsequence import PeriodicImpulse

import beam_lp
from beam_lp.io.traffic import Traffic
from benchmarks import recording
from benchmarks.measure import HEADS, report
from tests.runners import engines, jobs

RATE, MINUTE = 2000, 60
KILLS = (0.3, 0.5, 0.7)  # Shares of the run.
SAMPLER = beam_lp.LpSampler(1, 100)
FLAGS = [
    "--streaming",
    "--experiments=use_loopback_process_worker",
    "--checkpointing_interval=2000",
    "--finish_bundle_before_checkpointing",
    "--number_of_execution_retries=6",
    "--execution_retry_delay=100",
]


def job(flink, traffic, seconds, folder):
    pipeline = beam.Pipeline(options=engines.options_for(flink, *FLAGS))
    updates = (
        pipeline
        | PeriodicImpulse(traffic.start, traffic.start + seconds, 1)
        | beam.Reshuffle()
        | "Note" >> beam.Map(jobs.note_worker, str(folder))
        | beam.Map(traffic.of_second).with_output_types(beam.typehints.Any)
    )
    minutes = updates | beam.WindowInto(beam.window.FixedWindows(MINUTE, traffic.start % MINUTE))
    jobs.save(minutes | beam_lp.BuildSketch.Globally(SAMPLER), folder, "sketches")
    jobs.save(updates | beam_lp.TrackNorm.Globally(2, every=1), folder, "readings")
    return pipeline


def workers(folder):
    """The resident bytes of each living worker of this job, by its process id."""
    found = {}
    for path in folder.glob("worker-*"):
        pid = int(path.name.partition("-")[2])
        with suppress(OSError, TypeError):  # It has ended.
            status = Path(f"/proc/{pid}/status").read_text()
            if int(re.search(r"PPid:\s*(\d+)", status)[1]) == os.getpid():
                found[pid] = 1024 * int(re.search(r"VmRSS:\s*(\d+)", status)[1])
    return found


def watch(start, seconds, folder, log):
    """Kills the workers. Gives (share of the run, checkpoint bytes, worker bytes) now and then."""
    kills, notes = list(KILLS), []
    while (share := (time.time() - start) / seconds) < 1:
        time.sleep(2)
        alive = workers(folder)
        if kills and share >= kills[0] and alive:
            os.kill(max(alive), signal.SIGKILL)
            kills.pop(0)
        sizes = re.findall(r"Completed checkpoint .*?\((\d+) bytes", log.read_text()[-50_000:])
        if sizes and alive:
            notes.append((share, int(sizes[-1]), max(alive.values())))
    assert not kills
    return notes


def check_results(traffic, seconds, folder):
    tracker, readings, sketches = beam_lp.NormTracker(2, max_updates=10**15), set(), {}
    for second in range(traffic.start, traffic.start + seconds):
        keys = traffic.of_second(second)["key"]
        tracker.update_many(keys)
        readings.add((second + 1, tracker.result().value, tracker.updates, 0))
        minute = second - (second - traffic.start) % MINUTE
        sketches.setdefault(minute, SAMPLER.copy()).update_many(keys)
    found = {
        (reading.end, reading.value, reading.updates, reading.dropped)
        for *_, reading in jobs.saved(folder, "readings")
    }
    detail = f"of {len(readings):,}, with {tracker.updates:,} updates"
    report("readings that are wrong or missing", len(found ^ readings), "", detail, at_most=0)
    found = {(span[0], sketch.to_bytes()) for span, _, sketch in jobs.saved(folder, "sketches")}
    expected = {(minute, sketch.to_bytes()) for minute, sketch in sketches.items()}
    work = "sketches of a minute that are wrong or missing"
    report(work, len(found ^ expected), "", f"of {len(expected)}", at_most=0)


def report_delays(start, seconds, folder):
    written = {}
    for path in folder.glob("readings.*"):
        end = pickle.loads(path.read_bytes())[2].end
        written[end] = min(written.get(end, math.inf), path.stat().st_mtime)
    delays = [((end - start) / seconds, moment - end) for end, moment in written.items()]
    early, late = early_and_late(delays, 1)
    longest = max(delay for _, delay in delays)
    detail = f"{late:.1f} s against {early:.1f} s; the longest is {longest:.0f} s"
    report(
        "a reading's delay at the end, over that early on", late / early, "x", detail, at_most=1.2
    )


def early_and_late(notes, column):
    """Medians over one stretch of a worker's life: before the first kill, and after the last."""
    return [
        statistics.median(note[column] for note in notes if first <= note[0] < first + 0.15)
        for first in (0.15, 0.85)
    ]


def report_growth(notes):
    for name, column in (("Flink's checkpoint", 1), ("the largest worker's memory", 2)):
        early, late = early_and_late(notes, column)
        detail = f"{late / 1e6:.2f} MB against {early / 1e6:.2f} MB"
        report(f"{name} at the end, over that early on", late / early, "x", detail, at_most=1.2)
    first, last = (
        statistics.median(note[2] for note in notes if share <= note[0] < share + 0.05)
        for share in (0.1, 0.25)
    )
    detail = f"{last / 1e6:.0f} MB against {first / 1e6:.0f} MB"
    report("that memory's growth before the first kill", last / first, "x", detail, at_most=1.2)


def main(seconds):
    """Twenty minutes on Flink.

    The job takes 2,000 updates a second in real time. It has a `TrackNorm` with a reading every
    second, and a `BuildSketch` for each minute. Flink takes a checkpoint every 2 seconds, and a
    worker is killed at 30%, 50% and 70% of the run. The results must be those of one local pass.
    Each ratio of the end to early on is of medians over 3 minutes: the last of the run, and those
    before the first kill.
    """
    print(HEADS)
    with tempfile.TemporaryDirectory() as name, engines.flink(Path(name)) as flink:
        folder, log = Path(name, "output"), Path(name, "flink.log")
        folder.mkdir()
        traffic = Traffic(math.ceil(time.time()) + 15, RATE, math.inf)
        with engines.running(job(flink, traffic, seconds, folder)):
            notes = watch(traffic.start, seconds, folder, log)

            def has_ended():
                readings, sketches = (jobs.saved(folder, each) for each in ("readings", "sketches"))
                ends = {reading.end for *_, reading in readings}, {span[1] for span, *_ in sketches}
                return all(max(each, default=0) >= traffic.start + seconds for each in ends)

            engines.wait_until(has_ended, "the last results", 300)
        restores = len(re.findall(r"Restoring job \w+ from Checkpoint", log.read_text()))
        report("restores from a checkpoint", restores, "", "", at_least=len(KILLS))
        check_results(traffic, seconds, folder)
        report_delays(traffic.start, seconds, folder)
        report_growth(notes)


if __name__ == "__main__":
    with recording.recorded("speed", "soak", main):
        main(int((recording.arguments() or [20 * MINUTE])[0]))
