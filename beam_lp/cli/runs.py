"""Beam's options, and running a pipeline so that its one result comes back to the launcher."""

import argparse
import logging
import os
import pickle
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import apache_beam as beam
from apache_beam.io.filesystems import FileSystems
from apache_beam.options.pipeline_options import DirectOptions, PipelineOptions, StandardOptions

from beam_lp.core.errors import UpdateError
from beam_lp.files import paths
from beam_lp.files.errors import InputError

EMBEDDED_RUNNER = "FnApiRunner"  # DirectRunner would try to download Prism.
STREAMING_RUNNER = "BundleBasedDirectRunner"  # The embedded runner that gives results as they come.

_MOST_WORKERS = 8  # They are threads, and some of their work holds Python's lock.
# From another process, a worker's error comes back as the text of its traceback.
_INPUT_ERROR = re.compile(r"(?:Input|Update)Error: (.*)")
_STEP = re.compile(r" \[while running '.*")


def pipeline_options(flags: Sequence[str], embedded: str = EMBEDDED_RUNNER) -> Any:
    """Beam's options, with the embedded runner unless they name another."""
    parser = argparse.ArgumentParser(prog="beam-lp", usage=argparse.SUPPRESS, allow_abbrev=False)
    for group in {str(group): group for group in PipelineOptions.__subclasses__()}.values():
        group._add_argparse_args(parser)
    parser.set_defaults(direct_num_workers=None)
    known, unknown = parser.parse_known_args(flags)
    # Other runners have options that only they know, but a stray word is a slip on any.
    if unknown and (known.runner in (None, embedded) or not unknown[0].startswith("--")):
        hint = ": if a pattern gave it, put that in quotes" * os.path.exists(unknown[0])
        raise ValueError(f"neither beam-lp nor Beam knows {' '.join(unknown)}{hint}")
    options = PipelineOptions(list(flags))
    options.view_as(StandardOptions).runner = known.runner or embedded
    if known.direct_num_workers is None and is_embedded(options):
        options.view_as(DirectOptions).direct_num_workers = min(_cores(), _MOST_WORKERS)
    FileSystems.set_options(options)
    return options


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def is_embedded(options: Any) -> bool:
    return options.view_as(StandardOptions).runner in (EMBEDDED_RUNNER, STREAMING_RUNNER)


def run(options: Any, build: Callable[[Any], Any], path: str) -> Any:
    """Runs `build(pipeline)`, and gives its one element, which comes back by way of `path`."""
    with quiet(options):
        pipeline = beam.Pipeline(options=options)
        _ = build(pipeline) | "Return" >> beam.Map(_write, path)
        try:
            pipeline.run().wait_until_finish()
        except (InputError, UpdateError) as error:
            raise InputError(without_step(error)) from None
        except Exception as error:
            if found := _INPUT_ERROR.findall(str(error)):
                raise InputError(without_step(found[-1])) from None
            raise
    with paths.open_to_read(path) as file:
        return pickle.load(file)


def without_step(error: object) -> str:
    """Beam adds the name of the step to an error's text."""
    return _STEP.sub("", str(error))


def _write(value: Any, path: str) -> None:
    with paths.create(path) as file:
        file.write(pickle.dumps(value))


@contextmanager
def quiet(options: Any) -> Iterator[None]:
    """The embedded runner logs each error that it also raises. Other runners' logs are of use."""
    before = logging.root.manager.disable
    if is_embedded(options):
        logging.disable(logging.CRITICAL)
    try:
        yield
    finally:
        logging.disable(before)
