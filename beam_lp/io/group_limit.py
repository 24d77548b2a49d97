"""Stopping a command early, and clearly, when `--group-by` makes too many groups."""

import contextlib
import os
import sys
from pathlib import Path

import pyarrow as pa

from beam_lp.files.errors import InputError
from beam_lp.transforms.steps.groups import GroupReader

_USABLE_SHARE = 0.75  # Of the machine's memory. The last step needs some too.
_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")

OUT_OF_MEMORY = (
    "the groups need more memory than this machine has: keep fewer with --where, group by fewer "
    "columns, ask for a smaller sketch, or give a --runner whose shuffle is not in memory"
)


class GroupLimit:
    """Each worker counts the groups that it has seen.

    Args:
        most: How many there may be.
        holds_shuffle: Whether the runner keeps every group's partial sketches in this process.
    """

    def __init__(self, most: int, holds_shuffle: bool) -> None:
        self._most, self._seen = most, set[bytes]()
        self._most_memory = _USABLE_SHARE * _machine_memory() if holds_shuffle else None

    def add(self, table: pa.Table) -> None:
        self._seen.update(GroupReader("group").of_batch(table).groups)
        self.check(len(self._seen))
        if self._most_memory and _peak_memory() > self._most_memory:
            raise InputError(OUT_OF_MEMORY)

    def check(self, count: int) -> None:
        if count > self._most:
            raise InputError(
                f"there are over {self._most:,} groups, and each takes memory and time: keep fewer "
                "with --where, group by fewer columns, or raise --max-groups"
            )


def _machine_memory() -> int:
    """In bytes, or 0 if it is not known. A container may have less than its host."""
    sizes = []
    with contextlib.suppress(AttributeError, OSError, ValueError):
        sizes.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for path in _CGROUP_LIMITS if sizes else ():
        with contextlib.suppress(OSError, ValueError):
            sizes.append(int(Path(path).read_text()))
    return min(sizes, default=0)


def _peak_memory() -> int:
    import resource  # Windows has none, and there the machine's memory is not known either.

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak if sys.platform == "darwin" else 1024 * peak
