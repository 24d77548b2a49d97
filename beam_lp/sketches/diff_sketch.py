"""DiffSketch: all that is asked of the difference between two data sets, in one sketch."""

import dataclasses
import functools
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

from beam_lp.core.deltas import from_units
from beam_lp.core.keys import Key
from beam_lp.core.parameters import Parameter
from beam_lp.core.results import (
    ITEM_COLUMNS,
    Estimate,
    Item,
    SampleItem,
    in_short,
    item_rows,
    named,
)
from beam_lp.core.tabular import Row, Tabular
from beam_lp.core.updates import Batch
from beam_lp.kernels.variates import UNWEIGHTED
from beam_lp.sketches.distinct_sketch import DistinctSketch
from beam_lp.sketches.fast_moment_sketch import FastMomentSketch
from beam_lp.sketches.l0_sampler import L0Sampler
from beam_lp.sketches.linear import LinearSketch
from beam_lp.sketches.sparse_recovery import SparseRecovery
from beam_lp.tables.bit_testing import KeyBits, PeeledKeys, bit_testing_block
from beam_lp.tables.counters import Shape, Table
from beam_lp.tables.recovered_keys import ExactKeys, RecoveredKeys

# In a row of the table of largest changes. It is most of the sketch when keys are long, so this is
# what keeps the default under 10 MB. The study `diff` of `make accuracy` shows what it finds.
_BUCKETS_PER_KEY, _MIN_BUCKETS = 8, 64
_SAMPLE_FAILURE = 0.05  # A loose bound: the same study counts the real failures.


@dataclass(frozen=True, repr=False)
class DiffResult(Tabular):
    """What differs. A value is a key's rise or fall.

    Attributes:
        differing: The number of keys whose value differs.
        l1, l2: The distances.
        complete: Whether `changes` has every such key. All figures are then exact.
        changes: Largest first. If it is not complete, the keys of `largest` and of `sample`.
        largest: Up to k of the largest changes: those that stand out from the rest. One whose
            key cannot be decoded has the key None, and is known by its fingerprint.
        sample: Up to k of the differing keys, drawn uniformly, with exact values.
    """

    differing: Estimate
    l1: Estimate
    l2: Estimate
    complete: bool
    changes: tuple[Item, ...]
    largest: tuple[Item, ...]
    sample: tuple[SampleItem, ...]

    _COLUMNS: ClassVar = ITEM_COLUMNS | {"complete": bool, "differing": float}
    _HAS_KEYS: ClassVar[bool] = True

    def __repr__(self) -> str:
        figures = [f"{name}={getattr(self, name).value:.8g}" for name in ("differing", "l1", "l2")]
        listed = f"complete={self.complete}, changes={in_short(self.changes)}"
        return f"DiffResult({', '.join(figures)}, {listed})"

    def _rows(self) -> list[Row]:
        return item_rows(self.changes, complete=self.complete, differing=self.differing.value)

    def _has_failed(self) -> bool:
        return not (self.complete or self.changes)

    def _caption(self) -> str:
        if self.complete:
            return f"keys that differ: {len(self.changes):,}"
        return (
            f"about {self.differing.value:,.0f} keys differ, and {len(self.changes):,} are listed"
        )

    def _unnamed(self) -> set[int]:
        return {item.fingerprint for item in self.changes if item.key is None}

    def _named(self, names: Mapping[int, Key]) -> Self:
        return dataclasses.replace(
            self,
            changes=named(self.changes, names),
            largest=named(self.largest, names),
            sample=named(self.sample, names),
        )


class _Parts(NamedTuple):
    """Sketches whose blocks lie in this order in the table. The largest changes follow."""

    listing: SparseRecovery
    differing: DistinctSketch
    l1: FastMomentSketch
    l2: FastMomentSketch
    sample: L0Sampler

    def placed(self) -> Iterator[tuple[LinearSketch[object], slice]]:
        first = 0
        for part in self:
            end = first + len(part._buffer.layout.shape.blocks)
            yield part, slice(first, end)
            first = end


@functools.lru_cache(maxsize=64, typed=True)
def _parts(
    capacity: int,
    k: int,
    eps: float,
    failure: float,
    max_key_bytes: int,
    distinct_width: int | None,
    l1_width: int | None,
    l2_width: int | None,
    seed: int,
    decimals: int,
) -> _Parts:
    common: dict[str, Any] = {"seed": seed, "decimals": decimals}
    return _Parts(
        SparseRecovery(capacity, max_key_bytes=max_key_bytes, **common),
        DistinctSketch(eps, failure, width=distinct_width, **common),
        FastMomentSketch(1, eps, failure, width=l1_width, **common),
        FastMomentSketch(2, eps, failure, width=l2_width, **common),
        L0Sampler(k, _SAMPLE_FAILURE, max_key_bytes=max_key_bytes, **common),
    )


