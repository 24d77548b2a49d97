"""Exact draws by f^p from a shuffled stream whose length is known.

The stream is cut into B blocks of multinomial lengths, so every update has an independent uniform
block. A *cell* is one key's updates in one block. An ordered p-tuple of one key's updates, with q
distinct members, lies in one cell with probability B^(1 - q). So if each tuple in a cell weighs
B^(q - 1), the total weight X has the mean F_p.

A tuple is drawn by its share of X. Its updates are then imagined in blocks that were chosen
beforehand, which gives a fresh shuffle whichever tuple it was. It is accepted with probability
X / Z, where Z is at least X and depends only on that shuffle. Each tuple therefore comes out with
probability E[1 / Z], and a key has f^p tuples.

Z is the moved arrangement's own estimate, plus what p more updates would add to its fullest cell.
"""

import functools
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import NamedTuple, Self

import numpy as np
from scipy.special import stirling2

from beam_lp.core.results import SampleResult
from beam_lp.insertion_only.methods import samples
from beam_lp.insertion_only.methods.arrivals import ByWeight
from beam_lp.insertion_only.methods.bottom_k import BottomK
from beam_lp.insertion_only.methods.rows import NO_ROWS, Groups, Rows, Totals, concat
from beam_lp.insertion_only.methods.state import SamplerState, safe_mean
from beam_lp.kernels.compiler import Floats, Ints, Words
from beam_lp.kernels.hashing import GOLDEN

_BLOCKS_AT_ONCE = 4096  # The lengths of this many blocks are drawn together.
_TRIES_PER_DRAW = 2


@functools.lru_cache(maxsize=4096)
def tuple_weights(p: int, blocks: int, size: int) -> tuple[int, ...]:
    """For each q from 1 to p, the weight of the tuples with q distinct members in one cell."""
    return tuple(
        int(stirling2(p, q, exact=True)) * blocks ** (q - 1) * math.perm(size, q)
        for q in range(1, p + 1)
    )


def cell_weight(p: int, blocks: int, size: int) -> int:
    """The weight of all tuples in a cell with so many updates."""
    return sum(tuple_weights(p, blocks, size))


class Arrangement(NamedTuple):
    """How the updates fell into blocks, as far as the chance of acceptance depends on it."""

    p: int
    blocks: int
    destinations: Sequence[int]  # The block in which each member of a tuple is imagined.
    total: int  # X.
    largest_sizes: Counter[int]  # By size, the number of cells. A move can change only p + 1 cells.

    @classmethod
    def of(cls, p: int, blocks: int, destinations: Sequence[int], sizes: Mapping[int, int]) -> Self:
        """`sizes` has the number of cells of each size."""
        total = sum(cells * cell_weight(p, blocks, size) for size, cells in sizes.items())
        largest_sizes = Counter({size: sizes[size] for size in sorted(sizes)[-(p + 2) :]})
        return cls(p, blocks, destinations, total, largest_sizes)

    def acceptance(self, block: int, size: int, members: int, counts: Sequence[int]) -> Fraction:
        """X / Z for a tuple in a block's cell. `counts` has its key's count in each destination."""
        before = dict(zip(self.destinations, counts, strict=True)) | {block: size}
        after = Counter(before)
        after[block] -= members
        after.update(self.destinations[:members])
        sizes = self.largest_sizes.copy()
        sizes.subtract(before.values())
        largest = max([*after.values(), *(+sizes)])
        weight = functools.partial(cell_weight, self.p, self.blocks)
        moved = self.total - sum(map(weight, before.values())) + sum(map(weight, after.values()))
        return Fraction(self.total, moved + weight(largest + self.p) - weight(largest))


