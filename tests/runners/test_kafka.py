"""The jobs on Flink with Kafka. Every record is counted, dead-lettered or reported as dropped."""

import json
import random
import time

import pytest

import beam_lp
from pipelines import monitor, window_samples
from tests.helpers.sketches import filled
from tests.runners import engines, jobs, topics
from tests.runners.topics import Counts, all_accounted_for, monitor_counts, sample_counts

CHECKPOINTS = [
    "--checkpointing_interval=1000",
    "--finish_bundle_before_checkpointing",
    "--number_of_execution_retries=5",
    "--execution_retry_delay=1000",
]


@pytest.fixture
def topic(kafka, kafka_expansion):
    return topics.Topic(kafka, kafka_expansion)


@pytest.fixture
def launch(flink, tmp_path):
    def launch(job, source, flags, *beam_flags):
        flags = [f"--source={source}", f"--output={tmp_path}/out", *flags.split()]
        return engines.running(job.build(flags + engines.flags_for(flink, *beam_flags)))

    return launch


@pytest.mark.filterwarnings("ignore:without --max-delay")
def test_the_monitor_job_reads_what_was_sent_before_it_began(topic, launch, tmp_path):
    start = int(time.time()) // 10 * 10 - 100
    updates = [jobs.insertions_of(0), [*jobs.insertions_of(0), ("attacker", 5000)]]
    for interval, part in enumerate(updates):
        records = [json.dumps({"who": {"id": key}, "n": delta}).encode() for key, delta in part]
        topic.send(
            (record, number % 2, start + 10 * interval + number / 1000)
            for number, record in enumerate(
                [*records, b"{not json", b'{"who": {"id": "a"}, "n": -1}']
            )
        )

    with launch(monitor, topic.source(), "--key who.id --delta n --every 10 --threshold 1000"):
        engines.wait_until(lambda: len(jobs.json_lines(tmp_path, "out")) >= 4, "the results")
        engines.wait_until(
            lambda: len(jobs.json_lines(tmp_path, "out.bad")) >= 4, "the dead letters"
        )

    found = {(record["kind"], record["end"]): record for record in jobs.json_lines(tmp_path, "out")}
    tracker = beam_lp.NormTracker(2, 0.1, 0.05, 10**15)
    for end, part, alert in zip((start + 10, start + 20), updates, (False, True), strict=True):
        reading, norm = found["reading", end], filled(tracker, part).result().value
        assert (reading["value"], reading["alert"]) == (pytest.approx(norm, rel=1e-12), alert)
    moved = found["change", start + 20]["heavy"]["items"]
    assert [(item["key"], item["value"]) for item in moved] == [("attacker", 5000)]
    reasons = sorted(record["reason"][:14] for record in jobs.json_lines(tmp_path, "out.bad"))
    assert reasons == ["'-1' is negati"] * 2 + ["it is not JSON"] * 2


def test_records_out_of_order_are_counted_within_the_delay_and_reported_after_it(
    topic, launch, tmp_path
):
    # A backlog of 40 seconds, in which a record is up to 10 seconds behind an earlier one.
    start, jitter = time.time() - 1000, random.Random(0)
    topic.send(
        (topics.update(number), number % 2, start + number / 1000 - jitter.uniform(0, 10))
        for number in range(40_000)
    )
    with launch(window_samples, topic.source(), "--size 4 --period 2 --max-delay 12"):
        assert all_accounted_for(topic, sample_counts, tmp_path, 2) == Counts(40_000, 0, 0)
        # The partitions are idle now, so the reader's own watermark follows the clock.
        topic.send_updates(100, age=5)
        topic.send_updates(20, age=990)
        topic.send_updates(10, age=10**6)
        topic.send_bad(4)
        assert all_accounted_for(topic, sample_counts, tmp_path, 2) == Counts(40_100, 4, 30)


def test_a_late_record_revises_its_samples_within_the_allowed_lateness(topic, launch, tmp_path):
    def send(count, seconds):
        topic.send((topics.update(number), number % 2, seconds) for number in range(count))

    start = time.time() - 100
    send(50, start)
    with launch(window_samples, topic.source(), "--size 4 --period 2 --allowed-lateness 3600"):
        all_accounted_for(topic, sample_counts, tmp_path, 2)
        send(20, start)
        send(6, start - 3600)
        assert all_accounted_for(topic, sample_counts, tmp_path, 2) == Counts(70, 0, 6)


def test_an_idle_partition_holds_results_only_until_its_first_record(
    topic, launch, kafka, tmp_path
):
    """It also logs in with a password from a file, and commits nothing without checkpoints."""
    login = f'{engines.PLAIN_LOGIN} required username="reader" password="{engines.KAFKA_PASSWORD}";'
    options = [
        "security.protocol=SASL_PLAINTEXT",
        "sasl.mechanism=PLAIN",
        f"sasl.jaas.config={login}",
    ]
    options += [f"group.id={topic.name}", "start=committed", "auto.commit.interval.ms=100"]
    (tmp_path / "options").write_text("\n".join(options))
    source = topic.source(f"options_file={tmp_path}/options", address=kafka.login_address)
    topic.send_updates(100, age=100, partitions=[0])
    topic.send_bad(1, partitions=[0])
    with launch(monitor, source, "--every 1 --max-delay 5"):
        engines.wait_until(lambda: monitor_counts(tmp_path).bad, "the dead letter")
        assert not jobs.json_lines(tmp_path, "out")
        topic.send([(None, 1, time.time())])
        assert all_accounted_for(topic, monitor_counts, tmp_path) == Counts(100, 1, 0)
        topic.send_updates(7, age=500, partitions=[0])
        topic.send_updates(50, partitions=[0])
        assert all_accounted_for(topic, monitor_counts, tmp_path) == Counts(150, 1, 7)

        def left_out_of_changes():
            lines = jobs.json_lines(tmp_path, "out")
            return sum(line["dropped"] for line in lines if line["kind"] == "dropped")

        engines.wait_until(lambda: left_out_of_changes() == 7, "the report of late updates")
    assert topic.committed(topic.name) == 0


def test_a_broker_restart_loses_nothing_and_commits_follow_checkpoints(
    topic, launch, kafka, tmp_path
):
    topic.send_updates(1000, age=100)
    topic.send_bad(2)
    source = topic.source(f"group.id={topic.name}", "start=committed")
    with launch(monitor, source, "--every 1 --max-delay 5", *CHECKPOINTS):
        all_accounted_for(topic, monitor_counts, tmp_path)
        topic.send_updates(2000)  # The job is still at work on these when the broker goes.
        kafka.kill()
        kafka.start()
        topic.send_updates(5, age=500)
        topic.send_updates(1000)
        topic.send_bad(2)
        assert all_accounted_for(topic, monitor_counts, tmp_path) == Counts(4000, 4, 5)
        engines.wait_until(lambda: topic.committed(topic.name) == topic.sent, "the commits")
