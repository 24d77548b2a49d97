"""Exact answers, from a dictionary of every key."""

import math
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from beam_lp.core.deltas import Delta, from_units, to_units
from beam_lp.core.errors import show
from beam_lp.core.key_columns import encode_keys
from beam_lp.core.keys import Key, identity, plain_key
from beam_lp.core.parameters import power_or_zero
from beam_lp.core.results import SampleItem, SampleResult, Status
from beam_lp.kernels.compiler import Floats
from beam_lp.measures import Measure, checked
from beam_lp.tables.bottom_k import draw


def exact_values(updates: Iterable[object], *, decimals: int = 6) -> dict[Key, int | float]:
    """The net value of each key for which it is not zero, with deltas rounded as a sketch would."""
    units: Counter[Key] = Counter()
    identities: dict[Key, Hashable] = {}
    for given, delta in pairs_of(updates):
        key = plain_key(given)
        if identities.setdefault(key, identity(key)) != identity(key):
            raise ValueError(f"{show(key)} equals a key of another type, so no dict can hold both")
        units[key] += to_units(delta, decimals)
    return {key: from_units(total, decimals) for key, total in units.items() if total}


def exact_probabilities(
    updates: Iterable[object],
    *,
    p: float | None = None,
    g: Measure | None = None,
    decimals: int = 6,
) -> dict[Key, float]:
    """The chance that one draw is each key: |f|^p, or G(f) for a measure g, over the sum."""
    return shares_of(exact_values(updates, decimals=decimals), p, g)


def rates_of(values: Mapping[Key, float], p: float | None, g: Measure | None = None) -> Floats:
    """Each key's weight, to which its chance of being drawn is proportional."""
    if (p is None) == (g is None):
        raise ValueError("give either p or g")
    sizes = np.abs(np.array(list(values.values()), np.float64))
    return checked(g)(sizes) if p is None else sizes**p


def shares_of(
    values: Mapping[Key, float], p: float | None, g: Measure | None = None
) -> dict[Key, float]:
    rates = rates_of(values, p, g)
    return dict(zip(values, (rates / math.fsum(rates)).tolist(), strict=True))


def exact_norm(updates: Iterable[object], *, p: float, decimals: int = 6) -> float:
    """The L_p norm of the net values. At p = 0, the number of keys for which that is not zero."""
    p, values = power_or_zero(p), exact_values(updates, decimals=decimals).values()
    return math.fsum(abs(value) ** p for value in values) ** (1 / p) if p else len(values)


def exact_entropy(updates: Iterable[object], *, decimals: int = 6) -> float:
    """The Shannon entropy, in bits, of the keys' shares of the total. No value may be negative."""
    values = exact_values(updates, decimals=decimals)
    for key, value in values.items():
        if value < 0:
            raise ValueError(f"there is no entropy: {show(key)} has the net value {value}")
    shares = shares_of(values, 1).values()
    return math.fsum(-share * math.log2(share) for share in shares)


def exact_sample(
    updates: Iterable[object],
    *,
    p: float,
    k: int,
    replace: bool = False,
    seed: int = 0,
    decimals: int = 6,
) -> SampleResult:
    """The sample that `LpSampler` would draw with this seed if it kept every key's exact value."""
    values = exact_values(updates, decimals=decimals)
    if not values:
        return SampleResult(Status.EMPTY, (), replace)
    keys = list(values)
    fingerprints = encode_keys(keys).fingerprints(seed)
    draws = draw(fingerprints, rates_of(values, p), seed, k, replace, complete=True)
    assert draws is not None
    items = (
        SampleItem(keys[place], values[keys[place]], 0.0, int(fingerprints[place]), probability)
        for place, probability in zip(draws.keys, draws.probabilities, strict=True)
    )
    return SampleResult(Status.OK, tuple(items), replace, p=p, threshold=draws.threshold, seed=seed)


def pairs_of(updates: Iterable[Any]) -> Iterator[tuple[Key, Delta]]:
    if isinstance(updates, Mapping):
        raise ValueError("updates must be (key, delta) pairs, not a mapping: pass its items()")
    for update in updates:
        if hasattr(update, "key") and hasattr(update, "delta"):
            yield update.key, update.delta
        else:
            yield update if isinstance(update, tuple) else (update, 1)
