"""A watched folder: each file that appears in it is read once.

The folder is listed every second, each path is read by one worker, and the job remembers every path
that it has seen. A truncated file gives one bad element, and its rows up to that point still count.
So does an object in a bucket that is forbidden, damaged or gone. That path is not read again, so
give the missing rows a new name.

If a bucket's service is unreachable or busy, an object is tried again for a minute, and no row is
counted twice. After that it is one bad element, and its remaining rows are lost. A listing that
fails so gives a warning, and new objects are read after the next that succeeds. If the bucket does
not exist or may not be listed, the job fails. No Delta table can be watched, and a file whose
amounts have a currency sign is refused.
"""

import itertools
import os
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

import apache_beam as beam
import pyarrow as pa
from apache_beam.transforms import userstate

from beam_lp.core.errors import show
from beam_lp.files import listing, partition_folders, paths, table_formats
from beam_lp.files.changelogs import message_files
from beam_lp.files.errors import InputError, TemporaryInputError, naming
from beam_lp.files.formats.detection import detect_source
from beam_lp.files.request import Request
from beam_lp.files.summary import notes_of
from beam_lp.files.updates import Split, read_split
from beam_lp.io.worker_options import check_workers_reach
from beam_lp.transforms.steps.elements import BadElement

_WAITS = (1, 2, 4, 8, 15, 30)  # Seconds between tries to read a file whose service is down.


def new_files(seconds: beam.PCollection, pattern: str) -> beam.PCollection:
    """Each path, in the second in which it is first seen."""
    check_workers_reach(seconds.pipeline, pattern)
    if paths.is_local(pattern):
        if not (listing.has_wildcard(pattern) or os.path.exists(pattern)):
            raise ValueError(f"there is no folder {show(pattern)}, and it is not an address")
        _refuse_table(paths.join(root_of(pattern), "*"))
    list_files = beam.FlatMap(_listed, paths.absolute(pattern)).with_output_types(tuple[str, bool])
    return seconds | "List" >> list_files | "New" >> beam.ParDo(_FirstSeen())


def root_of(pattern: str) -> str:
    """The watched folder itself. Folders below it may be partitions."""
    return listing.fixed_folder(pattern, [""] if listing.has_wildcard(pattern) else [])


def _refuse_table(path: str) -> None:
    if table := table_formats.table_of(path):
        raise InputError(
            f"{table.root} is a table in the {table.format} format. Its new files repeat old rows, "
            "so it cannot be watched as a folder"
        )


def _listed(_: object, pattern: str) -> list[tuple[str, bool]]:
    """A listing may fail for a moment. That loses no file, since the next second lists again."""
    try:
        with naming(pattern):
            return [(path, True) for path in _files_now(pattern)]
    except TemporaryInputError as error:
        warnings.warn(f"{error}. New files are read once it can be listed again", stacklevel=1)
        return []


def _files_now(pattern: str) -> list[str]:
    try:
        return listing.files_in(pattern)
    except FileNotFoundError:
        if paths.is_local(pattern):  # A folder within it has just gone.
            return []
        raise  # There is no such bucket.


class _FirstSeen(beam.DoFn):
    """Passes each path on once. Otherwise a file would be counted each time that it is listed."""

    SEEN = userstate.ReadModifyWriteStateSpec("seen", beam.coders.BooleanCoder())

    def process(
        self,
        element: tuple[str, bool],
        seen: userstate.ReadModifyWriteRuntimeState = beam.DoFn.StateParam(SEEN),
    ) -> Iterator[str]:
        if not seen.read():
            seen.write(True)
            yield element[0]


def read_file(path: str, request: Request, root: str = "") -> Iterator[pa.Table | BadElement]:
    """Tables and `BadElement`s. An unreadable file is a bad element, and the stream goes on."""
    return _with_retries(path, lambda: _outputs(path, request, root))


def read_lines(path: str, request: Request) -> Iterator[bytes | BadElement]:
    """The same for a file of messages, which gives each of its lines."""
    return _with_retries(path, lambda: _lines(path, request))


def _with_retries(path: str, read: Callable[[], Iterator[Any]]) -> Iterator[Any]:
    given = 0
    for wait in (*_WAITS, None):
        try:
            # Each try gives the same outputs, so those of earlier tries are skipped.
            for output in itertools.islice(read(), given, None):
                given += 1
                yield output
            return
        except TemporaryInputError as error:
            if wait is None:
                yield _unreadable(path, error)
            else:
                time.sleep(wait)
        except InputError as error:
            yield _unreadable(path, error)
            return


def _lines(path: str, request: Request) -> Iterator[bytes]:
    with naming(path):
        source = message_files.lines_of(path, request.options)
        for records in message_files.batches_in(source) if source else ():
            yield from (line.rstrip(b"\r\n") for line in records.texts.to_pylist())


def _outputs(path: str, request: Request, root: str) -> Iterator[pa.Table | BadElement]:
    notes: list[str] = []
    counts: Counter[str] = Counter()
    try:
        with naming(path):
            _refuse_table(path)
            constants = partition_folders.constants_of(path, root or path)
            if source := detect_source(path, request, constants):
                if sign := source.decimal_mark.currency:
                    why = "a watched folder cannot check that all its files have the same"
                    raise InputError(f"its amounts have the currency sign {show(sign)}, and {why}")
                notes += source.notes
                for batch in read_split(Split(0, source), request):
                    counts.update(batch.counts)
                    for bad_row in batch.bad_rows:
                        yield BadElement(bad_row.row, f"{path}: {bad_row.message(source.unit)}")
                    if batch.table is not None:
                        yield batch.table
    except TemporaryInputError:
        raise
    except InputError as error:
        yield _unreadable(path, error)
    for note in notes + notes_of(counts, request.decimals):
        warnings.warn(f"{path}: {note}", stacklevel=1)


def _unreadable(path: str, error: InputError) -> BadElement:
    return BadElement(path, f"the file cannot be read to its end: {error}")
