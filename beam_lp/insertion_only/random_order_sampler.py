"""RandomOrderSampler: draws by f^p for a whole p, from a stream in random order."""

import bisect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Self

from beam_lp.core.columns import Column, as_column
from beam_lp.core.deltas import Delta
from beam_lp.core.errors import UpdateError
from beam_lp.core.keys import Key
from beam_lp.core.parameters import Parameter, whole
from beam_lp.core.results import SampleResult
from beam_lp.core.validator import Validator
from beam_lp.insertion_only.methods.collisions import MAX_BLOCK, Collisions, default_block
from beam_lp.insertion_only.methods.known_length import KnownLength, cell_weight
from beam_lp.insertion_only.methods.state import MAX_K, MAX_WINDOW, SamplerState
from beam_lp.insertion_only.methods.whole_window import WholeWindow
from beam_lp.insertion_only.sampler import KeySampler
from beam_lp.insertion_only.validators import NO_FRACTIONS, NO_NEGATIVES, ONLY_ONES
from beam_lp.measures import Power

MAX_P = 16  # So that n^p fits a float.
_MOST_REJECTED = 1 / 64  # Of the tries on a stream of distinct keys, with the default blocks.
_BIASED = (
    "without length=, RandomOrderSampler is biased once the stream is longer than a block: "
    "give the stream's length, or use GSampler or SlidingGSampler"
)


def _state_for_length(p: int, k: int, length: int, block: int | None) -> SamplerState[SampleResult]:
    """The default blocks are no shorter than the paper's, and so long that few tries fail."""
    blocks = -(-length // (block or default_block(p, k, length)))
    if block is None:
        blocks = bisect.bisect(
            range(1, blocks + 1),
            _MOST_REJECTED * length,
            key=lambda count: cell_weight(p, count, p + 1),
        )
        if blocks <= p + 1:  # That many blocks would be held at once anyway.
            blocks = 1
        blocks = max(blocks, -(-length // MAX_BLOCK))
    if blocks == 1:
        return WholeWindow(g=Power(p), k=k, window=length)
    return KnownLength.of(p, k, length, blocks)


class RandomOrderSampler(KeySampler):
    """Draws k keys in proportion to f^p, for a whole p from 2 up, from a stream in random order.

    Every delta is 1. It compares the updates within blocks, as do Algorithms 9 and 10 of Jayaram,
    Woodruff and Zhou (2022). In any order but a random one, such as sorted or bursty, the draws are
    wrong, and nothing shows it.

    With `length`, each draw is exact, and the status may be `failed`. It holds p + 1 blocks, which
    for p above 3 is usually the whole stream. Without `length` it never fails and holds one block,
    but like those algorithms it is biased, and it warns of that. The study `order` has figures.

    The k draws share one order, so they are not quite independent. Unless memory forbids it, use
    `GSampler` with a `Power`. Trying again on the same order after a failure would bring the bias
    back, so raise `block` instead.

    With `length`, the default block makes a stream of distinct keys fail about once in 64 runs. For
    n updates it is 64 sqrt(n) at p = 3 and about 20 n^(2/3) at p = 4. So the whole stream is held,
    and it never fails, up to 3 blocks at p = 2, 66,000 updates at p = 3, 2.5 million at p = 4 and
    67 million above that. Without `length` the block grows as n^(1 - 1/(p - 1)).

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
        fixed = default_block(p, k, window) if window and not block else block
        state: SamplerState[SampleResult]
        if length:
            state = _state_for_length(p, k, length, block)
        elif window and fixed and window < 2 * fixed:  # It might hold no whole block.
            state = WholeWindow(g=Power(p), k=k, window=window)
        else:
            warnings.warn(_BIASED, stacklevel=2)
            state = Collisions.of(p, k, fixed, window)
        validator = Validator(0, NO_NEGATIVES, NO_FRACTIONS, ONLY_ONES)
        parameters = {"p": p, "k": k, "window": window, "block": block, "length": length}
        super().__init__(state, validator, seed, parameters)
        self._updates = 0

    def update(self, key: Key, delta: Delta = 1, payload: object = None) -> None:
        """Adds one update. A bad one, or one beyond `length`, raises UpdateError."""
        with self._buffer.lock:
            self._check_room(1)
            super().update(key, delta, payload)
            self._updates += 1

    def update_many(
        self, keys: Column, deltas: "Column | None" = None, payloads: "Column | None" = None
    ) -> None:
        """Adds columns of updates. If one is bad or beyond `length`, no row is added."""
        keys = as_column("keys", keys)
        with self._buffer.lock:
            self._check_room(len(keys))
            super().update_many(keys, deltas, payloads)
            self._updates += len(keys)

    def result(self) -> SampleResult:
        """The sample. With `length`, reading it part of the way through raises ValueError."""
        with self._buffer.lock:
            if self.length and 0 < self._updates < self.length:
                raise ValueError(
                    f"the sampler has {self._updates:,} of its length={self.length:,} updates: "
                    "give it the rest, or use GSampler, which can be read at any time"
                )
            return super().result()

    @contextmanager
    def _all_or_nothing(self) -> Iterator[Self]:
        with super()._all_or_nothing():
            before = self._updates
            try:
                yield self
            except BaseException:
                self._updates = before
                raise

    def _check_room(self, count: int) -> None:
        if self.length and self._updates + count > self.length:
            raise UpdateError(
                f"the stream was said to have length={self.length:,}, and this would make "
                f"{self._updates + count:,} updates"
            )
