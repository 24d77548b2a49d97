"""What sketches answer. Results are frozen, and travel through Beam."""

import dataclasses
import enum
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Protocol, Self, TypeVar

from beam_lp.core import intervals, missed_keys
from beam_lp.core.errors import show
from beam_lp.core.intervals import Drawn, Function, Weights
from beam_lp.core.keys import Key
from beam_lp.core.parameters import number
from beam_lp.core.tabular import Row, Tabular

ITEM_COLUMNS = {"value": float, "error": float, "fingerprint": int}
_KEYS_IN_REPR = 3


class Status(enum.StrEnum):
    """Whether a result holds an answer. Each compares equal to its text.

    The values are "ok"; "empty", if every net value is zero; and "failed".
    """

    OK = "ok"
    EMPTY = "empty"  # Every net value is zero.
    FAILED = "failed"  # The sketch cannot answer, and gives no items.


@dataclass(frozen=True, eq=False)
class Estimate(Tabular):
    """A number, and an interval that holds the truth with at least the given confidence.

    If the sketch cannot answer, the value is NaN and the confidence is 0. Two such are equal.
    """

    value: float
    lower: float
    upper: float
    confidence: float

    _COLUMNS: ClassVar = {"value": float, "lower": float, "upper": float, "confidence": float}

    def _has_failed(self) -> bool:
        return not self.confidence

    def __eq__(self, other: object) -> bool:
        return self._fields() == other._fields() if type(other) is Estimate else NotImplemented

    def __hash__(self) -> int:
        return hash(self._fields())

    def _fields(self) -> tuple[float | None, ...]:
        value = None if math.isnan(self.value) else self.value
        return value, self.lower, self.upper, self.confidence


@dataclass(frozen=True)
class Item:
    """A key of the stream and its signed net value.

    A float of over 15 digits is rounded and `error` says by how much, but its `repr` keeps every
    digit.

    Attributes:
        key: As it went in, or None if it is longer than `max_key_bytes`.
        value: An int if it is whole, else a float.
        error: 0 if the value is exact, else the half-width of a 95% interval.
        fingerprint: The key's 64-bit hash under the sketch's seed.
    """

    key: "Key | None"
    value: int | float
    error: float
    fingerprint: int


@dataclass(frozen=True)
class SampleItem(Item):
    """A drawn key.

    Attributes:
        probability: Without replacement, the chance that the key is in the sample, given the other
            keys' random ranks. With replacement, the chance that one draw is this key.
    """

    probability: float


@dataclass(frozen=True)
class Draw(SampleItem):
    """A key drawn by an insertion-only sampler.

    Most of those samplers count a key only from when they first hold it.

    For `Distinct` and `Tukey` the count is exact, and for others it is rounded beyond 2^53 units.
    `probability` is also None with too few `reservoirs`, and `estimate` then raises an error.

    For `Power(1)` every unit of weight is equally likely to give the payload. Reservoirs of a
    convex G favour a key's early updates, and `Distinct` mostly gives its last.

    Attributes:
        value: The key's value is at least this.
        error: And at most this much more: 0 if it is exact, and infinite if there is no bound.
        probability: As for any sample if the sampler knows exact values, and otherwise None.
        payload: That of the update from which the draw was made.
    """

    probability: float | None  # type: ignore[assignment]
    payload: Any = None


def item_rows(items: Iterable[Item], **shared: object) -> list[Row]:
    """A row for each item, with some cells that all have."""
    rows = [vars(item) | shared for item in items]
    if all(row.get("payload") is None for row in rows):
        return [{name: row[name] for name in row if name != "payload"} for row in rows]
    return rows


def in_short(items: tuple[Item, ...]) -> str:
    """Some items, for a `repr`."""
    shown = [f"{show(item.key)}: {item.value:.8g}" for item in items[:_KEYS_IN_REPR]]
    more = [f"and {len(items) - len(shown):,} more"] if len(items) > len(shown) else []
    return f"<{', '.join(shown + more)}>" if items else "()"


