import math

import numpy as np
import pytest
from scipy import stats

from beam_lp import CountSketch, Estimate, UpdateError
from tests.helpers.sketches import filled
from tests.helpers.streams import SHAPES, make_stream

FALSE_ALARM = 1e-4  # For each statistical assertion.


def sketch_of(stream, seed, width=256, depth=5):
    sketch = CountSketch(width=width, depth=depth, seed=seed)
    sketch.update_many(stream.keys, stream.deltas)
    return sketch


def test_few_keys_are_exact():
    first = filled(
        CountSketch(width=1024, depth=5), [("a", 3), (("b", 1), -4), ("c", 0.5), ("c", -0.5)]
    )
    second = filled(CountSketch(width=1024, depth=5), [("a", 0.5), ("d", 9)])
    assert [first.estimate(key) for key in ("a", ("b", 1), "c", "unseen")] == [3, -4, 0, 0]
    assert (first.result().value, first.inner(second), first.inner(first)) == (5, 1.5, 25)
    with pytest.raises(UpdateError, match="a key must be"):
        first.estimate(1.5)
    with pytest.raises(ValueError, match="seed"):
        first.inner(CountSketch(width=1024, depth=5, seed=1))


def test_the_zero_vector_has_norm_zero():
    assert CountSketch(width=64, depth=4).result() == Estimate(0, 0, 0, 0.95)
    assert CountSketch(width=1, depth=1).result().value == 0


def test_sums_beyond_63_bits():
    sketch = filled(CountSketch(width=64, depth=4, decimals=0), [("a", 2**62)] * 3 + [("a", 1)])
    assert sketch.estimate("a") == 3 * 2**62 + 1
    assert sketch.inner(sketch) == (3 * 2**62 + 1) ** 2


@pytest.mark.long
@pytest.mark.parametrize("shape", SHAPES)
def test_the_interval_holds_the_norm(shape):
    stream = make_stream(shape, 5000, p=2)
    norm = math.hypot(*stream.values.values())
    results = [sketch_of(stream, seed).result() for seed in range(200)]

    def pvalue(truth):
        misses = sum(not result.lower <= truth <= result.upper for result in results)
        return stats.binomtest(misses, len(results), 0.05, "greater").pvalue

    assert pvalue(norm) > FALSE_ALARM > pvalue(1.15 * norm)


@pytest.mark.long
def test_one_row_is_unbiased_with_the_promised_deviation():
    """The sign hash is what removes the bias: a count-min row would be off by L1 / width."""
    stream, other = make_stream("equal", 5000, p=2), make_stream("mixed", 5000, p=2)
    inner = sum(stream.values[key] * other.values[key] for key in stream.values)
    norms = [math.hypot(*side.values.values()) for side in (stream, other)]
    key_errors, inner_errors = [], []
    for seed in range(1000):
        first, second = sketch_of(stream, seed, depth=1), sketch_of(other, seed, depth=1)
        key_errors.append((first.estimate(17) - 1) / (norms[0] / 16))
        inner_errors.append((first.inner(second) - inner) / (math.prod(norms) / 16))
    for errors in map(np.array, (key_errors, inner_errors)):
        assert (
            stats.ttest_1samp(errors, 0).pvalue
            > FALSE_ALARM
            > stats.ttest_1samp(errors + 0.25, 0).pvalue
        )
        assert stats.chi2.sf(np.sum(errors**2), len(errors)) > FALSE_ALARM
