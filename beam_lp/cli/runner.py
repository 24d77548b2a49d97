"""Beam's options, and running a pipeline so that its one result comes back to the launcher."""

import argparse
import logging
import os
import pickle
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import apache_beam as beam
from apache_beam.io.filesystems import FileSystems
from apache_beam.options.pipeline_options import DirectOptions, PipelineOptions, StandardOptions
from apache_beam.runners.runner import PipelineRunner, create_runner

from beam_lp.cli.beam_internals import (
    OptionsWithViews,
    add_beam_options,
    input_problem,
    runner_passing_on,
)
from beam_lp.files import paths
from beam_lp.files.errors import InputError, naming
from beam_lp.io.worker_options import check_workers_get_options, has_worker_processes

EMBEDDED_RUNNER = "FnApiRunner"  # DirectRunner would try to download Prism.
STREAMING_RUNNER = "BundleBasedDirectRunner"  # The embedded runner that gives results as they come.

Build = Callable[[beam.Pipeline], beam.PCollection]

_MOST_WORKERS = 8  # They are threads, and some of their work holds Python's lock.


def pipeline_options(flags: Sequence[str], embedded: str = EMBEDDED_RUNNER) -> PipelineOptions:
    """Beam's options, with the embedded runner unless they name another."""
    parser = argparse.ArgumentParser(prog="beam-lp", usage=argparse.SUPPRESS, allow_abbrev=False)
    add_beam_options(parser)
    parser.set_defaults(direct_num_workers=None)
    given, unknown = parser.parse_known_args(flags)
    # Other runners have options that only they know, but a stray word is always a mistake.
    if unknown and (given.runner in (None, embedded) or not unknown[0].startswith("--")):
        hint = ": if a pattern gave it, put that in quotes" if os.path.exists(unknown[0]) else ""
        raise ValueError(f"neither beam-lp nor Beam knows {' '.join(unknown)}{hint}")
    options = OptionsWithViews(list(flags))
    options.view_as(StandardOptions).runner = given.runner or embedded
    if given.direct_num_workers is None and is_embedded(options):
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        options.view_as(DirectOptions).direct_num_workers = min(cores or 1, _MOST_WORKERS)
    FileSystems.set_options(options)
    return options


def is_embedded(options: PipelineOptions) -> bool:
    return options.view_as(StandardOptions).runner in (EMBEDDED_RUNNER, STREAMING_RUNNER)


def run(options: PipelineOptions, build: Build, path: str) -> Any:
    """Runs `build(pipeline)`, and gives its one element, which comes back by way of `path`."""
    with quiet(options):
        pipeline = beam.Pipeline(_runner(options), options)
        _ = build(pipeline) | "Return" >> beam.Map(_write, path)
        try:
            pipeline.run().wait_until_finish()
        except Exception as error:
            if problem := input_problem(error):
                raise InputError(problem) from None
            raise
    with naming(path), paths.open_to_read(path) as file:
        result = file.read()
    return pickle.loads(result)


def _runner(options: PipelineOptions) -> PipelineRunner:
    runner = create_runner(options.view_as(StandardOptions).runner)
    if has_worker_processes(runner, options):
        return runner_passing_on(options)
    check_workers_get_options(runner, options)
    return runner


def _write(value: object, path: str) -> None:
    with naming(path), paths.create(path) as file:
        file.write(pickle.dumps(value))


@contextmanager
def quiet(options: PipelineOptions) -> Iterator[None]:
    """The embedded runner logs each error that it also raises. Other runners' logs are useful."""
    before = logging.root.manager.disable
    if is_embedded(options):
        logging.disable(logging.CRITICAL)
    try:
        yield
    finally:
        logging.disable(before)
