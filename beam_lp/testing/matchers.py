"""Matchers for Beam's `assert_that`."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

from beam_lp.core.errors import show
from beam_lp.core.key_columns import encode_keys
from beam_lp.core.keys import Key, fits
from beam_lp.core.parameters import number, power
from beam_lp.core.results import Estimate, Item, KeyResult, SampleResult, Status
from beam_lp.sketches.linear import LinearSketch
from beam_lp.testing.references import exact_sample, exact_values, pairs_of, shares_of

Matcher = Callable[[Iterable[Any]], None]
T = TypeVar("T")

_ERRORS_ALLOWED = 5  # `error` is over two standard errors, so no correct value is this far off.


def is_sample_of(
    updates: Iterable[object],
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
    The methods "perfect" and "precision" use other random ranks: test with `bias_pvalue`.
    """
    pairs = list(pairs_of(updates))
    values = exact_values(pairs, decimals=decimals)
    expected = exact_sample(pairs, p=p, k=k, replace=replace, seed=seed, decimals=decimals)
    close = exact_sample(pairs, p=p, k=2 * k + 4, seed=seed, decimals=decimals).items
    chances = {} if replace else {item.fingerprint: item.probability for item in expected.items}
    check = _item_check(values, seed, max_key_bytes)

    def match(actual: Iterable[object]) -> None:
        sample = _only(actual, SampleResult)
        _require_status(sample, values)
        count, wanted = len(sample.items), len(expected.items)
        _require(count == wanted, f"there are {count} draws, not {wanted}")
        for item in sample.items:
            key = check(item)
            chance = chances.get(item.fingerprint, item.probability)
            why = f"{show(key)} has probability {item.probability}, not {chance}"
            _require(0.5 < item.probability / chance < 2, why)
        drawn = Counter(item.fingerprint for item in sample.items)
        same = (drawn & Counter(item.fingerprint for item in expected.items)).total()
        _require(replace or len(drawn) == count, "a key is drawn twice without replacement")
        least = int(agreement * count)
        _require(same >= least, f"only {same} of {count} draws are the exact sample's")
        _require(drawn.keys() <= {item.fingerprint for item in close}, "a key is drawn out of turn")

    return match


def has_draws_of(updates: Iterable[object], *, k: int, decimals: int = 6) -> Matcher:
    """Matches one result of `GSample` or the like: k draws of real keys, with values in bounds.

    For a `SlidingSample`, give only the updates of its window. One sample cannot show the
    distribution of its draws: that takes `bias_pvalue`.
    """
    values = exact_values(updates, decimals=decimals)

    def match(actual: Iterable[object]) -> None:
        sample = _only(actual, SampleResult)
        _require_status(sample, values)
        wanted = (k if sample.replace else min(k, len(values))) if values else 0
        _require(len(sample.items) == wanted, f"there are {len(sample.items)} draws, not {wanted}")
        for item in sample.items:
            if item.key is None or item.key not in values:
                raise AssertionError(f"{show(item.key)} is not a non-zero key")
            value, most = values[item.key], item.value + item.error
            is_on_a_bound = math.isclose(value, item.value) or math.isclose(value, most)
            why = f"{show(item.key)} has a value from {item.value} to {most}, not {value}"
            _require(item.value <= value <= most or is_on_a_bound, why)

    return match


def has_heavy_hitters_of(
    updates: Iterable[object],
    *,
    p: float,
    phi: float,
    seed: int = 0,
    decimals: int = 6,
    max_key_bytes: int = 64,
) -> Matcher:
    """Matches one result with every key of share phi, none under half that, and right values."""
    values = exact_values(updates, decimals=decimals)
    shares, phi = shares_of(values, power(p)), number("phi", phi, 0, 1)
    check = _item_check(values, seed, max_key_bytes)

    def match(actual: Iterable[object]) -> None:
        result = _only(actual, KeyResult)
        _require_status(result, values)
        found = {check(item) for item in result.items}
        for key, share in shares.items():
            if key in found:
                _require(share >= phi / 2, f"{show(key)} has only {share:.3g}, under phi / 2")
            else:
                _require(share < phi, f"{show(key)} is missing, with share {share:.3g}")

    return match


def is_estimate_of(truth: float) -> Matcher:
    """Matches one `Estimate` whose interval holds the truth.

    For a given seed and data, a correct sketch misses with the chance `failure`: keep that small.
    """
    truth = number("truth", truth, 0, math.inf)

    def match(actual: Iterable[object]) -> None:
        estimate = _only(actual, Estimate)
        _require(estimate.confidence > 0, "the sketch has no answer")
        _require(estimate.lower <= truth <= estimate.upper, f"{estimate} does not hold {truth}")

    return match


def has_values(expected: Mapping[Any, float]) -> Matcher:
    """Matches one result whose keys and values are exactly these."""

    def match(actual: Iterable[object]) -> None:
        result = _only(actual, KeyResult)
        _require(result.status != Status.FAILED, "the sketch failed")
        found = {item.key: item.value for item in result.items}
        _require(found == dict(expected), f"the values are {found}, not {dict(expected)}")

    return match


def is_sketch_of(updates: Iterable[object], sketch: LinearSketch[T]) -> Matcher:
    """Matches one sketch with the very bytes that the empty `sketch` has after these updates."""
    kind: type = LinearSketch
    expected = sketch.copy()
    for key, delta in pairs_of(updates):
        expected.update(key, delta)

    def match(actual: Iterable[object]) -> None:
        found: object = _only(actual, kind)
        _require(repr(found) == repr(expected), f"the sketch is {found!r}, not {expected!r}")
        _require(found == expected, "the sketch holds other net values than these updates give")

    return match


def per_key(matchers: Mapping[Any, Matcher]) -> Matcher:
    """Matches (group, value) pairs with exactly these groups, each by its own matcher."""

    def match(actual: Iterable[tuple[object, object]]) -> None:
        groups: dict[object, list[object]] = {}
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
        why = f"{show(key)} has value {item.value} with error {item.error}, not {values[key]}"
        _require(abs(item.value - values[key]) <= _ERRORS_ALLOWED * item.error, why)
        return key

    return check


def _only(actual: Iterable[object], kind: type[T]) -> T:
    found = list(actual)
    if len(found) == 1 and isinstance(found[0], kind):
        return found[0]
    raise AssertionError(f"expected one {kind.__name__}, and found {show(found)}")


def _require_status(result: SampleResult | KeyResult, values: Mapping[Key, float]) -> None:
    status = Status.OK if values else Status.EMPTY
    _require(result.status == status, f"status is {result.status}, not {status}")


def _require(condition: bool, message: str) -> None:
    if not condition:
        raise AssertionError(message)
