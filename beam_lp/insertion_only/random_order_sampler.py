"""RandomOrderSampler: f^p for a whole p, from collisions in a shuffled stream (JWZ Appendix C).

Write (x)_q for x (x - 1) ... (x - q + 1), so that f^p is the sum of S(p, q) (f)_q over q, with S
the Stirling numbers of the second kind. In a shuffled stream of n updates, q places all hold a
given key with probability (f)_q / (n)_q. A key that is g times in a block fills (g)_q of the
block's ordered tuples. So the tuples that it fills, over all tuples, estimate (f)_q / (n)_q without
bias.

There is one race for each q, by the tuples filled. They are scaled and merged only for a result,
so n need not be known before. Drawing by shares of an estimate is slightly biased, and
known_length.py has the exact method for when n is known.
"""

import bisect
import math
import warnings
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any, Self

import numpy as np
from scipy.special import stirling2

from beam_lp.core.columns import as_column
from beam_lp.core.errors import UpdateError
from beam_lp.core.keys import Key
from beam_lp.core.parameters import Parameter, whole
from beam_lp.core.results import SampleResult
from beam_lp.core.validator import Validator
from beam_lp.insertion_only.methods import samples
from beam_lp.insertion_only.methods.arrivals import ByWeight
from beam_lp.insertion_only.methods.bottom_k import BottomK
from beam_lp.insertion_only.methods.known_length import KnownLength, cell_weight
from beam_lp.insertion_only.methods.rows import NO_ROWS, Groups, Rows, Totals, join
from beam_lp.insertion_only.methods.state import MAX_K, MAX_WINDOW, SamplerState
from beam_lp.insertion_only.methods.whole_window import WholeWindow
from beam_lp.insertion_only.methods.window_bottom_k import WindowBottomK
from beam_lp.insertion_only.sampler import KeySampler
from beam_lp.insertion_only.validators import NO_FRACTIONS, NO_NEGATIVES, ONLY_ONES
from beam_lp.kernels.hashing import GOLDEN
from beam_lp.measures import Power

MAX_P = 16  # So that n^p is a float.
MAX_BLOCK = 1 << 26
_COLLISIONS = 4096  # The default block expects about this many, if keys have p updates or more.
_COLLISIONS_PER_DRAW = 16
_MOST_REJECTED = 1 / 64  # Of the tries on a stream of distinct keys, with the default blocks.
_BIASED = (
    "without length=, RandomOrderSampler is biased once the stream is longer than a block: "
    "give the stream's length, or use GSampler or SlidingGSampler"
)


def _block_for(p: int, k: int, updates: int) -> int:
    """The paper's n^(1 - 1 / (p - 1)), made large enough for many collisions."""
    wanted = max(_COLLISIONS, _COLLISIONS_PER_DRAW * k)
    return min(MAX_BLOCK, math.ceil(wanted * max(1, updates / wanted) ** (1 - 1 / (p - 1))))


