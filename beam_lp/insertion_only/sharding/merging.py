"""Merging states whose seeds may differ, as when a job is restored with another seed."""

import copy
import warnings
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from beam_lp.core.results import SampleResult
from beam_lp.insertion_only.methods import samples
from beam_lp.insertion_only.methods.powers import Powers
from beam_lp.insertion_only.methods.rows import Rows
from beam_lp.insertion_only.methods.state import Result, SamplerState
from beam_lp.measures import Custom

_ADVICE = (
    "a sample has failed, because parts of its window were made with different options, such as "
    "`seed`, `partitions` or `k`: restore a job with the values that it was first launched with"
)


@dataclass(frozen=True, kw_only=True)
class Mismatched(SamplerState[SampleResult]):
    """The sum of states with other hashes or options. No right sample can be drawn from it."""

    size = memory = 0

    def add(self, rows: Rows, random: np.random.Generator) -> Self:
        return self

    def result(self) -> SampleResult:
        warnings.warn(_ADVICE, stacklevel=1)
        return samples.FAILED


def merge_states(first: SamplerState[Result], second: SamplerState[Result]) -> SamplerState[Any]:
    """The state of both streams. Only states that give a sample can turn out `Mismatched`."""
    if isinstance(first, Mismatched) or isinstance(second, Mismatched):
        return Mismatched()
    if _options_of(first) != _options_of(second):
        return Mismatched()
    if first.seed == second.seed:
        return first.merge(second)
    if (moved := second.rehashed(first.seed)) is not None:
        return first.merge(moved)
    if (moved := first.rehashed(second.seed)) is not None:
        return moved.merge(second)
    return Mismatched()


def _options_of(state: SamplerState[Result]) -> list[object]:
    """What two states must share, besides a seed, for their sum to mean anything."""
    g = getattr(state, "g", None)
    # Functions cannot be compared, and nor can a user's subclass that does not say how.
    is_opaque = isinstance(g, Custom) or g != copy.copy(g)
    options = [type(state), type(g) if is_opaque else g]
    options += [getattr(state, name, None) for name in ("k", "window")]
    if isinstance(state, Powers):
        options += [state.bottom_k.process, state.bottom_k.size]
    return options