@dataclass(frozen=True, kw_only=True)
class KnownLength(SamplerState[SampleResult]):
    """A bottom-k sample of cells by weight, the partial block, and the destinations' cells."""

    p: int
    k: int
    length: int
    blocks: int
    bottom_k: BottomK
    destinations: tuple[int, ...] = ()
    # By destination, its keys' fingerprints and counts.
    counts: Mapping[int, tuple[Words, Ints]] = field(default_factory=dict)
    sizes: Counter[int] = field(default_factory=Counter)  # By size, the number of cells.
    ended: int = 0  # The number of complete blocks.
    taken: int = 0  # Updates in those.
    ends: Ints = field(default_factory=lambda: np.zeros(0, np.int64))  # Where the next blocks end.
    partial_block: Rows = NO_ROWS

    @classmethod
    def of(cls, p: int, k: int, length: int, blocks: int) -> Self:
        bottom_k = BottomK(ByWeight(), math.ceil(_TRIES_PER_DRAW * safe_mean(k)))
        return cls(p=p, k=k, length=length, blocks=blocks, bottom_k=bottom_k)

    @property
    def size(self) -> int:
        return self.bottom_k.size + self.length // self.blocks

    @property
    def memory(self) -> int:
        held = sum(words.nbytes + counts.nbytes for words, counts in self.counts.values())
        return held + self.partial_block.memory + self.bottom_k.arrivals.memory + self.ends.nbytes

    def add(self, rows: Rows, random: np.random.Generator) -> Self:
        state, rows, start = self, concat(self.partial_block, rows.copy()), self.taken
        if not self.destinations:
            chosen = random.integers(self.blocks, size=self.p)
            state = replace(state, destinations=tuple(chosen.tolist()))
        while state.taken < self.length:
            if not len(state.ends):
                state = replace(state, ends=state._next_ends(random))
            count = int(np.searchsorted(state.ends, start + len(rows), "right"))
            if not count:
                break
            whole = rows.take(np.arange(state.taken, state.ends[count - 1]) - start)
            state = state._with_blocks(whole, count, random)
        return replace(state, partial_block=rows.take(np.arange(state.taken - start, len(rows))))

    def _next_ends(self, random: np.random.Generator) -> Ints:
        left = self.blocks - self.ended
        count = min(left, _BLOCKS_AT_ONCE)
        updates = random.binomial(self.length - self.taken, count / left)
        return self.taken + np.cumsum(random.multinomial(updates, np.full(count, 1 / count)))

    def _with_blocks(self, rows: Rows, count: int, random: np.random.Generator) -> Self:
        """The state after the next `count` blocks, whose updates are `rows`."""
        advanced = replace(
            self, ended=self.ended + count, taken=self.taken + len(rows), ends=self.ends[count:]
        )
        if not len(rows):
            return advanced
        lengths = np.diff(self.ends[:count], prepend=self.taken)
        blocks = np.repeat(self.ended + np.arange(count), lengths)
        cells = Groups(rows["fingerprint"] + blocks.astype(np.uint64) * GOLDEN)
        found = rows.take(cells.last_rows)
        # A bottom-k sample tells its items apart by `fingerprint`, and here an item is a cell.
        found = found.assign(
            key_fingerprint=found["fingerprint"],
            fingerprint=cells.words,
            block=blocks[cells.last_rows],
            size=cells.sum(np.ones(len(rows), np.int64)),
        )
        sizes, inverse, times = np.unique(found["size"], return_inverse=True, return_counts=True)
        weights = np.array([float(cell_weight(self.p, self.blocks, n)) for n in sizes.tolist()])
        counts = dict(self.counts)
        for block in self.destinations:
            if (inside := found["block"] == block).any():
                counts[block] = found["key_fingerprint"][inside], found["size"][inside]
        return replace(
            advanced,
            bottom_k=self.bottom_k.add(found, Totals(cells.words, weights[inverse]), random),
            counts=counts,
            sizes=self.sizes + Counter(dict(zip(sizes.tolist(), times.tolist(), strict=True))),
        )

    def result(self) -> SampleResult:
        """The sample of the whole stream. The first try alone decides whether it fails.

        Given the shuffle, every accepted try is distributed as the first. So each draw is exact,
        but would not be if the result failed only when all tries did.
        """
        tries, random = self.bottom_k.earliest(), self.result_generator()
        if not len(tries):
            return samples.EMPTY
        accepted = np.flatnonzero(tries["uniform"] < self._acceptances(tries, random))
        if not len(accepted) or accepted[0] != 0:
            return samples.FAILED
        again = random.choice(accepted, max(self.k - len(accepted), 0))
        drawn = tries.take(np.append(accepted[: self.k], again))
        drawn = drawn.assign(fingerprint=drawn["key_fingerprint"])
        seen = drawn["size"].astype(np.float64)
        return samples.bounded_sample(drawn, seen, self.length - seen)

    def _acceptances(self, tries: Rows, random: np.random.Generator) -> Floats:
        arrangement = Arrangement.of(self.p, self.blocks, self.destinations, self.sizes)
        # All blocks that are not destinations are alike.
        blocks = np.where(np.isin(tries["block"], self.destinations), tries["block"], -1)
        counts = [self._counts_in(block, tries["key_fingerprint"]) for block in self.destinations]
        cases = np.stack([blocks, tries["size"], self._members(tries["size"], random), *counts], 1)
        distinct, inverse = np.unique(cases, axis=0, return_inverse=True)
        probabilities = [
            float(arrangement.acceptance(block, size, members, key_counts))
            for block, size, members, *key_counts in distinct.tolist()
        ]
        return np.array(probabilities)[inverse.ravel()]

    def _counts_in(self, block: int, fingerprints: Words) -> Ints:
        if block not in self.counts:
            return np.zeros(len(fingerprints), np.int64)
        words, counts = self.counts[block]
        keys = Groups(words)
        return keys.look_up(keys.sum(counts), fingerprints)

    def _members(self, sizes: Ints, random: np.random.Generator) -> Ints:
        """For cells of these sizes, the number of distinct members of a tuple drawn by weight."""
        distinct, inverse = np.unique(sizes, return_inverse=True)
        weights = [tuple_weights(self.p, self.blocks, size) for size in distinct.tolist()]
        sums = np.cumsum(np.array(weights, np.float64), axis=1)[inverse]
        return 1 + (sums[:, :-1] <= random.random((len(sizes), 1)) * sums[:, -1:]).sum(axis=1)
