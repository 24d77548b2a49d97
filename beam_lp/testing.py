"""Exact references and `assert_that` matchers, for testing pipelines that use beam-lp.

The references keep every key in a dictionary, so they are for test-sized input. `updates` is always
an iterable of (key, delta) pairs and bare keys.

>>> import apache_beam as beam
>>> from apache_beam.testing.test_pipeline import TestPipeline
>>> from apache_beam.testing.util import assert_that
>>> import beam_lp
>>> updates = [(key, key % 7 - 3) for key in range(5000)]
>>> with TestPipeline("FnApiRunner") as pipeline:
...     sample = pipeline | beam.Create(updates) | beam_lp.LpSample.Globally(p=1, k=20)
...     _ = assert_that(sample, is_sample_of(updates, p=1, k=20))
"""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from beam_lp.sketches.deltas import from_units, to_units
from beam_lp.sketches.draws import draw
from beam_lp.sketches.errors import show
from beam_lp.sketches.key_columns import encode_keys
from beam_lp.sketches.keys import Key, fits, plain_key
from beam_lp.sketches.linear import LinearSketch
from beam_lp.sketches.parameters import number, power, power_or_zero
from beam_lp.sketches.results import Estimate, Item, KeyResult, SampleItem, SampleResult, Status

__all__ = [
    "bias_pvalue",
    "exact_entropy",
    "exact_norm",
    "exact_probabilities",
    "exact_sample",
    "exact_values",
    "has_heavy_hitters_of",
    "has_values",
    "is_estimate_of",
    "is_sample_of",
    "is_sketch_of",
    "per_key",
]

Matcher = Callable[[Iterable[Any]], None]

_ERRORS_ALLOWED = 5  # `error` is over two standard errors, so no right value is this far off.
_BINS = 20


def exact_values(updates: Iterable[Any], *, decimals: int = 6) -> dict[Key, int | float]:
    """The net value of each key for which it is not zero, with deltas rounded as a sketch would."""
    units: Counter[Key] = Counter()
    for key, delta in _pairs(updates):
        units[plain_key(key)] += to_units(delta, decimals)
    return {key: from_units(total, decimals) for key, total in units.items() if total}


def exact_probabilities(updates: Iterable[Any], *, p: float, decimals: int = 6) -> dict[Key, float]:
    """The chance that one draw is each key: |f|^p / F_p."""
    return _shares(exact_values(updates, decimals=decimals), p)


def _shares(values: Mapping[Key, float], p: float) -> dict[Key, float]:
    rates = {key: abs(value) ** p for key, value in values.items()}
    total = math.fsum(rates.values())
    return {key: rate / total for key, rate in rates.items()}


def exact_norm(updates: Iterable[Any], *, p: float, decimals: int = 6) -> float:
    """The L_p norm of the net values. At p = 0, the number of keys for which that is not zero."""
    p, values = power_or_zero(p), exact_values(updates, decimals=decimals).values()
    return math.fsum(abs(value) ** p for value in values) ** (1 / p) if p else len(values)


def exact_entropy(updates: Iterable[Any], *, decimals: int = 6) -> float:
    """The Shannon entropy, in bits, of the keys' shares of the total. No value may be negative."""
    values = exact_values(updates, decimals=decimals)
    for key, value in values.items():
        if value < 0:
            raise ValueError(f"there is no entropy: {show(key)} has the net value {value}")
    shares = _shares(values, 1).values()
    return math.fsum(-share * math.log2(share) for share in shares)


def exact_sample(
    updates: Iterable[Any],
    *,
    p: float,
    k: int,
    replace: bool = False,
    seed: int = 0,
    decimals: int = 6,
) -> SampleResult:
    """The sample that `LpSampler` stands in for: the same seed's, from exact values of all keys."""
    values = exact_values(updates, decimals=decimals)
    if not values:
        return SampleResult(Status.EMPTY, (), replace)
    keys = list(values)
    fingerprints = encode_keys(keys).fingerprints(seed)
    rates = np.abs(np.array(list(values.values()), np.float64)) ** p
    draws = draw(fingerprints, rates, seed, k, replace, complete=True)
    assert draws is not None
    items = (
        SampleItem(keys[place], values[keys[place]], 0.0, int(fingerprints[place]), probability)
        for place, probability in zip(draws.keys, draws.probabilities, strict=True)
    )
    return SampleResult(Status.OK, tuple(items), replace)


