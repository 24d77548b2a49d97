"""Three ways to generate the Poisson arrivals of a batch.

Each key has a Poisson process of arrivals. So the keys of the earliest arrivals of a whole stream
are independent draws in proportion to the keys' rates.
"""

import abc
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from beam_lp.kernels import subordinator
from beam_lp.kernels.compiler import Floats, Ints, Words


class Arrivals(NamedTuple):
    keys: Ints  # Indices into the batch's keys.
    times: Floats
    depths: Floats  # How much of the key's weight in the batch comes after the unit that was hit.
    ids: Words | None  # Set if the same arrival can be generated twice, to tell arrivals apart.


class ArrivalProcess(abc.ABC):
    @abc.abstractmethod
    def time_for(self, count: float, weights: Floats) -> float:
        """The time by which keys of these weights expect `count` arrivals."""

    @abc.abstractmethod
    def generate(
        self, words: Words, weights: Floats, horizon: float, size: int, random: np.random.Generator
    ) -> Arrivals:
        """These keys' arrivals before the horizon. All but the first `size` may be left out."""


@dataclass(frozen=True)
class ByWeight(ArrivalProcess):
    """Reservoir sampling: each arrival hits a uniform unit. They come in the order of the keys.

    As when a reservoir skips ahead, the work grows with the arrivals and not with the weight.
    """

    def time_for(self, count: float, weights: Floats) -> float:
        return count / float(weights.sum())

    def generate(
        self, words: Words, weights: Floats, horizon: float, size: int, random: np.random.Generator
    ) -> Arrivals:
        ends = np.cumsum(weights)
        count = random.poisson(horizon * ends[-1])
        keys = np.searchsorted(ends[:-1], np.sort(random.random(count)) * ends[-1], "right")
        depths = random.random(count) * weights[keys]
        return Arrivals(keys, random.random(count) * horizon, depths, None)


@dataclass(frozen=True)
class ByPower(ArrivalProcess):
    """A key arrives at a rate in proportion to f^p, for p < 1. See `kernels/subordinator.py`."""

    p: float

    def time_for(self, count: float, weights: Floats) -> float:
        return count / (math.gamma(1 - self.p) * float((weights**self.p).sum()))

    def generate(
        self, words: Words, weights: Floats, horizon: float, size: int, random: np.random.Generator
    ) -> Arrivals:
        stream = random.integers(2**64, size=1, dtype=np.uint64)
        strips = subordinator.strips(self.p, horizon)
        return Arrivals(*subordinator.mark_points(words, weights, self.p, horizon, stream, *strips))


@dataclass(frozen=True)
class OncePerKey(ArrivalProcess):
    """Only a key's first arrival, at the rate f^p for p <= 1 (Pettie and Wang 2025).

    An update of weight w gives the time (E / (w S))^p, where E is a fresh exponential and S is the
    key's one-sided p-stable variate. The least of a key's times is exponential with the rate f^p.
    """

    p: float

    def time_for(self, count: float, weights: Floats) -> float:
        return math.inf  # No key has a second arrival, so no time is sure to be enough.

    def generate(
        self, words: Words, weights: Floats, horizon: float, size: int, random: np.random.Generator
    ) -> Arrivals:
        stream = random.integers(2**64, dtype=np.uint64)
        keys, times = subordinator.first_arrival_per_key(words, weights, self.p, horizon, stream)
        first = np.argpartition(times, size)[:size] if len(times) > size else slice(None)
        keys, times = keys[first], times[first]
        return Arrivals(keys, times, np.zeros(len(keys)), words[keys])


def by_power(p: float) -> ArrivalProcess:
    """Independent draws in proportion to f^p, for p <= 1."""
    return ByWeight() if p == 1 else ByPower(p)