@dataclass(frozen=True, repr=False)
class KeyResult(Tabular):
    """Keys of the stream, with their values.

    It has a `status`, and `items`, which is a tuple of `Item`.
    """

    status: Status
    items: tuple[Item, ...]

    _COLUMNS: ClassVar[Mapping[str, type]] = ITEM_COLUMNS
    _HAS_KEYS: ClassVar[bool] = True

    def __repr__(self) -> str:
        fields = [
            f"{each.name}={getattr(self, each.name)!r}"
            for each in dataclasses.fields(self)[2:]
            if each.compare
        ]
        fields = [f"status={str(self.status)!r}", f"items={in_short(self.items)}", *fields]
        return f"{type(self).__name__}({', '.join(fields)})"

    def _rows(self) -> list[Row]:
        return item_rows(self.items)

    def _has_failed(self) -> bool:
        return self.status == Status.FAILED

    def _caption(self) -> str:
        if self._has_failed():
            return "the sketch failed, and gives no keys"
        return "every net value is zero" if self.status == Status.EMPTY else self._summary()

    def _summary(self) -> str:
        return "1 key" if len(self.items) == 1 else f"{len(self.items):,} keys"

    def _unnamed(self) -> set[int]:
        return {item.fingerprint for item in self.items if item.key is None}

    def _named(self, names: "Mapping[int, Key]") -> Self:
        return dataclasses.replace(self, items=named(self.items, names))


class HasKeys(Protocol):
    """A result in which a key that was too long is known only by its fingerprint."""

    def _unnamed(self) -> set[int]: ...

    def _named(self, names: "Mapping[int, Key]") -> Self: ...


HasKeysT = TypeVar("HasKeysT", bound=HasKeys)
ItemT = TypeVar("ItemT", bound=Item)


def unnamed_fingerprints(result: object) -> set[int]:
    """The fingerprints of the keys that were too long. A result without keys has none."""
    return result._unnamed() if hasattr(result, "_unnamed") else set()


def with_names(result: HasKeysT, names: "Mapping[int, Key]") -> HasKeysT:
    """The result, with the keys that are given by fingerprint filled in."""
    return result._named(names)


def named(items: Iterable[ItemT], names: "Mapping[int, Key]") -> tuple[ItemT, ...]:
    """The same for some items."""
    return tuple(
        dataclasses.replace(item, key=names.get(item.fingerprint, item.key)) for item in items
    )


@dataclass(frozen=True, repr=False)
class TopKeyResult(KeyResult):
    """The keys of largest |value|, largest first. It has failed if no key stands out at all.

    In a complete result another key may tie with the last, and two listed keys may be out of order
    if their errors overlap. In any other, the listed keys and values are real, but there may be
    fewer than k.

    Attributes:
        bound: No key that is not listed has a larger |value|. That holds even if it has failed.
        complete: Whether these are surely the k largest keys, or all that there are. If not, the
            values are too even to rank in full: a key that is not listed may exceed one that is.
    """

    bound: int | float
    complete: bool

    _COLUMNS: ClassVar = ITEM_COLUMNS | {"bound": float, "complete": bool}

    def _rows(self) -> list[Row]:
        return item_rows(self.items, bound=self.bound, complete=self.complete)

    def _caption(self) -> str:
        if self._has_failed():
            return (
                f"the values are too even to rank, and none is over {self.bound:,.6g}: raise width"
            )
        return super()._caption() + ("" if self.complete else "; the rest are too even to rank")