def bias_pvalue(samples: Iterable[SampleResult], values: Mapping[Any, float], *, p: float) -> float:
    """The p-value of the claim that samples from different seeds were drawn in proportion to |f|^p.

    `values` holds the exact net values. Line the keys up, each as long as its chance of being the
    next draw: a right sampler hits that line uniformly, whatever it drew before. This is tested
    with the keys in order of value (by Kolmogorov-Smirnov and by chi-square) and in the order
    given (by chi-square). A right sampler gives a p-value under x with probability at most x.
    """
    from scipy import stats  # Slow to import, and needed only here.

    places = {key: place for place, key in enumerate(values)}
    signed = np.array(list(values.values()), np.float64)
    rates = np.abs(signed) ** p
    by_value = np.argsort(np.argsort(signed, kind="stable"))
    lines = [_Line(rates, by_value), _Line(rates, np.arange(len(rates)))]
    jitter = np.random.default_rng(0)
    for sample in samples:
        keys = {item.key for item in sample.items}
        if None in keys:
            raise ValueError("a drawn key has no name: raise the sampler's max_key_bytes")
        if not keys <= places.keys():
            return 0.0
        drawn = np.array([places[item.key] for item in sample.items], np.int64)
        for line in lines:
            line.record(drawn, sample.replace, jitter)
    hits = [np.concatenate([[], *line.hits]) for line in lines]
    if len(hits[0]) < 5 * _BINS:
        raise ValueError(f"a test needs at least {5 * _BINS} draws, and there are {len(hits[0])}")
    pvalues = [stats.chisquare(np.histogram(own, _BINS, (0, 1))[0]).pvalue for own in hits]
    pvalues.append(stats.kstest(hits[0], "uniform").pvalue)
    return min(1.0, len(pvalues) * float(min(pvalues)))


class _Line:
    """The keys laid end to end in one order, and where on that line the draws fell."""

    def __init__(self, rates: Any, ranks: Any) -> None:
        self._rates, self._ranks = rates, ranks
        self._lengths = rates[np.argsort(ranks)]
        self.hits: list[Any] = []

    def record(self, drawn: Any, replace: bool, jitter: np.random.Generator) -> None:
        rates, ranks, lengths = self._rates[drawn], self._ranks[drawn], self._lengths.copy()
        hits, totals = jitter.random(len(drawn)) * rates, np.zeros(len(drawn))
        if not replace:
            # A key stays on the line until its draw. Adding those still to come, and not
            # subtracting those gone, keeps small keys from being lost beside huge ones.
            lengths[ranks] = 0
            hits += np.triu(ranks[:, None] > ranks, 1) @ rates
            totals = np.cumsum(rates[::-1])[::-1]
        starts = np.append(0, np.cumsum(lengths))
        self.hits.append(np.clip((hits + starts[ranks]) / (totals + starts[-1]), 0, 1))


def is_sample_of(
    updates: Iterable[Any],
    *,
    p: float,
    k: int,
    replace: bool = False,
    seed: int = 0,
    decimals: int = 6,
    max_key_bytes: int = 64,
    agreement: float = 0.85,
) -> Matcher:
    """Matches one `SampleResult` that is the sample of these updates.

    It must have the right number of draws, only keys of the stream, and values that are right
    within their errors. At least the share `agreement` of its draws, rounded down, must be those of
    `exact_sample`; about 98% are, on average. The others must have come close to being drawn.
    The methods "perfect" and "precision" draw by clocks of their own: use `bias_pvalue` for them.
    """
    pairs = list(_pairs(updates))
    values = exact_values(pairs, decimals=decimals)
    expected = exact_sample(pairs, p=p, k=k, replace=replace, seed=seed, decimals=decimals)
    close = exact_sample(pairs, p=p, k=2 * k + 4, seed=seed, decimals=decimals).items
    chances = {} if replace else {item.fingerprint: item.probability for item in expected.items}
    check = _item_check(values, seed, max_key_bytes)

    def match(actual: Iterable[Any]) -> None:
        sample = _only(actual, SampleResult)
        _require(
            sample.status == expected.status, f"status is {sample.status}, not {expected.status}"
        )
        count, wanted = len(sample.items), len(expected.items)
        _require(count == wanted, f"there are {count} draws, not {wanted}")
        for item in sample.items:
            key = check(item)
            chance = chances.get(item.fingerprint, item.probability)
            _require(
                0.5 < item.probability / chance < 2,
                f"{show(key)} has probability {item.probability}, not {chance}",
            )
        drawn, right = (
            Counter(item.fingerprint for item in own.items) for own in (sample, expected)
        )
        same = (drawn & right).total()
        _require(replace or len(drawn) == count, "a key is drawn twice without replacement")
        _require(
            same >= int(agreement * count), f"only {same} of {count} draws are the exact sample's"
        )
        _require(drawn.keys() <= {item.fingerprint for item in close}, "a key is drawn out of turn")

    return match


