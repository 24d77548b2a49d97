"""A linear sketch's counters.

A *cell* is 64 counters side by side, one in each lane of a vector. A *plane* is an array of cells,
and a *block* is one or more planes whose counters are equally wide. Further planes hold the bytes
of long keys, and are allocated only when such a key comes.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from beam_lp.kernels import packing
from beam_lp.kernels.compiler import Words, read_only
from beam_lp.kernels.counters import add_cells
from beam_lp.kernels.intrinsics import LANES


class Block(NamedTuple):
    """The size of one part of a table, whose counters are all equally wide."""

    cells: int  # In each plane.
    words: int  # In each counter.
    typical_bytes: int  # What a counter packs to after a long stream, for size estimates.
    max_planes: int = 1

    @classmethod
    def of(cls, counters: int, words: int, typical_bytes: int) -> "Block":
        """One plane with room for so many counters."""
        return cls(-(-counters // LANES), words, typical_bytes)

    @property
    def plane_packed(self) -> int:
        """About how many bytes a full plane packs to."""
        return self.cells * (packing.CELL_HEADER_BYTES + LANES * self.typical_bytes)


def count_sketch_block(counters: int) -> Block:
    """The size of a count-sketch's rows, whose counters hold plain sums of deltas."""
    return Block.of(counters, words=2, typical_bytes=6)


class Packed(NamedTuple):
    """A table in the canonical packed form, to be added or subtracted."""

    parts: tuple[bytes, ...]  # By block.
    planes: tuple[int, ...]
    negative: bool = False


class Shape:
    """The size of a table. Its cells are numbered through all the planes of each block in turn."""

    __slots__ = ("blocks", "memory")

    def __init__(self, *blocks: Block) -> None:
        self.blocks = blocks
        # The bytes that the table takes with one plane in each block.
        self.memory = sum(block.cells * block.words for block in blocks) * LANES * 8

    def packed_size(self, key_bytes: int) -> int:
        """About how many bytes a full table packs to, with a plane for each 8 bytes of a key."""
        planes = 1 + -(-key_bytes // 8)
        return sum([min(planes, block.max_planes) * block.plane_packed for block in self.blocks])

    def numbered(self) -> Iterator[tuple[Block, int]]:
        """Each block, with the number of its first cell."""
        first = 0
        for block in self.blocks:
            yield block, first
            first += block.max_planes * block.cells

    def parse(self, body: bytes) -> Packed | None:
        """A stored body cut into its blocks, or None if it does not fit this shape."""
        parts, planes, start = [], [], 0
        for block, first in self.numbered():
            cells = range(first, first + block.max_planes * block.cells)
            end, spanned = packing.check_run(body, start, cells, block.words)
            parts.append(body[start:end])
            planes.append(-(-spanned // max(block.cells, 1)))
            start = end
        return Packed(tuple(parts), tuple(planes)) if start == len(body) else None


class Table:
    """For each block, counters indexed [plane, cell, word, lane]."""

    __slots__ = ("_shape", "blocks")

    def __init__(self, shape: Shape) -> None:
        """An empty table, with one plane in each block."""
        self._shape = shape
        self.blocks: list[Words] = [
            np.zeros((1, block.cells, block.words, LANES), np.uint64) for block in shape.blocks
        ]

    @property
    def memory(self) -> int:
        """The bytes that the counters take."""
        return sum([planes.nbytes for planes in self.blocks])

    def reserve(self, block: int, count: int) -> Words:
        """A block's planes, of which there are now at least so many."""
        planes = self.blocks[block]
        if count > len(planes):
            grown = np.zeros((count, *planes.shape[1:]), np.uint64)
            grown[: len(planes)] = planes
            self.blocks[block] = grown
        return self.blocks[block]

    def section(self, blocks: slice) -> "Table":
        """Some blocks as a table. They are shared until `reserve` replaces one."""
        section = object.__new__(Table)
        section._shape, section.blocks = Shape(*self._shape.blocks[blocks]), self.blocks[blocks]
        return section

    def cells(self, block: int) -> Words:
        """A block's counters, indexed [cell, word, lane] through all its planes."""
        planes = self.blocks[block]
        return planes.reshape(-1, *planes.shape[2:])

    def add(self, other: "Table", subtract: bool) -> None:
        """Adds or subtracts a table of the same shape."""
        for block, planes in enumerate(other.blocks):
            self.reserve(block, len(planes))
            add_cells(self.cells(block), other.cells(block), subtract)

    def add_packed(self, packed: Packed) -> None:
        """Adds a packed table of the same shape."""
        for block, (_, first) in enumerate(self._shape.numbered()):
            self.reserve(block, packed.planes[block])
            part = read_only(packed.parts[block])
            packing.add_packed(self.cells(block), first, part, packed.negative)

    def pack(self) -> Packed:
        """The canonical form."""
        parts = [
            packing.pack_cells(self.cells(block), first).tobytes()
            for block, (_, first) in enumerate(self._shape.numbered())
        ]
        return Packed(tuple(parts), tuple(map(len, self.blocks)))
