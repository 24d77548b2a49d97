"""Table formats, whose log says which files count. Delta is read, and others are refused."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.parquet

from beam_lp.files import listing, paths
from beam_lp.files.errors import InputError
from beam_lp.files.request import ConstantColumn
from beam_lp.files.temporary_folder import TemporaryFolder

DELTA = "Delta"
# By format, a folder of the table's, and how a name in it ends.
_SIGNS = {
    DELTA: ("_delta_log", ""),
    "Hudi": (".hoodie", ""),
    "Iceberg": ("metadata", ".metadata.json"),
}
_NOT_INSTALLED = (
    "it is a Delta table, which needs the package deltalake: run pip install deltalake, "
    "or install beam-lp with its extra, beam-lp[delta]"
)


class Table(NamedTuple):
    format: str
    root: str

    def refusal(self) -> InputError:
        return InputError(
            f"{self.root} is a table in the {self.format} format, which is not read here. "
            "Its files may hold replaced or deleted rows: export the table to Parquet first"
        )


class TableFinder:
    """Finds the table that a file belongs to. It looks into each folder once."""

    def __init__(self) -> None:
        self._known: dict[str, Table | None] = {}

    def table_of(self, path: str) -> Table | None:
        for folder in reversed(paths.folders_of(path)):
            if table := self.table_at(folder):
                return table
        return None

    def table_at(self, folder: str) -> Table | None:
        # A bucket may have many thousands of partitions, and each look there is a request.
        if "=" in folder.rpartition("/")[2] and not paths.is_local(folder):
            return None
        if folder not in self._known:
            found = (
                Table(name, folder)
                for name, (inner, suffix) in _SIGNS.items()
                if listing.has_file(paths.join(folder, inner), suffix)
            )
            self._known[folder] = next(found, None)
        return self._known[folder]


class DeltaFiles(NamedTuple):
    """The newest version of a Delta table."""

    constants: dict[str, tuple[ConstantColumn, ...]]  # By the path of each file that counts.
    is_copy: bool = False  # Whether the one file is a copy of the whole table.


def delta_files(root: str, temporary: TemporaryFolder) -> DeltaFiles:
    """Only the log is given to deltalake, so files are read through Beam's file systems."""
    try:
        import deltalake
        from deltalake.exceptions import DeltaError, DeltaProtocolError
    except ImportError:
        raise InputError(_NOT_INSTALLED) from None
    try:
        with _local_log(root) as folder:
            table = deltalake.DeltaTable(folder)
            try:
                return DeltaFiles(dict(_files_of(table, root)))
            except DeltaProtocolError as error:
                # With deletion vectors or mapped columns, a file alone does not give its rows.
                if not paths.is_local(root) or not hasattr(table, "scan"):
                    raise InputError(
                        f"this Delta table cannot be read file by file: {error}"
                    ) from None
                return DeltaFiles({_copy_of(table, temporary.new_path()): ()}, is_copy=True)
    except DeltaError as error:
        raise InputError(f"its Delta log cannot be read: {error}") from None


@contextmanager
def _local_log(root: str) -> Iterator[str]:
    if paths.is_local(root):
        yield root
        return
    with tempfile.TemporaryDirectory(prefix="beam-lp-") as folder:
        for path in listing.files_in(f"{root}/_delta_log/") + listing.files_in(
            f"{root}/_delta_log/_*"
        ):
            copy = os.path.normpath(os.path.join(folder, path[len(root) + 1 :]))
            if copy.startswith(folder + os.sep):
                with paths.open_to_read(path) as source, paths.create(copy) as target:
                    shutil.copyfileobj(source, target)
        yield folder


def _files_of(table: Any, root: str) -> Iterator[tuple[str, tuple[ConstantColumn, ...]]]:
    from pyarrow import dataset

    files, partitioned_by = table.to_pyarrow_dataset(), table.metadata().partition_columns
    for fragment in sorted(files.get_fragments(), key=lambda own: own.path):
        if fragment.path.startswith("/") or ":/" in fragment.path:
            raise InputError(
                "this Delta table has files outside its folder, as a shallow clone does"
            )
        values = dataset.get_partition_keys(fragment.partition_expression)
        # A file that is older than a column lacks it, and then it is null.
        constants = [
            ConstantColumn(name, pa.scalar(None, pa.string()), is_default=True)
            for name in _leaf_names(files.schema)
            if name not in partitioned_by
        ]
        constants += [
            ConstantColumn(name, pa.scalar(values.get(name), files.schema.field(name).type))
            for name in partitioned_by
        ]
        yield paths.join(root, fragment.path), tuple(constants)


def _leaf_names(fields: Any) -> Iterator[str]:
    for field in fields:
        if pa.types.is_struct(field.type):
            yield from (f"{field.name}.{inner}" for inner in _leaf_names(field.type))
        elif not field.name.startswith("__index_level_"):
            yield field.name


def _copy_of(table: Any, path: str) -> str:
    batches = pa.RecordBatchReader.from_stream(table.scan())
    with (
        paths.create(path) as file,
        pyarrow.parquet.ParquetWriter(file, batches.schema) as writer,
    ):
        for batch in batches:
            writer.write_batch(batch)
    return path