def has_heavy_hitters_of(
    updates: Iterable[Any],
    *,
    p: float,
    phi: float,
    seed: int = 0,
    decimals: int = 6,
    max_key_bytes: int = 64,
) -> Matcher:
    """Matches one result with every key of share phi, none under half that, and right values."""
    values = exact_values(updates, decimals=decimals)
    shares, phi = _shares(values, power(p)), number("phi", phi, 0, 1)
    check = _item_check(values, seed, max_key_bytes)

    def match(actual: Iterable[Any]) -> None:
        result, status = _only(actual, KeyResult), Status.OK if values else Status.EMPTY
        _require(result.status == status, f"status is {result.status}, not {status}")
        found = {check(item) for item in result.items}
        for key, share in shares.items():
            _require(share < phi or key in found, f"{show(key)} is missing, with share {share:.3g}")
            _require(
                share >= phi / 2 or key not in found,
                f"{show(key)} has only {share:.3g}, under phi / 2",
            )

    return match


def is_estimate_of(truth: float) -> Matcher:
    """Matches one `Estimate` whose interval holds the truth.

    A right sketch misses with the chance `failure`, for a given seed and data: choose a small one.
    """
    truth = number("truth", truth, 0, math.inf)

    def match(actual: Iterable[Any]) -> None:
        estimate = _only(actual, Estimate)
        _require(estimate.confidence > 0, "the sketch has no answer")
        _require(estimate.lower <= truth <= estimate.upper, f"{estimate} does not hold {truth}")

    return match


def has_values(expected: Mapping[Any, float]) -> Matcher:
    """Matches one result whose keys and values are exactly these."""

    def match(actual: Iterable[Any]) -> None:
        result = _only(actual, KeyResult)
        _require(result.status != Status.FAILED, "the sketch failed")
        found = {item.key: item.value for item in result.items}
        _require(found == dict(expected), f"the values are {found}, not {dict(expected)}")

    return match


def is_sketch_of(updates: Iterable[Any], sketch: LinearSketch[Any]) -> Matcher:
    """Matches one sketch with the very bytes that the empty `sketch` has after these updates."""
    expected = sketch.copy()
    for key, delta in _pairs(updates):
        expected.update(key, delta)

    def match(actual: Iterable[Any]) -> None:
        found = _only(actual, LinearSketch)
        _require(repr(found) == repr(expected), f"the sketch is {found!r}, not {expected!r}")
        _require(found == expected, "the sketch holds other net values than these updates give")

    return match


def per_key(matchers: Mapping[Any, Matcher]) -> Matcher:
    """Matches (group, value) pairs with exactly these groups, each by its own matcher."""

    def match(actual: Iterable[Any]) -> None:
        groups: dict[Any, list[Any]] = {}
        for group, value in actual:
            groups.setdefault(group, []).append(value)
        _require(groups.keys() == matchers.keys(), f"the groups are {[*groups]}, not {[*matchers]}")
        for group, matcher in matchers.items():
            try:
                matcher(groups[group])
            except AssertionError as error:
                raise AssertionError(f"in group {show(group)}: {error}") from None

    return match


def _item_check(
    values: Mapping[Key, float], seed: int, max_key_bytes: int
) -> Callable[[Item], Key]:
    """A check that an item has a real key and its value. It gives the key, however long."""
    keys = dict(zip(encode_keys(list(values)).fingerprints(seed).tolist(), values, strict=True))

    def check(item: Item) -> Key:
        key = keys.get(item.fingerprint)
        if key is None or item.key not in (key, key if fits(key, max_key_bytes) else None):
            raise AssertionError(
                f"{show(item.key)} is not a non-zero key's name under seed {seed} and "
                f"max_key_bytes={max_key_bytes}, which must be the sketch's"
            )
        _require(
            abs(item.value - values[key]) <= _ERRORS_ALLOWED * item.error,
            f"{show(key)} has value {item.value} with error {item.error}, not {values[key]}",
        )
        return key

    return check


def _pairs(updates: Iterable[Any]) -> Iterable[tuple[Any, Any]]:
    if isinstance(updates, Mapping):
        raise ValueError("updates must be (key, delta) pairs, not a mapping: pass its items()")
    for update in updates:
        if hasattr(update, "key") and hasattr(update, "delta"):
            yield update.key, update.delta
        else:
            yield update if isinstance(update, tuple) else (update, 1)


def _only(actual: Iterable[Any], kind: type) -> Any:
    found = list(actual)
    _require(
        len(found) == 1 and isinstance(found[0], kind),
        f"expected one {kind.__name__}, and found {show(found)}",
    )
    return found[0]


def _require(condition: bool, message: str) -> None:
    if not condition:
        raise AssertionError(message)
