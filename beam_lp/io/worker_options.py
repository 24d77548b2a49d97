"""Beam starts some workers with no pipeline options, so they would go to the wrong service."""

import apache_beam as beam
from apache_beam.options.pipeline_options import DebugOptions, DirectOptions, PipelineOptions
from apache_beam.runners.portability.fn_api_runner import FnApiRunner
from apache_beam.runners.runner import PipelineRunner

from beam_lp.files import paths

# How the names of the options begin that say where a file system is, and who is asking.
_FOR_FILE_SYSTEMS = ("aws_", "azure_", "blob_service_", "hdfs_", "impersonate_", "no_auth", "s3_")
_LOOPBACK_PROCESSES = "use_loopback_process_worker"


def has_worker_processes(runner: PipelineRunner, options: PipelineOptions) -> bool:
    """Whether it is FnApiRunner with processes, to which it passes no options by itself."""
    mode = options.view_as(DirectOptions).direct_running_mode
    return isinstance(runner, FnApiRunner) and mode == "multi_processing"


def check_workers_reach(pipeline: beam.Pipeline, *places: str) -> None:
    """Raises ValueError if workers would open one of these paths without the options for it."""
    if not all(map(paths.is_local, places)):
        check_workers_get_options(pipeline.runner, pipeline.options)


def check_workers_get_options(runner: PipelineRunner, options: PipelineOptions) -> None:
    if has_worker_processes(runner, options):
        cause = "FnApiRunner with --direct_running_mode=multi_processing"
    elif options.view_as(DebugOptions).lookup_experiment(_LOOPBACK_PROCESSES):
        cause = f"--experiments={_LOOPBACK_PROCESSES}"
    else:
        return
    given = options.get_all_options(drop_default=True)
    if lost := sorted(name for name in given if name.startswith(_FOR_FILE_SYSTEMS)):
        raise ValueError(
            f"the workers of {cause} get no options, so they would ignore --{lost[0]}: "
            "run them as threads, or set it in the environment, as with AWS_ENDPOINT_URL"
        )
