"""Matchers for Beam's `assert_that`."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from beam_lp.core.errors import show
from beam_lp.core.key_columns import encode_keys
from beam_lp.core.keys import Key, fits
from beam_lp.core.parameters import number, power
from beam_lp.core.results import Estimate, Item, KeyResult, SampleResult, Status
from beam_lp.sketches.linear import LinearSketch
from beam_lp.testing.references import exact_sample, exact_values, pairs_of, shares_of

Matcher = Callable[[Iterable[Any]], None]

_ERRORS_ALLOWED = 5  # `error` is over two standard errors, so no right value is this far off.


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
    pairs = list(pairs_of(updates))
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


def has_draws_of(updates: Iterable[Any], *, k: int, decimals: int = 6) -> Matcher:
    """Matches one result of `GSample` or the like: k draws of real keys, with values in bounds.

    For a `SlidingSample`, give only the updates of its window. One sample cannot show the law of
    its draws: that takes `bias_pvalue`.
    """
    values = exact_values(updates, decimals=decimals)

    def match(actual: Iterable[Any]) -> None:
        sample, status = _only(actual, SampleResult), Status.OK if values else Status.EMPTY
        _require(sample.status == status, f"status is {sample.status}, not {status}")
        wanted = (k if sample.replace else min(k, len(values))) if values else 0
        _require(len(sample.items) == wanted, f"there are {len(sample.items)} draws, not {wanted}")
        for item in sample.items:
            _require(item.key in values, f"{show(item.key)} is not a non-zero key")
            value, most = values[item.key], item.value + item.error
            _require(
                item.value <= value <= most
                or math.isclose(value, item.value)
                or math.isclose(value, most),
                f"{show(item.key)} has a value from {item.value} to {most}, not {value}",
            )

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
    shares, phi = shares_of(values, power(p)), number("phi", phi, 0, 1)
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
    for key, delta in pairs_of(updates):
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
