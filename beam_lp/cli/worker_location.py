"""Whether a job's workers share this machine's disk, by way of which its result comes back.

A job's result comes back through a temporary folder. The local one serves the embedded runner,
`DirectRunner`, Prism, `--environment_type=LOOPBACK`, and Flink or Spark with a local master and no
containers. Any other workers need a `--temp_location`, which may be a folder that they share.
Without one the command stops before it starts a job. `monitor` needs none.
"""

import re

from apache_beam.options.pipeline_options import (
    FlinkRunnerOptions,
    GoogleCloudOptions,
    PipelineOptions,
    PortableOptions,
    SparkRunnerOptions,
    StandardOptions,
)
from apache_beam.runners.runner import create_runner

_IN_THIS_PROCESS = {
    "BundleBasedDirectRunner",
    "FnApiRunner",
    "InteractiveRunner",
    "TestDirectRunner",
}


def temp_location(options: PipelineOptions) -> str | None:
    """The option's value. It is an error to leave it out if workers may be elsewhere."""
    location = options.view_as(GoogleCloudOptions).temp_location
    if not (location or _has_local_workers(options)):
        raise ValueError(
            f"the workers of {options.view_as(StandardOptions).runner} may not share this "
            "machine's disk, so the result could not come back: give a --temp_location that both "
            "they and this command can reach, such as a folder in a bucket"
        )
    return location or None


def _has_local_workers(options: PipelineOptions) -> bool:
    runner = type(create_runner(options.view_as(StandardOptions).runner)).__name__
    environment = options.view_as(PortableOptions).environment_type
    if runner in _IN_THIS_PROCESS:
        return True
    if environment == "LOOPBACK":  # They are in this process, wherever the job server is.
        return runner != "DataflowRunner"
    # Docker hides the disk, and an EXTERNAL pool of workers may be anywhere.
    return environment in (None, "PROCESS") and _starts_its_cluster_here(runner, options)


def _starts_its_cluster_here(runner: str, options: PipelineOptions) -> bool:
    """Such a runner also takes LOOPBACK workers by default."""
    if runner == "FlinkRunner":
        return options.view_as(FlinkRunnerOptions).flink_master in ("[local]", "[auto]")
    if runner == "SparkRunner":
        master = options.view_as(SparkRunnerOptions).spark_master_url
        return bool(re.fullmatch(r"local(\[.+\])?", master))
    return runner in ("PrismRunner", "SwitchingDirectRunner")
