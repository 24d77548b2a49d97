"""How Kafka and Pub/Sub are set up, and what is refused. No reader is run."""

import traceback
import warnings

import apache_beam as beam
import pytest
from apache_beam.options.pipeline_options import PipelineOptions

from beam_lp import ReadEvents
from beam_lp.io import kafka_source
from beam_lp.io.source_options import options_of

PASSWORD = "ab+cd/ef%41"


@pytest.fixture
def reader(monkeypatch):
    """The arguments that Beam's Kafka reader was last given."""
    given = {}

    def stand_in(**arguments):
        given.update(arguments)
        return beam.Create([(None, b"{}")])

    monkeypatch.setattr(kafka_source, "_ReadWithoutDisplay", stand_in)
    return given


def applied(source, runner="FnApiRunner", **options):
    pipeline = beam.Pipeline(runner, PipelineOptions(["--streaming"]))
    _ = pipeline | ReadEvents(source, **options)
    return pipeline


@pytest.mark.parametrize(
    "runner",
    [
        "FnApiRunner",
        "BundleBasedDirectRunner",
        "DirectRunner",
        "PrismRunner",
        "FlinkRunner",
        "PortableRunner",
    ],
)
def test_pubsub_is_refused_on_every_runner_but_dataflow(runner):
    with pytest.raises(ValueError, match="only with --runner=DataflowRunner"):
        applied("pubsub://projects/p/subscriptions/s", runner)


@pytest.mark.parametrize(
    ("query", "reset", "time", "commits"),
    [
        ("", "earliest", None, False),
        ("start=latest", "latest", None, False),
        ("auto.offset.reset=latest", "latest", None, False),
        ("start=committed&group.id=g", "earliest", None, True),
        ("start=2026-01-31T12:00:00Z&group.id=g", "earliest", 1_769_860_800_000, True),
    ],
)
@pytest.mark.filterwarnings("error::UserWarning")
def test_where_a_job_starts_and_when_it_commits(reader, query, reset, time, commits):
    applied(f"kafka://localhost:1/topic?{query}")
    assert reader["consumer_config"]["auto.offset.reset"] == reset
    assert reader["consumer_config"]["enable.auto.commit"] == "false"
    assert "start" not in reader["consumer_config"]
    assert (reader["start_read_time"], reader["commit_offset_in_finalize"]) == (time, commits)


def test_a_group_warns_of_what_a_job_without_state_lacks(reader):
    with pytest.warns(UserWarning, match="begins at the committed offsets"):
        applied("kafka://localhost:1/topic?group.id=g")


@pytest.mark.parametrize(
    ("query", "message"),
    [
        ("enable.auto.commit=true", "no checkpoint holds"),
        ("start=committed", "needs group.id"),
        ("start=earliest&group.id=g", "cannot override"),
        ("start=earliest&auto.offset.reset=latest", "disagree"),
        ("start=yesterday", "start must be"),
        ("start=2026-01-31T12:00:00", "with its zone"),
    ],
)
def test_a_start_that_cannot_be_kept_to_is_refused(reader, query, message):
    with pytest.raises(ValueError, match=message):
        applied(f"kafka://localhost:1/topic?{query}")


def test_options_from_a_file_or_a_variable_are_as_written(tmp_path, monkeypatch):
    odd = ' a=b&c #"\\n é\x0c '
    lines = f"\ufeff# Logins\r\n\r\nssl.key.password={PASSWORD}\r\nodd={odd}\nb=file\nc=file"
    (tmp_path / "options").write_bytes(lines.encode())
    monkeypatch.setenv("MORE", f"b={PASSWORD}\nc=variable\n")
    with warnings.catch_warnings(action="error"):
        options = options_of(f"c=an+address&options_file={tmp_path}/options&options_env=MORE")
    assert options == {"ssl.key.password": PASSWORD, "odd": odd, "b": PASSWORD, "c": "an address"}


def test_a_password_in_the_address_gets_a_warning_that_does_not_show_it():
    with pytest.warns(UserWarning, match="options_file=") as caught:
        options_of(f"ssl.key.password={PASSWORD}")
    assert "cd/ef" not in str(caught[0].message)


@pytest.mark.parametrize(
    ("source", "content", "message"),
    [
        ("kafka://h:1/t?options_file=options", "a=1\n{}", "line 2 of the options file"),
        ("kafka://h:1/t?options_file=options", "a = {}", "no space around the name"),
        ("kafka://h:1/t?options_file=options", "a={0}\na={0}", "repeats an option"),
        ("kafka://h:1/t?options_file=options", "a={}\xff", "not UTF-8"),
        ("kafka://h:1/t?options_file=missing", "", "No such file"),
        ("kafka://h:1/t?options_env={}", "", "variable that is set"),
        ("kafka://h:1/t?options_file=options", "start={}", "start must be"),
        ("kafka://user:{}@h:1/t", "", "no user or password"),
        ("kafka://h:1?a={}", "", "kafka://HOST:PORT/TOPIC"),
        ("kafka+ssl://h:1/t?a={}", "", "must begin with kafka://"),
        ("Kafka:/h:1/t?a={}", "", "must begin with kafka://"),
        ("pubsub://projects/p/topics/t?options_file=options", "a={}", "no option 'a'"),
    ],
)
def test_no_error_shows_a_password(source, content, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "options").write_bytes(content.format(PASSWORD).encode("latin-1"))
    with pytest.raises(ValueError, match=message) as caught:
        applied(source.format(PASSWORD))
    assert "cd/ef" not in "".join(traceback.format_exception(caught.value))


def test_batching_keeps_the_steps_by_which_a_job_is_restored(reader):
    def steps(**options):
        graph = applied("kafka://localhost:1/topic", **options).to_runner_api().components
        return {step.unique_name: dict(step.outputs) for step in graph.transforms.values()}

    assert steps(batch_seconds=5) == steps()
    assert "ReadEvents/Parse/ParDo(_Sort)" in steps()
