"""What workers must share with the launcher: a folder for the result, and the options."""

import apache_beam as beam
import pytest
from apache_beam.io.filesystems import FileSystems
from apache_beam.options.pipeline_options import PipelineOptions, S3Options

from beam_lp import ReadEvents, ReadSketches, WriteJsonLines, WriteSketches
from beam_lp.cli import runner

ENDPOINT = "--s3_endpoint_url=http://127.0.0.1:1"
PROCESSES = "--direct_running_mode=multi_processing"
LOOPBACK_PROCESSES = "--experiments=use_loopback_process_worker"
JOB_SERVER = "--runner=PortableRunner --job_endpoint=localhost:1"


@pytest.fixture(autouse=True)
def restored_options(monkeypatch):
    monkeypatch.setattr(FileSystems, "_pipeline_options", None)


@pytest.fixture
def errors_with(command, monkeypatch):
    """Runs a command up to the point at which its job would start."""

    def stop(*_):
        raise ValueError("it would start")

    monkeypatch.setattr(runner, "run", stop)
    return lambda flags: command(f"norm a.csv {flags}", {"a.csv": "k\na\n"})[2]


@pytest.mark.parametrize(
    "flags",
    [
        "--runner=DataflowRunner",
        "--runner=dataflow --environment_type=LOOPBACK",
        "--runner=FlinkRunner --flink_master=localhost:1",
        "--runner=FlinkRunner --environment_type=DOCKER",
        "--runner=SparkRunner --spark_master_url=spark://localhost:1",
        "--runner=PrismRunner --environment_type=DOCKER",
        JOB_SERVER,
        f"{JOB_SERVER} --environment_type=EXTERNAL",
    ],
)
def test_workers_that_may_be_elsewhere_need_a_temp_location(flags, errors_with):
    assert "give a --temp_location" in errors_with(flags)
    assert "it would start" in errors_with(f"{flags} --temp_location=shared")


@pytest.mark.parametrize(
    "flags",
    [
        PROCESSES,
        "--runner=DirectRunner",
        "--runner=direct",
        "--runner=BundleBasedDirectRunner",
        "--runner=PrismRunner",
        "--runner=FlinkRunner",
        "--runner=FlinkRunner --flink_master=[local] --environment_type=PROCESS",
        "--runner=SparkRunner",
        f"{JOB_SERVER} --environment_type=LOOPBACK",
    ],
)
def test_workers_on_this_machine_need_none(flags, errors_with):
    assert "it would start" in errors_with(flags)


@pytest.mark.long
def test_worker_processes_get_the_commands_options_and_do_not_print_them(tmp_path, capfd):
    def endpoint(_):
        return FileSystems._pipeline_options.view_as(S3Options).s3_endpoint_url

    options = runner.pipeline_options([PROCESSES, "--direct_num_workers=1", ENDPOINT])
    found = runner.run(
        options, lambda begin: begin | beam.Impulse() | beam.Map(endpoint), str(tmp_path / "result")
    )
    assert found == "http://127.0.0.1:1"
    assert "s3_endpoint_url" not in "".join(capfd.readouterr())


def test_the_command_refuses_workers_that_cannot_get_them(tmp_path):
    flags = [*JOB_SERVER.split(), "--environment_type=LOOPBACK", LOOPBACK_PROCESSES, ENDPOINT]
    with pytest.raises(ValueError, match="would ignore --s3_endpoint_url"):
        runner.run(runner.pipeline_options(flags), None, str(tmp_path / "result"))


@pytest.mark.long
@pytest.mark.parametrize("transform", [ReadSketches, ReadEvents])
def test_a_pipeline_is_refused_if_its_workers_would_ignore_an_option(transform, tmp_path):
    def build(path, *flags):
        return beam.Pipeline("FnApiRunner", PipelineOptions(flags)) | transform(path)

    with pytest.raises(ValueError, match="would ignore --s3_endpoint_url"):
        build("s3://b/in", PROCESSES, ENDPOINT)
    build("s3://b/in", PROCESSES)
    build("s3://b/in", ENDPOINT)
    build(str(tmp_path), PROCESSES, ENDPOINT)


@pytest.mark.parametrize("transform", [WriteJsonLines, WriteSketches.Globally])
def test_so_is_one_that_only_writes(transform):
    pipeline = beam.Pipeline("FnApiRunner", PipelineOptions([PROCESSES, ENDPOINT]))
    with pytest.raises(ValueError, match="would ignore --s3_endpoint_url"):
        _ = pipeline | beam.Impulse() | transform("s3://b/out")
