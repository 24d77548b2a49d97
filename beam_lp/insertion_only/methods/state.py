"""What every sampler's state has in common, and how sizes are chosen."""

import abc
import enum
import math
from dataclasses import dataclass, replace
from typing import Generic, Self, TypeVar

import numpy as np

from beam_lp.insertion_only.methods.rows import Rows

Result = TypeVar("Result", covariant=True)

MAX_K = 10**6
MAX_WINDOW = 2**53
MAX_RESERVOIRS = 1 << 26
# By default, no more reservoirs are held than this, or `_MOST_PER_DRAW` for each draw.
_DEFAULT_MOST = 1 << 18
_MOST_PER_DRAW = 16


@dataclass(frozen=True, kw_only=True)
class SamplerState(abc.ABC, Generic[Result]):
    """An immutable summary of checked updates: adding to it gives a new state.

    So a refused batch leaves nothing behind, and a copy costs nothing.
    """

    seed: int = 0  # Of the fingerprints, and of the choices made for a result.
    salt: int = 0  # Varies a result's choices, so that two readings or copies do not share them.

    shares_keys = True  # Whether `merge` is right even if both streams have updates of one key.

    @property
    @abc.abstractmethod
    def size(self) -> int:
        """About how many rows an `add` may have to go through, besides the new ones."""

    @property
    @abc.abstractmethod
    def memory(self) -> int:
        """About how many bytes are held."""

    @abc.abstractmethod
    def add(self, rows: Rows, random: np.random.Generator) -> Self:
        """The state after the stream's next batch, in which no delta is zero."""

    @abc.abstractmethod
    def result(self) -> Result:
        """The answer. It is the same each time."""

    @property
    def slides(self) -> bool:
        """Whether updates expire, so that two results may be of wholly different updates."""
        return False

    def merge(self, other: Self) -> Self:
        """The state of both streams. Both states must have the same parameters and seed."""
        raise TypeError("a sampler that depends on the order of its updates cannot be merged")

    def seeded(self, seed: int) -> Self:
        """This state, which must be empty, with another seed."""
        return replace(self, seed=seed)

    def rehashed(self, seed: int) -> Self | None:
        """The same updates under another seed, or None if the old one chose what is held."""
        return None

    def finalized(self) -> Self:
        """The state after the last update, without what only further updates would need."""
        return self

    def result_generator(self) -> np.random.Generator:
        """The source of a result's random choices."""
        return Use.RESULT.generator(self.seed, self.salt)


class Use(enum.IntEnum):
    """A seed gives one stream of random choices for each use."""

    RESULT = 0
    BATCH = 1
    IDS = 2

    def generator(self, seed: int, number: int = 0) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(self, number)))


def safe_mean(k: int) -> float:
    """A mean at which a Poisson or binomial count is under k with probability at most 1e-9."""
    return k + 6 * math.sqrt(k) + 14


def very_safe_mean(count: int) -> float:
    """The same with probability at most 1e-18, which is below a float's rounding."""
    return count + 9 * math.sqrt(count) + 33


def default_reservoirs(k: int, acceptance: float) -> int:
    """Enough reservoirs for k draws at this rate of acceptance, up to the default limit."""
    most = max(_DEFAULT_MOST, math.ceil(_MOST_PER_DRAW * safe_mean(k)))
    return math.ceil(safe_mean(k) / acceptance) if safe_mean(k) < most * acceptance else most
