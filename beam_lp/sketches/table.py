"""A sketch's counters: planes of cells, of which only those in use are allocated."""

from typing import NamedTuple

import numpy as np

from beam_lp.kernels import packing
from beam_lp.kernels.compiler import Words, read_only
from beam_lp.kernels.counters import add_cells
from beam_lp.kernels.intrinsics import LANES


class Shape(NamedTuple):
    """The size of a table."""

    max_planes: int
    cells: int  # In each plane.
    words: int  # In each counter.
    typical_bytes: int  # What a counter packs to after a long stream, for size estimates.

    @property
    def plane_memory(self) -> int:
        """The bytes that one plane takes in memory."""
        return self.cells * self.words * LANES * 8

    @property
    def plane_packed(self) -> int:
        """About how many bytes a full plane packs to."""
        return self.cells * (packing.CELL_HEADER_BYTES + LANES * self.typical_bytes)


class Packed(NamedTuple):
    """A table in the canonical packed form, to be added or subtracted."""

    data: bytes
    planes: int
    negative: bool = False


class Table:
    """Counters indexed [plane, cell, word, lane]."""

    __slots__ = ("planes",)

    def __init__(self, planes: Words) -> None:
        self.planes = planes

    @classmethod
    def zeros(cls, shape: Shape) -> "Table":
        """An empty table of one plane."""
        return cls(np.zeros((1, shape.cells, shape.words, LANES), np.uint64))

    def copy(self) -> "Table":
        """A table with counters of its own."""
        return Table(self.planes.copy())

    def reserve(self, count: int) -> None:
        """Makes sure that there are this many planes."""
        if count > len(self.planes):
            grown = np.zeros((count, *self.planes.shape[1:]), np.uint64)
            grown[: len(self.planes)] = self.planes
            self.planes = grown

    def add(self, other: "Table", subtract: bool) -> None:
        """Adds or subtracts a table of the same shape."""
        self.reserve(len(other.planes))
        add_cells(self._cells(), other._cells(), subtract)

    def add_packed(self, packed: Packed) -> None:
        """Adds a packed table of the same shape."""
        self.reserve(packed.planes)
        packing.add_packed(self._cells(), read_only(packed.data), packed.negative)

    def pack(self) -> Packed:
        """The canonical form."""
        return Packed(packing.pack_cells(self._cells()).tobytes(), len(self.planes))

    def _cells(self) -> Words:
        return self.planes.reshape(-1, *self.planes.shape[2:])
