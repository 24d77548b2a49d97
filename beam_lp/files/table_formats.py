"""Table formats, whose log says which files count. Delta is read, and others are refused.

A Delta table is read at its newest version, with its partition columns. A column that older files
lack is null there. A folder or pattern within it gives those files that the log still lists. One
file that is given alone is read as it is, with a note.

A local table with deletion vectors or column mapping is first copied to a temporary Parquet file,
and can be read only whole. It is refused in a bucket, and by a pyarrow as old as version 18.
Iceberg and Hudi tables are refused, since their folders hold replaced rows too.
"""

import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from beam_lp.files import listing, paths
from beam_lp.files.errors import InputError
from beam_lp.files.formats.source import leaf_fields
from beam_lp.files.request import ConstantColumn
from beam_lp.files.temporary_folder import TemporaryFolder

if TYPE_CHECKING:
    from deltalake import DeltaTable

# What gives each format away: a subfolder, and how the name of some file in it ends.
_SIGNS = {
    "Delta": ("_delta_log", ""),
    "Hudi": (".hoodie", ""),
    "Iceberg": ("metadata", ".metadata.json"),
}
_HAS_FEED = "delta.enableChangeDataFeed"
_NOT_INSTALLED = (
    "it is a Delta table, which needs the package deltalake: run pip install deltalake, "
    "or install beam-lp with its extra, beam-lp[delta]"
)


class Table(NamedTuple):
    format: str
    root: str


def table_at(folder: str) -> Table | None:
    # A bucket may have many thousands of partitions, and looking into each is a request.
    if "=" in folder.rpartition("/")[2] and not paths.is_local(folder):
        return None
    for name, (inner, suffix) in _SIGNS.items():
        if listing.has_file(paths.join(folder, inner), suffix):
            return Table(name, folder)
    return None


def table_of(path: str, find: Callable[[str], Table | None] = table_at) -> Table | None:
    """The innermost table that a file lies in. For many files, give a `find` that caches."""
    return next(filter(None, map(find, reversed(paths.folders_of(path)))), None)


class DeltaFiles(NamedTuple):
    """The newest version of a Delta table."""

    constants: dict[str, tuple[ConstantColumn, ...]]  # By the path of each file that counts.
    is_copy: bool = False  # Whether the one file is a copy of the whole table.


def delta_files(found: Table, temporary: TemporaryFolder, changes: bool = False) -> DeltaFiles:
    """Only the log is given to deltalake, so files are read through Beam's file systems.

    With `changes`, a table that keeps a change data feed gives a copy of that.
    """
    root = found.root
    if found.format != "Delta":
        raise InputError(
            f"{root} is a table in the {found.format} format, which is not read here. "
            "Its files may hold replaced or deleted rows: export the table to Parquet first"
        )
    try:
        import deltalake
        from deltalake.exceptions import DeltaError, DeltaProtocolError
    except ImportError:
        raise InputError(_NOT_INSTALLED) from None
    try:
        with _local_log(root) as folder:
            table = deltalake.DeltaTable(folder)
            if changes and table.metadata().configuration.get(_HAS_FEED, "").lower() == "true":
                return DeltaFiles({_feed_of(table, root, temporary.new_path()): ()}, is_copy=True)
            try:
                return DeltaFiles(dict(_files_of(table, root)))
            except DeltaProtocolError as error:
                # With deletion vectors or mapped columns, a file alone does not give its rows.
                if not paths.is_local(root) or not hasattr(table, "scan"):
                    why = f"this Delta table cannot be read file by file: {error}"
                    raise InputError(why) from None
                return DeltaFiles({_copy_of(table.scan(), temporary.new_path()): ()}, is_copy=True)
    except DeltaError as error:
        raise InputError(f"its Delta log cannot be read: {error}") from None


@contextmanager
def _local_log(root: str) -> Iterator[str]:
    if paths.is_local(root):
        yield root
        return
    with tempfile.TemporaryDirectory(prefix="beam-lp-") as folder:
        log = f"{root}/_delta_log/"
        for path in listing.files_in(log) + listing.files_in(f"{log}_*"):
            copy = os.path.normpath(os.path.join(folder, path[len(root) + 1 :]))
            if copy.startswith(folder + os.sep):
                with paths.open_whole(path) as source, paths.create(copy) as target:
                    shutil.copyfileobj(source, target)
        yield folder


def _files_of(table: "DeltaTable", root: str) -> Iterator[tuple[str, tuple[ConstantColumn, ...]]]:
    from pyarrow import dataset

    files, partitioned_by = table.to_pyarrow_dataset(), table.metadata().partition_columns
    # A file that is older than a column lacks it, and then it is null.
    defaults = [
        ConstantColumn(".".join(path), pa.scalar(None, pa.string()), is_default=True)
        for path, _ in leaf_fields(files.schema)
        if ".".join(path) not in partitioned_by and not path[-1].startswith("__index_level_")
    ]
    for fragment in sorted(files.get_fragments(), key=lambda file: file.path):
        if fragment.path.startswith("/") or ":/" in fragment.path:
            raise InputError(
                "this Delta table has files outside its folder, as a shallow clone does"
            )
        values = dataset.get_partition_keys(fragment.partition_expression)
        constants = [
            ConstantColumn(name, pa.scalar(values.get(name), files.schema.field(name).type))
            for name in partitioned_by
        ]
        yield paths.join(root, fragment.path), (*defaults, *constants)


def _feed_of(table: "DeltaTable", root: str, path: str) -> str:
    from deltalake.exceptions import DeltaError

    advice = "export the changes to files, with their column _change_type"
    if not paths.is_local(root):
        raise InputError(f"a Delta table's feed is read only from a local folder: {advice}")
    try:
        return _copy_of(table.load_cdf(starting_version=0), path)
    except (DeltaError, OSError, pa.ArrowException) as error:
        raise InputError(f"its feed cannot be read from version 0 ({error}): {advice}") from None


def _copy_of(stream: object, path: str) -> str:
    batches = pa.RecordBatchReader.from_stream(stream)
    try:
        with paths.create(path) as file, pq.ParquetWriter(file, batches.schema) as writer:
            for batch in batches:
                writer.write_batch(batch)
    except pa.ArrowNotImplementedError as error:  # Older versions cannot write string views.
        why = f"pyarrow {pa.__version__} cannot copy this Delta table, so upgrade it: {error}"
        raise InputError(why) from None
    return path
