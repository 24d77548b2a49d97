"""Dataflow cannot be reached from a test. These build what would be sent to it."""

import socket

import pytest
from apache_beam.runners.dataflow.dataflow_runner import DataflowRunner

import beam_lp
from pipelines import live_table, monitor, sample_changes, window_samples
from tests.runners.engines import KAFKA_PASSWORD

OFFLINE = [
    "--runner=DataflowRunner",
    "--dry_run=True",
    "--no_auth",
    "--project=example",
    "--region=europe-west1",
    "--temp_location=gs://example/temp",
    "--staging_location=gs://example/staging",
    "--sdk_location=container",
]
MAX_GRAPH_BYTES = 10_000_000


@pytest.fixture
def no_sockets(monkeypatch):
    """Notes every attempt too, since a library may hide the error."""
    attempts = []

    def refuse(*arguments, **_):
        attempts.append(arguments)
        raise OSError("sockets are blocked")

    for name in ("connect", "connect_ex"):
        monkeypatch.setattr(socket.socket, name, refuse)
    monkeypatch.setattr(socket, "getaddrinfo", refuse)
    yield
    assert not attempts


@pytest.fixture
def sent(monkeypatch):
    """The runners that were used. Each holds its graph."""
    runners, run = [], DataflowRunner.run_pipeline
    monkeypatch.setattr(
        DataflowRunner,
        "run_pipeline",
        lambda runner, *more: runners.append(runner) or run(runner, *more),
    )
    return runners


def check(runner, job_type, step):
    assert runner.job.proto.type_.name == f"JOB_TYPE_{job_type}"
    assert 0 < runner.proto_pipeline.ByteSize() < MAX_GRAPH_BYTES
    assert any(
        step in transform.unique_name
        for transform in runner.proto_pipeline.components.transforms.values()
    )


@pytest.mark.parametrize(
    "source",
    [
        "traffic",
        "gs://example/incoming",
        "pubsub://projects/example/subscriptions/requests",
        "kafka",
    ],
)
@pytest.mark.parametrize(("job", "step"), [(monitor, "TrackNorm"), (window_samples, "MergeSlices")])
@pytest.mark.parametrize("has_delay", [False, True])
@pytest.mark.filterwarnings("ignore:without --max-delay")
def test_a_streaming_job(job, step, source, has_delay, sent, request):
    delay = 30 if source.startswith(("kafka", "pubsub")) else 0
    flags = ["--output=gs://example/out", *[f"--max-delay={delay}"] * has_delay]
    if source == "kafka":  # Java expands it, on loopback.
        source = f"kafka://broker:9092/requests?expansion_service={request.getfixturevalue('kafka_expansion')}"
    request.getfixturevalue("no_sockets")
    job.build([f"--source={source}", *flags, *OFFLINE]).run()
    check(sent[0], "STREAMING", step)


def test_the_job_for_a_live_table(sent, no_sockets, tmp_path):
    (tmp_path / "like.blp").write_bytes(beam_lp.TableSketch("id", {"id": "number"}).to_bytes())
    flags = [
        "--source=pubsub://projects/example/subscriptions/changes",
        f"--like={tmp_path}/like.blp",
    ]
    live_table.build([*flags, "--output=gs://example/live.blp", *OFFLINE]).run()
    check(sent[0], "STREAMING", "FromChangelog")


def test_a_password_is_only_in_what_the_kafka_reader_runs(
    kafka_expansion, sent, monkeypatch, request
):
    monkeypatch.setenv("LOGIN", f"ssl.key.password={KAFKA_PASSWORD}")
    source = f"kafka://broker:9092/requests?expansion_service={kafka_expansion}&options_env=LOGIN"
    request.getfixturevalue("no_sockets")
    flags = [f"--source={source}", "--max-delay=1", "--output=gs://example/out", *OFFLINE]
    monitor.build(flags).run()
    graph, password = sent[0].proto_pipeline, KAFKA_PASSWORD.encode()
    assert password in graph.SerializeToString()
    for step in graph.components.transforms.values():
        if step.unique_name.startswith("ReadEvents/Kafka"):
            step.spec.ClearField("payload")
    assert password not in graph.SerializeToString()
    assert KAFKA_PASSWORD not in sent[0].job.json()


def test_a_topic_warns_that_its_subscription_ends_with_the_job(no_sockets):
    source = "--source=pubsub://projects/example/topics/requests"
    with pytest.warns(UserWarning, match="read a subscription of your own"):
        monitor.build([source, "--max-delay=0", "--output=gs://example/out", *OFFLINE])


def test_the_batch_job(sent, no_sockets, tmp_path):
    (tmp_path / "part").touch()
    flags = f"--before {tmp_path}/part --after {tmp_path}/part --key id --delta n --output gs://example/out"
    sample_changes.main([*flags.split(), *OFFLINE])
    check(sent[0], "BATCH", "SketchBefore")
