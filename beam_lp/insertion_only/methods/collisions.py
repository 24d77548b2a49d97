"""Draws by f^p for a whole p, from collisions in a shuffled stream (JWZ Appendix C).

Write (x)_q for x (x - 1) ... (x - q + 1), so that f^p is the sum of S(p, q) (f)_q over q, with S
the Stirling numbers of the second kind. In a shuffled stream of n updates, q places all hold a
given key with probability (f)_q / (n)_q. A key that is g times in a block fills (g)_q of the
block's ordered tuples. So the tuples that it fills, over all tuples, estimate (f)_q / (n)_q without
bias.

Each q has a bottom-k sample, weighted by the tuples filled. They are scaled and merged only for a
result, so n need not be known before. Drawing by shares of an estimate is slightly biased, and
known_length.py has the exact method for when n is known.

Over all orders of aaaabb, where a should have the chance 0.8, Algorithm 9 as printed gives 0.870.
Blocks of 2 give 0.833, blocks of 3 give 0.817, and the default block gives 0.8.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import stirling2

from beam_lp.core.results import SampleResult
from beam_lp.insertion_only.methods import samples
from beam_lp.insertion_only.methods.arrivals import ByWeight
from beam_lp.insertion_only.methods.bottom_k import BottomK
from beam_lp.insertion_only.methods.rows import NO_ROWS, Groups, Rows, Totals, concat
from beam_lp.insertion_only.methods.state import SamplerState
from beam_lp.insertion_only.methods.window_bottom_k import SuffixBottomK
from beam_lp.kernels.hashing import GOLDEN

MAX_BLOCK = 1 << 26
_COLLISIONS = 4096  # The default block expects about this many, if keys have p updates or more.
_COLLISIONS_PER_DRAW = 16


def default_block(p: int, k: int, updates: int) -> int:
    """The paper's n^(1 - 1 / (p - 1)), made large enough for many collisions."""
    wanted = max(_COLLISIONS, _COLLISIONS_PER_DRAW * k)
    return min(MAX_BLOCK, math.ceil(wanted * max(1, updates / wanted) ** (1 - 1 / (p - 1))))


@dataclass(frozen=True, kw_only=True)
class Collisions(SamplerState[SampleResult]):
    """A bottom-k sample for each q. A row's `size` is how often its key is in its block."""

    p: int
    k: int
    block: int | None  # None if it grows with the stream.
    window: int | None
    bottom_ks: tuple[BottomK | SuffixBottomK, ...]
    tuples: tuple[int, ...]  # For each q, the number of q-tuples in all complete blocks so far.
    taken: int = 0  # Updates in those blocks.
    partial_block: Rows = NO_ROWS

    @classmethod
    def of(cls, p: int, k: int, block: int | None, window: int | None) -> Self:
        empty = SuffixBottomK(ByWeight(), k) if window else BottomK(ByWeight(), k)
        return cls(p=p, k=k, block=block, window=window, bottom_ks=(empty,) * p, tuples=(0,) * p)

    @property
    def size(self) -> int:
        return self.p * self.k + self._block

    @property
    def memory(self) -> int:
        return self.partial_block.memory + sum(each.arrivals.memory for each in self.bottom_ks)

    @property
    def slides(self) -> bool:
        return self.window is not None

    @property
    def _block(self) -> int:
        return self.block or default_block(self.p, self.k, self.taken)

    def add(self, rows: Rows, random: np.random.Generator) -> Self:
        state, rows, done = self, concat(self.partial_block, rows.copy()), 0
        while len(rows) - done >= (block := state._block):
            # A growing block is sized again each time the stream has doubled.
            most = len(rows) if self.block else max(block, state.taken)
            count = min(len(rows) - done, most) // block * block
            state = state._with_blocks(rows.take(np.arange(done, done + count)), block, random)
            done += count
        return replace(state, partial_block=rows.take(np.arange(done, len(rows))))

    def _with_blocks(self, rows: Rows, block: int, random: np.random.Generator) -> Self:
        """The state after some complete blocks."""
        blocks = np.arange(len(rows)) // block
        cells = Groups(rows["fingerprint"] + blocks.astype(np.uint64) * GOLDEN)
        counts = cells.sum(np.ones(len(rows)))
        starts = self.taken + blocks[cells.last_rows] * block
        found = rows.take(cells.last_rows).assign(size=counts, position=starts)
        taken, filled, bottom_ks = self.taken + len(rows), counts, []
        for q, bottom_k in enumerate(self.bottom_ks, 1):
            if len(found):
                totals = Totals(found["fingerprint"], filled)
                if isinstance(bottom_k, BottomK):
                    bottom_k = bottom_k.add(found, totals, random)
                else:
                    bottom_k = bottom_k.extend(found, totals, taken - (self.window or 0), random)
            bottom_ks.append(bottom_k)
            more = found["size"] > q
            found, filled = found.take(more), (filled * (found["size"] - q))[more]
        tuples = [
            before + len(rows) // block * math.perm(block, q)
            for q, before in enumerate(self.tuples, 1)
        ]
        return replace(self, bottom_ks=tuple(bottom_ks), tuples=tuple(tuples), taken=taken)

    def result(self) -> SampleResult:
        ended, rest = self, self.partial_block
        if len(rest):
            ended = self._with_blocks(rest, len(rest), self.result_generator())
        if not ended.taken:
            return samples.EMPTY
        length = min(ended.taken, self.window or ended.taken)
        start, scaled = ended.taken - length, []
        expired = -(-start // self._block)  # A block that has lost an update is left out.
        for q, (bottom_k, tuples) in enumerate(zip(ended.bottom_ks, ended.tuples, strict=True), 1):
            live = bottom_k.since(start) if isinstance(bottom_k, SuffixBottomK) else bottom_k
            if len(arrivals := live.earliest()):
                tuples -= expired * math.perm(self._block, q)
                scale = int(stirling2(self.p, q, exact=True)) * math.perm(length, q) / tuples
                scaled.append(arrivals.assign(time=arrivals["time"] / scale))
        arrivals = concat(*scaled)
        drawn = arrivals.take(np.argsort(arrivals["time"])[: self.k])
        unseen = length - drawn["size"] if self.taken else np.zeros(len(drawn))
        return samples.bounded_sample(drawn, drawn["size"], unseen)
