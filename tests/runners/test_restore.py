"""The jobs on Flink with Kafka, restored from a savepoint after an upgrade or with new options."""

import os
import subprocess
import sys
import time
from contextlib import contextmanager, nullcontext

import pytest

import beam_lp
from benchmarks import release
from pipelines import monitor, window_samples
from tests.helpers.sketches import filled
from tests.runners import engines, jobs, topics
from tests.runners.topics import Counts, all_accounted_for, monitor_counts

BUNDLES = "--finish_bundle_before_checkpointing"


class Launches:
    """One job's launches, which share a topic and a folder."""

    def __init__(self, flink, log, topic, folder):
        self.flink, self.log, self.topic, self.folder = flink, log, topic, folder
        self.savepoint = None
        self.send(100, time.time() - 100)  # This makes the topic, which a job needs to start.

    def flags(self, words, output="out"):
        source = self.topic.source("auto.offset.reset=earliest")
        own = [f"--source={source}", f"--output={self.folder}/{output}", *words.split()]
        return own + engines.flags_for(self.flink, BUNDLES)

    @contextmanager
    def running(self, job, words, output="out"):
        """From the savepoint, if there is one."""
        start = engines.restoring(self.log, self.savepoint) if self.savepoint else nullcontext()
        with start, engines.running(job.build(self.flags(words, output))) as result:
            yield result

    @contextmanager
    def running_release_1(self, job, words):
        """Its workers are threads of this launcher, so they run its code too."""
        command = [sys.executable, "-m", job.__name__, *self.flags(words)]
        folder = release.exported().name
        with (self.folder / "launcher.log").open("w") as log:
            environment = os.environ | {"PYTHONPATH": folder}
            launcher = subprocess.Popen(command, cwd=folder, env=environment, stderr=log)
        try:
            yield
        finally:
            launcher.kill()
            launcher.wait()

    def stop_with_savepoint(self):
        self.savepoint = engines.stop_with_savepoint(self.log, self.folder / "savepoints")

    def failure(self, job, words):
        """What a launch that must not go on says."""
        skipped = len(self.log.read_text())
        with self.running(job, words, "failed") as result:
            engines.wait_until(lambda: result.state == "FAILED", "the job to fail")
        return self.log.read_text()[skipped:]

    def send(self, count, seconds):
        self.topic.send((topics.update(number), number % 2, seconds) for number in range(count))

    def fill_the_state(self, has_result):
        """Gives a time, still to come, at which 30 updates wait in the job's state."""
        engines.wait_until(has_result, "the first result", 300)
        later = time.time() + 25
        self.send(30, later)
        self.topic.send_bad(2)  # These follow them in both partitions.
        engines.wait_until(lambda: len(jobs.json_lines(self.folder, "out.bad")) == 2, "bad records")
        return later

    def line_at(self, seconds, kind=None):
        def found():
            lines = [
                line for line in jobs.json_lines(self.folder, "out") if line.get("kind") == kind
            ]
            return [line for line in lines if line["start"] <= seconds < line["end"]]

        return engines.wait_until(found, "the open window's result")[0]


@pytest.fixture
def launches(flink, kafka, kafka_expansion, tmp_path, tmp_path_factory):
    log = tmp_path_factory.getbasetemp() / "flink/flink.log"
    return Launches(flink, log, topics.Topic(kafka, kafka_expansion), tmp_path)


needs_history = pytest.mark.skipif(not release.is_in_history(), reason="needs git's history")
pytestmark = pytest.mark.filterwarnings("ignore:without --max-delay")


def check_the_monitor_goes_on(launches, later, words):
    with launches.running(monitor, words):
        counts = all_accounted_for(launches.topic, monitor_counts, launches.folder)
        change = launches.line_at(later, "change")
    assert counts == Counts(180, 2, 0)
    local = filled(beam_lp.FastMomentSketch(2, 0.1), [(f"key-{n}", 3 + 5) for n in range(10)])
    assert change["distance"]["value"] == local.result().value


@needs_history
def test_the_monitor_of_release_1_is_restored_without_fanout(launches):
    with launches.running_release_1(monitor, "--every 5"):
        later = launches.fill_the_state(lambda: monitor_counts(launches.folder).counted)
        launches.stop_with_savepoint()
    launches.send(50, later)
    assert "Cannot map checkpoint/savepoint state" in launches.failure(monitor, "--every 5")
    assert "Restore the same state" in launches.failure(monitor, "--every 60 --fanout 1")
    check_the_monitor_goes_on(launches, later, "--every 5 --fanout 1")


@needs_history
def test_so_are_its_sliding_samples(launches):
    with launches.running_release_1(window_samples, "--size 4 --period 2"):
        later = launches.fill_the_state(lambda: jobs.json_lines(launches.folder, "out"))
        launches.stop_with_savepoint()
    launches.send(50, later)
    with launches.running(window_samples, "--size 4 --period 2 --fanout 1"):
        items = launches.line_at(later)["sample"]["items"]
    assert {item["key"]: item["value"] for item in items} == {f"key-{n}": 8 for n in range(10)}


def test_a_restore_with_other_options_stops_or_loses_nothing(launches):
    with launches.running(monitor, "--every 5"):
        later = launches.fill_the_state(lambda: monitor_counts(launches.folder).counted)
        launches.stop_with_savepoint()
    launches.send(50, later)
    assert "made with `every=5.0`, and this job has `every=1.0`" in launches.failure(
        monitor, "--every 1"
    )
    check_the_monitor_goes_on(launches, later, "--every 5 --threshold 3 --fanout 5")