class DiffSketch(LinearSketch[DiffResult]):
    """Tells what differs between two data sets: take `(after - before).result()`.

    Up to `capacity` differing keys, it lists them all with exact amounts, however large the data
    sets are. With more, it estimates their number and the L1 and L2 distance, names the largest
    changes, and draws a sample. It joins a `SparseRecovery`, a `DistinctSketch`, two
    `FastMomentSketch`es, an `L0Sampler` and the table of a `HeavyHitterSketch`.

    Args:
        capacity: How many differing keys must come back.
        k: How many largest changes, and how many drawn keys, to give.
        eps: The relative error allowed in each estimate.
        failure: For each estimate, the chance of a larger error.
        max_key_bytes: A longer key is found like any other, but comes back as None.
        distinct_width, l1_width, l2_width: Each estimator's `width`, in place of what eps needs.
        seed: Sketches must share it to be subtracted.
        decimals: Deltas are rounded to this many places.

    >>> before, after = DiffSketch(), DiffSketch()
    >>> before.update_many(range(100_000))
    >>> after.update_many([*range(1, 100_000), "new", "new"])
    >>> result = (after - before).result()
    >>> result.complete, result.l1.value, [(item.key, item.value) for item in result.changes]
    (True, 3, [('new', 2), (0, -1)])
    """

    __slots__ = ()
    _stored_name = "DiffSketch"
    _result_type = DiffResult
    _smaller = "a lower `capacity` or `k`, or a larger `eps`"
    _least_repeats = 0.05

    capacity = Parameter[int]()
    k = Parameter[int]()
    eps = Parameter[float]()
    failure = Parameter[float]()
    max_key_bytes = Parameter[int]()
    distinct_width = Parameter[int]()
    l1_width = Parameter[int]()
    l2_width = Parameter[int]()

    def __init__(
        self,
        capacity: int = 5000,
        k: int = 20,
        eps: float = 0.05,
        failure: float = 0.05,
        *,
        max_key_bytes: int = 64,
        distinct_width: int | None = None,
        l1_width: int | None = None,
        l2_width: int | None = None,
        seed: int = 0,
        decimals: int = 6,
    ) -> None:
        widths = distinct_width, l1_width, l2_width
        parts = _parts.__wrapped__(
            capacity, k, eps, failure, max_key_bytes, *widths, seed, decimals
        )
        k, max_key_bytes = parts.sample.k, parts.listing.max_key_bytes
        checked = {
            **parts.listing.parameters,
            "k": k,
            "eps": parts.differing.eps,
            "failure": parts.differing.failure,
            "distinct_width": parts.differing.width,
            "l1_width": parts.l1.width,
            "l2_width": parts.l2.width,
        }
        blocks = [block for part in _parts(**checked) for block in part._buffer.layout.shape.blocks]
        largest = bit_testing_block(_MIN_BUCKETS + _BUCKETS_PER_KEY * k, UNWEIGHTED, max_key_bytes)
        super().__init__(Shape(*blocks, largest), **checked)

    def _add(self, table: Table, batch: Batch) -> None:
        for part, blocks in _parts(**self._parameters).placed():
            section = table.section(blocks)
            part._add(section, batch)
            table.blocks[blocks] = section.blocks  # Some may have grown.
        keys = KeyBits.of(batch.keys, self.seed, self.max_key_bytes)
        keys.add(table, len(table.blocks) - 1, batch.units, self.seed, UNWEIGHTED)

    def result(self) -> DiffResult:
        """How this sketch's values differ from zero."""
        if (values := self._buffer.buffered_values(min(self.k, self.capacity))) is not None:
            few = ExactKeys(values, self.seed, self.max_key_bytes)  # A table would give just these.
            return self._complete(few, few.sample(0, self.k, False, self.seed, self.decimals).items)
        with self._buffer.reading() as table:
            placed = _parts(**self._parameters).placed()
            parts = _Parts(*[part._over(table.section(blocks)) for part, blocks in placed])  # type: ignore[arg-type]
            found, sample = parts.listing._found(), parts.sample.result().items
            if not found.hidden:
                return self._complete(found, sample)
            largest = self._largest(PeeledKeys(table.blocks[-1], self.seed, UNWEIGHTED, self.k))
            count, l1, l2 = parts.differing.result(), parts.l1.result(), parts.l2.result()
        exact = {
            draw.fingerprint: Item(draw.key, draw.value, draw.error, draw.fingerprint)
            for draw in sample
        }
        largest = _by_size([exact.get(item.fingerprint, item) for item in largest])
        changes = _by_size({**exact, **{item.fingerprint: item for item in largest}}.values())
        return DiffResult(count, l1, l2, False, changes, largest, sample)

    def _complete(self, found: RecoveredKeys, sample: tuple[SampleItem, ...]) -> DiffResult:
        changes = found.listed(range(len(found.units)), self.decimals).items
        l1 = from_units(sum(map(abs, found.units)), self.decimals)
        squares = sum([units**2 for units in found.units])
        l2, root = math.sqrt(squares) / self._scale, math.isqrt(squares)
        if root**2 == squares and l2 >= 1e9:  # As for one change, which may have many digits.
            l2 = from_units(root, self.decimals)
        count, first, second = (Estimate(size, size, size, 1.0) for size in (len(changes), l1, l2))
        return DiffResult(count, first, second, True, changes, changes[: self.k], sample)

    def _largest(self, found: RecoveredKeys) -> tuple[Item, ...]:
        """Only those above whatever may have been missed, so that the list has no gaps."""
        above = [key for key, units in enumerate(found.units) if abs(units) > found.hidden]
        return tuple(found.items_named_or_not(found.largest_first(above)[: self.k], self.decimals))


def _by_size(items: Iterable[Item]) -> tuple[Item, ...]:
    return tuple(sorted(items, key=lambda item: (-abs(item.value), item.fingerprint)))
