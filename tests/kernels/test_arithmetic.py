"""The narrow sums of the bit-testing and stable kernels, against unbounded integers."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from beam_lp import EntropySketch, StableSketch
from beam_lp.kernels.bit_testing import adding
from beam_lp.kernels.counters import to_ints
from beam_lp.kernels.encoding import factor_out
from beam_lp.kernels.variates import weight_exponent, weights_of
from tests.helpers import reference
from tests.helpers.sketches import reference_bytes

MOST = 2**63 - 1
edges = st.sampled_from([2**bits + step for bits in (23, 24, 29, 46, 58) for step in (-1, 0, 1)])
sizes = edges | st.integers(0, 9) | st.just(MOST) | st.integers(0, MOST)
signed = sizes | sizes.map(int.__neg__)


@settings(max_examples=200)
@given(st.lists(signed, min_size=1, max_size=6), st.integers(0, 12))
def test_a_common_factor_loses_nothing(numbers, zeros):
    units = [number * 10**zeros for number in numbers if abs(number * 10**zeros) <= MOST]
    quotients, factor = factor_out(np.array(units, np.int64))
    assert [quotient * factor for quotient in quotients.tolist()] == units
    assert 10 ** min(zeros, 9) <= factor <= 10**9 or max(map(abs, units)) > 2**50


@pytest.mark.long
@settings(max_examples=200)
@given(
    st.lists(
        st.tuples(signed, st.integers(0, 2**17 - 1) | st.just(1), st.integers(0, 99)),
        min_size=1,
        max_size=4,
    ),
    st.sampled_from([1, 2, 253, 254, 255, 509, 3000]),
    st.sampled_from([1, 10**6, 10**9]),
    st.booleans(),
)
def test_a_bucket_of_any_size_and_digits_is_summed_exactly(updates, repeats, factor, is_weighted):
    """Equal keys never cancel in a lane, so their sums are the largest that there can be."""
    updates = [update if is_weighted else (update[0], 1, 0) for update in updates]
    planes, count = np.zeros((1, 6, 4, 64), np.uint64), repeats * len(updates)
    digests = np.arange(len(updates), dtype=np.uint64).repeat(repeats)
    keys = digests, np.zeros(count, np.uint8), np.zeros(0, np.uint64), np.zeros(count + 1, np.int64)
    deltas, *weights = (np.array(column).repeat(repeats) for column in zip(*updates, strict=True))
    adding.add_updates(planes, *keys, deltas, factor, *weights, np.uint64(0))
    expected = dict.fromkeys(range(6 * 64), 0)
    for digest, (delta, mantissa, shift) in enumerate(updates):
        z = repeats * factor * delta * mantissa << shift
        reference.add_updates(expected, digest, 0, [], z, 2, 0)
    assert to_ints(planes[0].transpose(0, 2, 1).reshape(-1, 4).copy()) == list(expected.values())


@pytest.mark.parametrize("p", [0.1, 1, 2])
def test_the_weight_of_a_rank_of_any_length(p):
    ranks = [0] + [2**bits + step for bits in range(64) for step in (0, 1, 2**bits - 1)]
    digests = [reference.unmix(rank) ^ reference.salt(0, 2) for rank in ranks]
    mantissas, shifts = weights_of(np.array(digests, np.uint64), np.uint64(0), weight_exponent(p))
    found = list(map(int.__lshift__, mantissas.tolist(), shifts.tolist()))
    assert found == [reference.weight(rank, p) for rank in ranks]


@pytest.mark.long
@pytest.mark.parametrize(
    "empty",
    [
        *[StableSketch(p, width=128, decimals=0) for p in (0.7, 1, 2)],
        EntropySketch(width=128, decimals=0),
    ],
    ids=repr,
)
def test_stable_counters_take_small_and_large_variates_and_deltas_alike(empty):
    """Of 150,000 variates a few are too large for the narrow sums, unless p is 2."""
    deltas = [1, -7, 2**29 - 1, 2**29, -(2**58), 10**6, MOST, -MOST, *[2**29 - 1] * 16]
    updates = [(key, deltas[key % len(deltas)]) for key in range(1203)]
    sketch = empty.copy()
    sketch.update_many(*zip(*updates, strict=True))
    assert sketch.to_bytes() == reference_bytes(sketch, updates)
