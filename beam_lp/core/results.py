"""What sketches answer. Results are frozen, and travel through Beam."""

import dataclasses
import enum
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol, Self, TypeVar

from beam_lp.core.keys import Key


class Status(enum.StrEnum):
    """Whether a result holds an answer. Each compares equal to its text."""

    OK = "ok"
    EMPTY = "empty"  # Every net value is zero.
    FAILED = "failed"  # The sketch cannot answer, and gives no items.


@dataclass(frozen=True, eq=False)
class Estimate:
    """A number, and an interval that holds the truth with at least the given confidence.

    If the sketch cannot answer, the value is NaN and the confidence is 0. Two such are equal.
    """

    value: float
    lower: float
    upper: float
    confidence: float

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

    Attributes:
        value: The key's value is at least this.
        error: And at most this much more: 0 if it is exact, and infinite if there is no bound.
        probability: As for any sample if the sampler knows exact values, and otherwise None.
        payload: That of the update from which the draw was made.
    """

    probability: float | None  # type: ignore[assignment]
    payload: Any = None


@dataclass(frozen=True)
class KeyResult:
    """Keys of the stream, with their values."""

    status: Status
    items: tuple[Item, ...]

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


@dataclass(frozen=True)
class SampleResult(KeyResult):
    """A sample, in the order drawn. With `replace`, a key is listed once for each draw."""

    items: tuple[SampleItem, ...]
    replace: bool = False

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
