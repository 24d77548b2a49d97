"""Saving an Arrow table as pyarrow, pandas, polars, DuckDB and deltalake do, in each layout."""

import duckdb
import pandas as pd
import polars as pl
import pyarrow.csv
import pyarrow.dataset
import pyarrow.parquet
from deltalake import write_deltalake


def _frame(table):
    return table.to_pandas(types_mapper=pd.ArrowDtype)


def _duckdb(table, path, options):
    with duckdb.connect(config={"autoinstall_known_extensions": False, "threads": 1}) as database:
        database.register("rows", table)
        database.execute(f"copy rows to '{path}' ({options})")


def _pyarrow_dataset(table, path, kind, by):
    pyarrow.dataset.write_dataset(
        table, path, format=kind, partitioning=by, partitioning_flavor="hive"
    )


def _replaced_delta(table, path, by):
    """The folder also has the files of an older version."""
    write_deltalake(path, table, partition_by=by)
    write_deltalake(path, table, partition_by=by, mode="overwrite")


# By writer and file name: a function of the table and the path.
FILES = {
    "pyarrow t.parquet": pyarrow.parquet.write_table,
    "pyarrow int96.parquet": lambda table, path: pyarrow.parquet.write_table(
        table, path, use_deprecated_int96_timestamps=True, row_group_size=2
    ),
    "pyarrow t.csv": pyarrow.csv.write_csv,
    "pandas t.parquet": lambda table, path: _frame(table).to_parquet(path),
    "pandas t.csv": lambda table, path: _frame(table).to_csv(path, index=False),
    "pandas t.tsv.gz": lambda table, path: _frame(table).to_csv(path, index=False, sep="\t"),
    "pandas german.csv": lambda table, path: _frame(table).to_csv(
        path, index=False, sep=";", lineterminator="\r\n", encoding="utf-8-sig"
    ),
    "polars t.parquet": lambda table, path: pl.from_arrow(table).write_parquet(path),
    "polars t.csv": lambda table, path: pl.from_arrow(table).write_csv(path),
    "polars t.jsonl": lambda table, path: pl.from_arrow(table).write_ndjson(path),
    "duckdb t.parquet": lambda table, path: _duckdb(table, path, "format parquet"),
    "duckdb t.csv.zst": lambda table, path: _duckdb(table, path, "format csv, compression zstd"),
    "duckdb t.jsonl": lambda table, path: _duckdb(table, path, "format json"),
    "deltalake table": lambda table, path: _replaced_delta(table, path, None),
}
# The same for folders, which also take the columns to partition by.
FOLDERS = {
    "pyarrow parquet": lambda table, path, by: _pyarrow_dataset(table, path, "parquet", by),
    "pyarrow csv": lambda table, path, by: _pyarrow_dataset(table, path, "csv", by),
    "pandas parquet": lambda table, path, by: _frame(table).to_parquet(path, partition_cols=by),
    "polars parquet": lambda table, path, by: pl.from_arrow(table).write_parquet(
        path, partition_by=by
    ),
    "duckdb parquet": lambda table, path, by: _duckdb(
        table, path, f"format parquet, partition_by ({', '.join(by)})"
    ),
    "duckdb csv": lambda table, path, by: _duckdb(
        table, path, f"format csv, partition_by ({', '.join(by)})"
    ),
    "deltalake partitioned": _replaced_delta,
}
WRITERS = [*FILES, *FOLDERS]


def save(writer, table, folder):
    """Gives the path. A folder is partitioned by the table's first two columns."""
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / writer.split()[1]
    if writer in FILES:
        FILES[writer](table, str(path))
    else:
        FOLDERS[writer](table, str(path), table.column_names[:2])
    return path
