"""What the layers above may ask of a sketch, and the functions by which they ask.

A sketch's public methods are kept for good, so the rest of its contract is private to its class.
The functions here call those hooks, as `len` calls `__len__`. No other layer calls them directly.
"""

from collections.abc import Mapping
from typing import ClassVar, Protocol, Self, TypeGuard, TypeVar

from beam_lp.core.columns import Column
from beam_lp.core.deltas import Delta
from beam_lp.core.keys import Key
from beam_lp.core.rounding import Rounding

Result_co = TypeVar("Result_co", covariant=True)


class Mergeable(Protocol):
    """What a combiner adds up."""

    def merge(self, other: Self, /) -> None: ...

    def copy(self) -> Self: ...


class Accumulator(Mergeable, Protocol):
    """What takes a shard's updates. A refused update raises UpdateError, and changes nothing."""

    @property
    def decimals(self) -> int: ...

    def update(self, key: Key, delta: Delta = 1, /) -> None: ...

    def update_many(self, keys: Column, deltas: "Column | None" = None, /) -> None: ...

    @property
    def _memory(self) -> int: ...

    @property
    def _rounding(self) -> Rounding | None: ...


class Template(Accumulator, Protocol):
    """An accumulator from which workers can make empty ones."""

    def _blank(self) -> Self: ...


class Stored(Protocol):
    """What `to_bytes` saves and `beam_lp.from_bytes` opens."""

    _stored_name: ClassVar[str]  # Its public name, which is part of the format.

    @property
    def parameters(self) -> Mapping[str, object]: ...

    @property
    def seed(self) -> int: ...

    def to_bytes(self) -> bytes: ...

    def _load(self, body: bytes) -> None: ...


class Sketch(Template, Stored, Protocol[Result_co]):
    """What every transform takes: a linear sketch, or an `InsertionLpSampler`."""

    _smaller: ClassVar[str]

    @property
    def _result_type(self) -> type: ...

    def result(self) -> Result_co: ...

    def _reseeded(self, seed: int) -> Self: ...

    def _packed_sizes(self) -> tuple[int, int]: ...


TemplateT = TypeVar("TemplateT", bound=Template)
SketchT = TypeVar("SketchT", bound=Sketch[object])


def is_sketch(value: object) -> TypeGuard[Sketch[object]]:
    """Whether it is a `Sketch`. No other class has this hook."""
    return hasattr(type(value), "_packed_sizes")


def empty_like(template: TemplateT) -> TemplateT:
    """An empty one with the same parameters. It is far quicker than the constructor."""
    return template._blank()


def empty_with_seed(sketch: SketchT, seed: int) -> SketchT:
    """The same with another seed."""
    return sketch._reseeded(seed)


def memory_of(accumulator: Accumulator) -> int:
    """About how many bytes it holds."""
    return accumulator._memory


def rounded_updates(accumulator: Accumulator) -> int:
    """How many of its deltas were changed by rounding to `decimals` places."""
    return 0 if accumulator._rounding is None else accumulator._rounding.updates


def packed_sizes(sketch: Sketch[object]) -> tuple[int, int]:
    """About how many bytes a full sketch ships: with the shortest keys, and with the longest."""
    return sketch._packed_sizes()


def result_type(sketch: Sketch[object]) -> type:
    """The class of its result, for Beam's type hints."""
    return sketch._result_type


def how_to_shrink(sketch: Sketch[object]) -> str:
    """Which parameters would make it smaller, for an error message."""
    return sketch._smaller


def stored_name(cls: object) -> str | None:
    """The name under which a class, or an instance of it, is stored. None if it cannot be."""
    return getattr(cls, "_stored_name", None)


def load_body(empty: Stored, body: bytes) -> None:
    """Fills an empty sketch from the body of its stored form, or raises FormatError."""
    empty._load(body)
