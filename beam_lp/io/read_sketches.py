"""ReadSketches: the files of `beam-lp sketch`, read in a pipeline."""

import os
from collections.abc import Sequence
from typing import Any

import apache_beam as beam

from beam_lp.core.errors import FormatError
from beam_lp.core.parameters import flag
from beam_lp.files import listing, paths, sketch_files
from beam_lp.files.errors import InputError, naming
from beam_lp.io.worker_options import check_workers_reach


class ReadSketches(beam.PTransform):
    """Gives the sketch in each file. They are listed when the job runs, and there must be one.

    Args:
        files: A file, a folder or a pattern, or a list of them.
        with_paths: Gives (path, sketch) pairs.
    """

    def __init__(
        self,
        files: str | os.PathLike[str] | Sequence[str | os.PathLike[str]],
        *,
        with_paths: bool = False,
    ) -> None:
        super().__init__()
        listed = [files] if isinstance(files, str | os.PathLike) else files
        self._patterns = [paths.absolute(os.fspath(file)) for file in listed]
        self._with_paths = flag("with_paths", with_paths)

    def expand(self, begin: beam.pvalue.PBegin) -> beam.PCollection:
        check_workers_reach(begin.pipeline, *self._patterns)
        pairs = (
            begin
            | "Patterns" >> beam.Create(self._patterns, reshuffle=False)
            | "List" >> beam.FlatMap(_listed)
            | "Spread" >> beam.Reshuffle()
            | "Load" >> beam.Map(_loaded)
        )
        return pairs if self._with_paths else pairs | beam.Values()


def _listed(pattern: str) -> list[str]:
    with naming(pattern):
        return listing.existing(pattern).files


def _loaded(path: str) -> tuple[str, Any]:
    try:
        return path, sketch_files.load(path)
    except (FormatError, InputError) as error:
        raise type(error)(f"{path}: {error}") from None