@dataclass(frozen=True, repr=False)
class SampleResult(KeyResult):
    """A sample, in the order drawn. With `replace`, a key is listed once for each draw.

    The last three attributes say how it was drawn. They are None where a sampler has no such
    thing, and take no part in `==`.

    Attributes:
        p: Keys were drawn in proportion to |value|^p.
        threshold: A key of value v is drawn |v|^p / threshold times on average; or without
            replacement, with the chance 1 - exp(-|v|^p / threshold). It is 0 if the sample has
            every key.
        seed: That of the fingerprints.
    """

    items: tuple[SampleItem, ...]
    replace: bool = False
    p: float | None = field(default=None, compare=False, kw_only=True)
    threshold: float | None = field(default=None, compare=False, kw_only=True)
    seed: int | None = field(default=None, compare=False, kw_only=True)

    _COLUMNS: ClassVar = {"value": float, "error": float, "probability": float, "fingerprint": int}

    def _summary(self) -> str:
        return f"{len(self.items):,} drawn {'with' if self.replace else 'without'} replacement"

    def estimate(
        self,
        fn: Callable[[float], float],
        where: "Callable[[Key | None], object] | None" = None,
    ) -> float:
        """Estimates the sum of `fn(value)` over all non-zero keys for which `where(key)` holds.

        Each drawn key counts by the inverse of its probability. The estimate is best when `fn` is
        close to |value|^p. `where` gets None for a key longer than `max_key_bytes`.

        >>> import beam_lp
        >>> sampler = beam_lp.LpSampler(p=1, k=10)
        >>> sampler.update_many(["ant", "ape", "bee"], [2, -3, 7])
        >>> sampler.result().estimate(abs, where=lambda key: key.startswith("a"))
        5.0
        """
        if not callable(fn) or not (where is None or callable(where)):
            raise TypeError("fn must be a function of a value, like abs, and where one of a key")
        if self.status == Status.FAILED:
            raise ValueError("the sampler failed, so there is nothing to estimate from")
        if any(item.probability is None for item in self.items):
            raise ValueError(
                "this sampler does not know its draws' probabilities, so there is no estimate: "
                "use LpSampler, or GSample(..., exact=True)"
            )
        draws = len(self.items) if self.replace else 1
        return math.fsum(
            fn(item.value) / (item.probability * draws)
            for item in self.items
            if where is None or where(item.key)
        )

    def interval(
        self,
        fn: Callable[[float], float],
        where: "Callable[[Key | None], object] | None" = None,
        confidence: float = 0.95,
        *,
        smallest: float | None = None,
        largest: float | None = None,
    ) -> Estimate:
        """`estimate`, with an interval that holds even if no key of the subset was drawn.

        That needs no assumption if |fn(value)| is at most a multiple of |value|^p, as are `abs`
        and the value itself at p = 1. Otherwise, as for a count of keys, it is assumed that no key
        is smaller than any that was drawn, or at p = 0 larger, and a warning says so. To learn what
        a missed key could add, `fn` is tried at some hundreds of values, so it must not have
        narrow spikes. If it is zero at all of them, the interval has no ends.

        Where a value's error reaches across a step of `fn`, the interval allows for either side. A
        signed sum allows for negative keys that were not drawn, so use `abs` if there are none. For
        a sample from `GSample` in three passes, it assumes that no key would count for more than
        some drawn key does, as is so for the sum of its own measure, and it warns of that.

        Args:
            confidence: From 0.5 to 1 - 10^-9.
            smallest, largest: Bounds on every key's |value|, in place of that assumption.

        >>> import beam_lp
        >>> sampler = beam_lp.LpSampler(p=1, k=100)
        >>> sampler.update_many(range(100_000))
        >>> rare = sampler.result().interval(abs, where=lambda key: key < 10)
        >>> rare.value, rare.lower <= 10 <= rare.upper
        (0.0, True)
        """
        confidence = number("confidence", confidence, 0.5, 1 - 1e-9)
        smallest = None if smallest is None else number("smallest", smallest, 1e-18, 1e38)
        largest = None if largest is None else number("largest", largest, smallest or 1e-18, 1e38)
        value = self.estimate(fn, where)
        return self._interval(value, fn, where, self._missed(fn, smallest, largest), confidence)

    def _draws(self) -> list[Drawn]:
        count = len(self.items) if self.replace else 1
        return [Drawn(item.value, item.error, item.probability * count) for item in self.items]

    def _missed(self, fn: Function, smallest: float | None, largest: float | None) -> Weights:
        if self.threshold == 0 or not self.items:
            return Weights(0.0, 0.0)
        if self.p is not None and self.threshold is not None:
            design = missed_keys.Design(self.p, self.threshold, self.replace)
            sizes = [float(abs(item.value)) for item in self.items]
            return missed_keys.by_power(design, sizes, fn, smallest, largest)
        if smallest is not None or largest is not None:
            raise ValueError("smallest and largest need a sample by a power p, as LpSample gives")
        return missed_keys.by_drawn_keys(self._draws(), self.replace, fn)

    def _interval(
        self,
        value: float,
        fn: Function,
        where: "Callable[[Key | None], object] | None",
        missed: Weights,
        confidence: float,
    ) -> Estimate:
        pairs = zip(self.items, self._draws(), strict=True)
        draws = [draw for item, draw in pairs if where is None or where(item.key)]
        if not any(missed) and not any(draw.error for draw in draws):  # It has every key.
            return Estimate(value, value, value, 1.0)
        lower, upper = intervals.ends(draws, fn, self.replace, missed, confidence)
        lower = min(lower, value) or 0.0  # Never -0.0.
        return Estimate(value, lower, max(upper, value), confidence)


def total_of(sample: SampleResult, p: float) -> Estimate:
    """`interval` of |value|^p for a sample by that power, without trying the function."""

    def fn(value: float) -> float:
        return abs(value) ** p

    missed = Weights(sample.threshold or 0.0, 0.0)
    return sample._interval(sample.estimate(fn), fn, None, missed, 0.95)
