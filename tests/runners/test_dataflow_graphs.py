"""Dataflow cannot be reached from a test. These build what would be sent to it."""

import socket

import pytest
from apache_beam.runners.dataflow.dataflow_runner import DataflowRunner

from pipelines import monitor, sample_changes, window_samples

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
def test_a_streaming_job(job, step, source, sent, request):
    if source == "kafka":  # Java expands it, on loopback.
        source = f"kafka://broker:9092/requests?expansion_service={request.getfixturevalue('kafka_expansion')}"
    request.getfixturevalue("no_sockets")
    job.build([f"--source={source}", "--output=gs://example/out", *OFFLINE]).run()
    check(sent[0], "STREAMING", step)


def test_the_batch_job(sent, no_sockets, tmp_path):
    (tmp_path / "part").touch()
    flags = f"--before {tmp_path}/part --after {tmp_path}/part --key id --delta n --output gs://example/out"
    sample_changes.main([*flags.split(), *OFFLINE])
    check(sent[0], "BATCH", "SketchBefore")
