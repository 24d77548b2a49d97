"""Beam's file systems, and what is needed of them that Beam does not promise to keep."""

import functools
import importlib
import io
import os
import time
from typing import Any

from apache_beam.io.filesystems import FileSystems
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.options.value_provider import RuntimeValueProvider

from beam_lp.files.errors import InputError

AS_IT_IS = ("application/octet-stream", "uncompressed")  # A file's type and compression.

_CLIENT_SECONDS = 60  # Making a client is slow, but a new one sees credentials that were renewed.
_NO_BOTO3 = (
    "s3:// needs the package boto3: run pip install boto3, "
    "or install beam-lp with its extra, beam-lp[s3]"
)


def file_system(path: str) -> Any:
    _options()
    return FileSystems.get_filesystem(path)


def open_unbuffered(path: str) -> Any:
    """Beam's own files download 16 MiB for the shortest read."""
    if path.startswith("gs://"):
        return file_system(path)._gcsIO().open(path, "rb", read_buffer_size=1)
    file = file_system(path).open(path, *AS_IT_IS)
    return file.detach() if isinstance(file, io.BufferedReader) else file


def s3_client() -> Any:
    """The boto3 client that Beam makes from its options and the environment."""
    try:
        importlib.import_module("boto3")
    except ImportError:
        raise InputError(_NO_BOTO3) from None
    settings = frozenset(item for item in os.environ.items() if item[0].startswith("AWS_"))
    return _s3_client(_options(), (settings, os.getpid(), time.monotonic() // _CLIENT_SECONDS))


@functools.lru_cache(maxsize=1)
def _s3_client(options: PipelineOptions, _valid_for: object) -> Any:
    from apache_beam.io.aws.s3io import S3IO

    return S3IO(options=options).client.client


def _options() -> PipelineOptions:
    """Those of the pipeline. Without one, some file systems fail unless they get the defaults."""
    if FileSystems._pipeline_options is None:
        FileSystems.set_options(PipelineOptions([], **RuntimeValueProvider.runtime_options or {}))
    options = FileSystems._pipeline_options
    return PipelineOptions([], **options) if isinstance(options, dict) else options
