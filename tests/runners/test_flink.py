"""What only Flink is asked to do here: recover from a lost worker."""

import math
import os
import re
import signal
import time

import apache_beam as beam
from apache_beam.transforms.periodicsequence import PeriodicImpulse

import beam_lp
from tests.helpers.sketches import filled
from tests.runners import engines, jobs
from tests.runners.jobs import START, insertions_of, save, saved

SECONDS = 30


def test_after_a_worker_is_killed_nothing_is_lost_or_counted_twice(
    flink, tmp_path, tmp_path_factory
):
    log = tmp_path_factory.getbasetemp() / "flink/flink.log"
    skipped, sampler = len(log.read_text()), beam_lp.LpSampler(p=1, k=10)
    options = engines.options_for(
        flink,
        "--streaming",
        "--experiments=use_loopback_process_worker",
        "--checkpointing_interval=1000",
        "--finish_bundle_before_checkpointing",  # Or PeriodicImpulse stalls.
        "--number_of_execution_retries=2",
        "--execution_retry_delay=100",
    )
    pipeline, start = beam.Pipeline(options=options), math.ceil(time.time()) + 5
    times = (
        pipeline
        | PeriodicImpulse(start, start + SECONDS, 1)
        | beam.Reshuffle()
        | "Note" >> beam.Map(jobs.note_worker, str(tmp_path))
        | "Renumber" >> beam.Map(jobs.shifted, START - start)
    )
    updates = jobs.source(times, insertions_of, start - START)
    whole = updates | beam.WindowInto(beam.window.FixedWindows(SECONDS, start % SECONDS))
    save(whole | beam_lp.BuildSketch.Globally(sampler), tmp_path, "sketch")
    save(updates | beam_lp.TrackNorm.Globally(1, 0.3, every=1), tmp_path, "readings")

    def count(pattern):
        return len(re.findall(pattern, log.read_text()[skipped:]))

    with engines.running(pipeline):
        engines.wait_until(lambda: len(saved(tmp_path, "readings")) >= 4, "the first readings")
        checkpoints = count("Completed checkpoint")
        engines.wait_until(lambda: count("Completed checkpoint") > checkpoints, "a checkpoint")
        workers = list(tmp_path.glob("worker-*"))
        assert 4 <= sum(path.stat().st_size for path in workers) < SECONDS
        victim = int(workers[0].name.partition("-")[2])
        assert victim != os.getpid()
        os.kill(victim, signal.SIGKILL)
        engines.wait_until(lambda: saved(tmp_path, "sketch"), "the sketch")
        engines.wait_until(
            lambda: any(
                reading.end == start + SECONDS for *_, reading in saved(tmp_path, "readings")
            ),
            "the last reading",
        )
    assert count(r"Restoring job \w+ from Checkpoint") >= 1
    assert set(tmp_path.glob("worker-*")) - set(workers)

    tracker, expected = beam_lp.NormTracker(1, 0.3, 0.05, 10**15), set()
    for second in range(SECONDS):
        filled(sampler, insertions_of(second))
        norm = filled(tracker, insertions_of(second)).result().value
        expected.add((start + second + 1, norm, tracker.updates))
    # What was written after the last checkpoint is written again, and is the same.
    assert {sketch.to_bytes() for *_, sketch in saved(tmp_path, "sketch")} == {sampler.to_bytes()}
    assert {
        (reading.end, reading.value, reading.updates) for *_, reading in saved(tmp_path, "readings")
    } == expected
