"""Hive-style partitions: folders called `name=value`, which give a column to the files in them.

Plain lines get no such column. Folders may be nested, escapes like `%2F` are decoded, and
`__HIVE_DEFAULT_PARTITION__` is a null. The value stays text. Any such column can be named. It is
part of a whole row if its folder lies below the one that was given, so `diff sales/day=1
sales/day=2` compares the two days' rows.

If a file has a column of the same name, that one is read. If the two disagree, whole rows are
refused, and with `--key` the verdict mentions it.
"""

import functools
from urllib.parse import unquote

import pyarrow as pa

from beam_lp.files import paths
from beam_lp.files.request import ConstantColumn


def constants_of(path: str, root: str) -> tuple[ConstantColumn, ...]:
    """A file's columns. A folder that is `root`, or holds it, is the same for the whole input."""
    found = []
    for folder in paths.folders_of(path):
        if parsed := _parse(folder.rpartition("/")[2]):
            found.append(ConstantColumn(*parsed, is_outer=len(folder) <= len(root)))
    inner = {column.name for column in found if not column.is_outer}
    return tuple(column for column in found if not (column.is_outer and column.name in inner))


@functools.lru_cache(maxsize=4096)
def _parse(folder: str) -> tuple[str, pa.Scalar] | None:
    """The value stays text, so that 007 is not 7."""
    name, equals, value = folder.partition("=")
    if not (name and equals):
        return None
    from pyarrow import dataset  # Slow to import, and most inputs have no partitions.

    try:
        name = unquote(name, errors="strict")
        partitioning = dataset.HivePartitioning(pa.schema([(name, pa.string())]))
        value = dataset.get_partition_keys(partitioning.parse(f"{folder}/"))[name]
    except (ValueError, KeyError):  # Its escapes are not UTF-8.
        name, value = (raw.encode("utf-8", "backslashreplace").decode() for raw in (name, value))
    return name, pa.scalar(value, pa.string())
