"""Running a command's pipeline, and bringing its one result back to the launcher."""

import argparse
import json
import logging
import re
import tempfile
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import apache_beam as beam
from apache_beam.io.filesystems import FileSystems
from apache_beam.options.pipeline_options import (
    GoogleCloudOptions,
    PipelineOptions,
    StandardOptions,
)

from beam_lp.io.errors import InputError
from beam_lp.sketches.errors import UpdateError

EMBEDDED_RUNNER = "FnApiRunner"  # DirectRunner would try to download Prism.
STREAMING_RUNNER = "BundleBasedDirectRunner"  # The embedded runner that gives results as they come.

# From another process, a worker's error comes back as the text of its traceback.
_INPUT_ERROR = re.compile(r"(?:Input|Update)Error: (.*?)(?: \[while running .*)?$", re.MULTILINE)


def pipeline_options(flags: Sequence[str], embedded: str = EMBEDDED_RUNNER) -> Any:
    """Beam's options, with the embedded runner unless they name another."""
    parser = argparse.ArgumentParser(prog="beam-lp", usage=argparse.SUPPRESS, allow_abbrev=False)
    for group in {str(group): group for group in PipelineOptions.__subclasses__()}.values():
        group._add_argparse_args(parser)
    known, unknown = parser.parse_known_args(flags)
    # Other runners have options that only they know, but a stray word is a slip on any.
    if unknown and (known.runner in (None, embedded) or not unknown[0].startswith("--")):
        raise ValueError(f"neither beam-lp nor Beam knows {' '.join(unknown)}")
    options = PipelineOptions(list(flags))
    options.view_as(StandardOptions).runner = known.runner or embedded
    FileSystems.set_options(options)
    return options


def run(options: Any, build: Callable[[Any], Any]) -> tuple[Any, Any]:
    """Runs `build(pipeline)`, which gives one JSON value. Returns it, and the job's metrics."""
    with _scratch_path(options) as path, quiet(options):
        pipeline = beam.Pipeline(options=options)
        _ = build(pipeline) | "Return" >> beam.Map(_write, path)
        try:
            job = pipeline.run()
            job.wait_until_finish()
        except Exception as error:
            text = (
                f"InputError: {error}"
                if isinstance(error, InputError | UpdateError)
                else str(error)
            )
            if found := _INPUT_ERROR.findall(text):
                raise InputError(found[-1]) from None
            raise
        with FileSystems.open(path) as file:
            return json.load(file), job.metrics()


def _write(value: Any, path: str) -> None:
    with FileSystems.create(path) as file:
        file.write(json.dumps(value).encode())


@contextmanager
def _scratch_path(options: Any) -> Iterator[str]:
    """A file that both workers and launcher reach: under --temp_location, if there is one."""
    with tempfile.TemporaryDirectory(prefix="beam-lp-") as local:
        folder = options.view_as(GoogleCloudOptions).temp_location or local
        path = FileSystems.join(folder, f"beam-lp-{uuid.uuid4().hex}.json")
        try:
            yield path
        finally:
            if FileSystems.exists(path):
                FileSystems.delete([path])


@contextmanager
def quiet(options: Any) -> Iterator[None]:
    """The embedded runner logs each error that it also raises. Other runners' logs are of use."""
    before = logging.root.manager.disable
    if options.view_as(StandardOptions).runner in (EMBEDDED_RUNNER, STREAMING_RUNNER):
        logging.disable(logging.CRITICAL)
    try:
        yield
    finally:
        logging.disable(before)