def _engine_for_length(
    p: int, k: int, length: int, block: int | None
) -> SamplerState[SampleResult]:
    """The default blocks are no shorter than the paper's, and so long that few tries fail."""
    blocks = -(-length // (block or _block_for(p, k, length)))
    if block is None:
        blocks = bisect.bisect(
            range(1, blocks + 1),
            _MOST_REJECTED * length,
            key=lambda own: cell_weight(p, own, p + 1),
        )
        if blocks <= p + 1:  # So many blocks are held at once.
            blocks = 1
        blocks = max(blocks, -(-length // MAX_BLOCK))
    if blocks == 1:
        return WholeWindow(g=Power(p), k=k, window=length)
    return KnownLength.of(p, k, length, blocks)


@dataclass(frozen=True, kw_only=True)
class _Collisions(SamplerState[SampleResult]):
    p: int
    k: int
    block: int | None  # None if it grows with the stream.
    window: int | None
    bottom_ks: tuple[BottomK | WindowBottomK, ...]
    tuples: tuple[int, ...]  # For each q, how many all whole blocks have had.
    taken: int = 0  # Updates in those blocks.
    open: Rows = NO_ROWS

    @property
    def size(self) -> int:
        return self.p * self.k + self._block

    @property
    def memory(self) -> int:
        return self.open.memory + sum(bottom_k.arrivals.memory for bottom_k in self.bottom_ks)

    @property
    def slides(self) -> bool:
        return self.window is not None

    @property
    def _block(self) -> int:
        return self.block or _block_for(self.p, self.k, self.taken)

    def add(self, rows: Rows, random: np.random.Generator) -> Self:
        engine, rows, done = self, join(self.open, rows.owned()), 0
        while len(rows) - done >= (block := engine._block):
            # A growing block is sized again each time the stream has doubled.
            most = len(rows) if self.block else max(block, engine.taken)
            count = min(len(rows) - done, most) // block * block
            engine = engine._closing(rows.take(np.arange(done, done + count)), block, random)
            done += count
        return replace(engine, open=rows.take(np.arange(done, len(rows))))

    def _closing(self, rows: Rows, block: int, random: np.random.Generator) -> Self:
        """With some whole blocks."""
        blocks = np.arange(len(rows)) // block
        cells = Groups(rows["fingerprint"] + blocks.astype(np.uint64) * GOLDEN)
        counts = cells.sum(np.ones(len(rows)))
        found = rows.take(cells.lasts).having(
            found=counts, position=self.taken + blocks[cells.lasts] * block
        )
        taken, filled, bottom_ks = self.taken + len(rows), counts, []
        for q, bottom_k in enumerate(self.bottom_ks, 1):
            if len(found):
                totals = Totals(found["fingerprint"], filled)
                if isinstance(bottom_k, BottomK):
                    bottom_k = bottom_k.add(found, totals, random)
                else:
                    bottom_k = bottom_k.add(found, totals, taken - (self.window or 0), random)
            bottom_ks.append(bottom_k)
            more = found["found"] > q
            found, filled = found.take(more), (filled * (found["found"] - q))[more]
        tuples = [
            before + len(rows) // block * math.perm(block, q)
            for q, before in enumerate(self.tuples, 1)
        ]
        return replace(self, bottom_ks=tuple(bottom_ks), tuples=tuple(tuples), taken=taken)

    def result(self) -> SampleResult:
        rest = len(self.open)
        ended = self._closing(self.open, rest, self.chance()) if rest else self
        if not ended.taken:
            return samples.EMPTY
        length = min(ended.taken, self.window or ended.taken)
        start, scaled = ended.taken - length, []
        expired = -(-start // self._block)  # A block that has lost an update is left out.
        for q, (bottom_k, tuples) in enumerate(zip(ended.bottom_ks, ended.tuples, strict=True), 1):
            arrivals = (
                bottom_k.since(start) if isinstance(bottom_k, WindowBottomK) else bottom_k
            ).earliest()
            if len(arrivals):
                tuples -= expired * math.perm(self._block, q)
                scale = int(stirling2(self.p, q, exact=True)) * math.perm(length, q) / tuples
                scaled.append(arrivals.having(time=arrivals["time"] / scale))
        arrivals = join(*scaled)
        drawn = arrivals.take(np.argsort(arrivals["time"])[: self.k])
        unseen = length - drawn["found"] if self.taken else np.zeros(len(drawn))
        return samples.bounded_sample(drawn, drawn["found"], unseen)


class RandomOrderSampler(KeySampler):
    """Draws k keys in proportion to f^p, for a whole p from 2 up, from a stream in random order.

    Every delta is 1. It compares the updates within blocks, as do Algorithms 9 and 10 of Jayaram,
    Woodruff and Zhou (2022). In any order but a random one, such as sorted or bursty, the draws are
    wrong, and nothing shows it.

    With `length`, each draw is exact, and the status may be `failed`. It holds p + 1 blocks, which
    for p above 3 is usually the whole stream. Without `length` it never fails and holds one block,
    but like those algorithms it is biased, and it warns of that. docs/truly-perfect.md has figures.

    Args:
        p: A whole number from 2 to 16.
        k: The number of draws.
        seed: With a seed, the same calls give the same sample. By default it is a fresh one.
        window: If given, only so many of the last updates count.
        block: How many neighbouring updates are compared. A larger one has less bias, or with
            `length` fewer failures. The default is at least 4,096 and 16 k, and for p above 2 it
            grows with the stream.
        length: The number of updates in the whole stream. One more is refused, and so is a
            result before the last.

    >>> sampler = RandomOrderSampler(p=8, k=3, length=100)
    >>> sampler.update_many(["new"] * 50 + ["rare"] + ["new"] * 49)
    >>> [draw.key for draw in sampler.result().items]
    ['new', 'new', 'new']
    """

    p = Parameter[int]()
    window = Parameter[int | None]()
    block = Parameter[int | None]()
    length = Parameter[int | None]()

    def __init__(
        self,
        p: int,
        k: int = 1,
        seed: int | None = None,
        *,
        window: int | None = None,
        block: int | None = None,
        length: int | None = None,
    ) -> None:
        try:
            p = whole("p", int(p) if p in range(MAX_P + 1) else p, 2, MAX_P)
        except ValueError as error:
            raise ValueError(f"{error}: for any other p use GSampler") from None
        k = whole("k", k, 1, MAX_K)
        block = None if block is None else whole("block", block, p, MAX_BLOCK)
        window = None if window is None else whole("window", window, 1, MAX_WINDOW)
        length = None if length is None else whole("length", length, 1, MAX_WINDOW)
        if window and length:
            raise ValueError(
                "length is for a whole stream: for an exact window use SlidingGSampler"
            )
        fixed = block or (window and _block_for(p, k, window))
        engine: SamplerState[SampleResult]
        if length:
            engine = _engine_for_length(p, k, length, block)
        elif window and fixed and window < 2 * fixed:  # It might hold no whole block.
            engine = WholeWindow(g=Power(p), k=k, window=window)
        else:
            warnings.warn(_BIASED, stacklevel=2)
            bottom_ks = ((WindowBottomK if window else BottomK)(ByWeight(), k),) * p
            engine = _Collisions(
                p=p, k=k, block=fixed, window=window, bottom_ks=bottom_ks, tuples=(0,) * p
            )
        rule = Validator(0, NO_NEGATIVES, NO_FRACTIONS, ONLY_ONES)
        parameters = {"p": p, "k": k, "window": window, "block": block, "length": length}
        super().__init__(engine, rule, seed, parameters)
        self._updates = 0

    def update(self, key: Key, delta: int | float | Decimal = 1, payload: Any = None) -> None:
        """Adds one update. A bad one, or one beyond `length`, raises UpdateError."""
        with self._buffer._lock:
            self._check_room(1)
            super().update(key, delta, payload)
            self._updates += 1

    def update_many(self, keys: Any, deltas: Any = None, payloads: Any = None) -> None:
        """Adds columns of updates. If one is bad or beyond `length`, no row is added."""
        keys = as_column("keys", keys)
        with self._buffer._lock:
            self._check_room(len(keys))
            super().update_many(keys, deltas, payloads)
            self._updates += len(keys)

    def result(self) -> SampleResult:
        """The sample. With `length`, reading it part of the way through raises ValueError."""
        with self._buffer._lock:
            if self.length and 0 < self._updates < self.length:
                raise ValueError(
                    f"the sampler has {self._updates:,} of its length={self.length:,} updates: "
                    "give it the rest, or use GSampler, which can be read at any time"
                )
            return super().result()

    def _check_room(self, count: int) -> None:
        if self.length and self._updates + count > self.length:
            raise UpdateError(
                f"the stream was said to have length={self.length:,}, and this would make "
                f"{self._updates + count:,} updates"
            )
