"""beam_lp.testing: its references are right, and its matchers can fail."""

from dataclasses import replace

import pytest

from beam_lp import Estimate, HeavyHitterSketch, LpSampler, Status, testing
from tests.helpers import reference
from tests.helpers.pipelines import UPDATES
from tests.helpers.sketches import filled


def test_exact_values_and_probabilities():
    updates = ["a", ("b", -3), ("c", 0.1), ("c", 0.2), ("c", -0.3)]
    assert testing.exact_values(updates) == {"a": 1, "b": -3}
    assert testing.exact_probabilities(updates, p=2) == {"a": 0.1, "b": 0.9}


@pytest.mark.parametrize("with_replacement", [False, True])
def test_the_exact_sample_is_the_plain_python_one(with_replacement):
    sample = testing.exact_sample(UPDATES, p=1.5, k=50, seed=9, replace=with_replacement)
    expected = reference.sample_keys(reference.net_units(UPDATES, 0), 1.5, 50, 9, with_replacement)
    assert [item.key for item in sample.items] == expected


def sample_of(**parameters):
    return filled(LpSampler(**{"p": 1, "k": 20, **parameters}), UPDATES).result()


def with_first(**changes):
    sample = sample_of()
    return replace(sample, items=(replace(sample.items[0], **changes), *sample.items[1:]))


@pytest.mark.long
@pytest.mark.parametrize(
    ("actual", "message"),
    [
        (lambda: [], "expected one SampleResult"),
        (lambda: [sample_of()] * 2, "expected one SampleResult"),
        (lambda: [replace(sample_of(), status=Status.FAILED)], "status is failed"),
        (lambda: [sample_of(k=19)], "19 draws"),
        (lambda: [sample_of(seed=1)], "under seed 0"),
        (lambda: [replace(sample_of(), items=sample_of(k=25).items[5:])], "are the exact sample's"),
        (lambda: [with_first(key="invented")], "'invented' is not"),
        (lambda: [with_first(key=None)], "None is not"),
        (lambda: [with_first(probability=1.0)], "has probability 1.0"),
        (lambda: [with_first(**vars(sample_of(k=99).items[-1]))], "out of turn"),
        (lambda: [with_first(value=99)], "has value 99"),
        (lambda: [with_first(**vars(sample_of().items[1]))], "drawn twice"),
    ],
)
def test_is_sample_of_rejects(actual, message):
    matcher = testing.is_sample_of(UPDATES, p=1, k=20)
    matcher([sample_of()])
    with pytest.raises(AssertionError, match=message):
        matcher(actual())


def test_the_other_matchers_reject():
    sketch = filled(LpSampler(p=1, k=2), [("a", 1)])
    for matcher, actual, message in [
        (testing.has_values({"a": 2}), sketch.result(), "values are {'a': 1}"),
        (testing.is_sketch_of(["b"], LpSampler(p=1, k=2)), sketch, "other net values"),
        (testing.is_sketch_of(["a"], LpSampler(p=1, k=3)), sketch, "k=2"),
        (testing.per_key({}), ("g", 1), r"groups are \['g'\]"),
        (testing.per_key({"g": testing.has_values({})}), ("g", sketch.result()), "in group 'g'"),
    ]:
        with pytest.raises(AssertionError, match=message):
            matcher([actual])


def test_the_bias_test_needs_draws_and_real_keys():
    values = testing.exact_values(UPDATES)
    assert testing.bias_pvalue([with_first(key="invented")], values, p=1) == 0
    with pytest.raises(ValueError, match="at least 100 draws"):
        testing.bias_pvalue([sample_of()], values, p=1)
    with pytest.raises(ValueError, match="max_key_bytes"):
        testing.bias_pvalue([with_first(key=None)], values, p=1)


def test_the_bias_test_keeps_small_keys_beside_huge_ones():
    """The false-alarm rate is 1e-4."""
    values = {n: 2**n for n in range(40)}
    samples = [testing.exact_sample(values.items(), p=2, k=30, seed=seed) for seed in range(100)]
    assert (
        testing.bias_pvalue(samples, values, p=2)
        > 1e-4
        > testing.bias_pvalue(samples, values, p=1.5)
    )


def test_exact_norms_and_entropy():
    updates = [("a", 3), ("b", -4), ("c", 1), ("c", -1)]
    assert [testing.exact_norm(updates, p=p) for p in (0, 1, 2)] == [2, 7, 5]
    assert testing.exact_entropy(["a", "a", "b", "c"]) == 1.5
    with pytest.raises(ValueError, match="'b' has the net value -4"):
        testing.exact_entropy(updates)
    with pytest.raises(ValueError, match="p must be"):
        testing.exact_norm(updates, p=-1)
    with pytest.raises(ValueError, match="truth must be a number"):
        testing.is_estimate_of(updates)


def test_is_estimate_of():
    testing.is_estimate_of(10)([Estimate(9, 8, 10, 0.95)])
    with pytest.raises(AssertionError, match="does not hold 11"):
        testing.is_estimate_of(11)([Estimate(9, 8, 10, 0.95)])
    with pytest.raises(AssertionError, match="no answer"):
        testing.is_estimate_of(11)([Estimate(float("nan"), 0, float("inf"), 0)])


@pytest.mark.parametrize(
    ("phi", "extra", "message"),
    [(0.5, [], "'b' is missing"), (0.01, [], "'c' has only"), (0.2, [("a", 1)], "'a' has value")],
)
def test_has_heavy_hitters_of(phi, extra, message):
    updates = [("a", 70), ("b", -25), ("c", 5)]
    match = testing.has_heavy_hitters_of(updates, p=1, phi=0.2)
    match([filled(HeavyHitterSketch(1, 0.2), updates).result()])
    with pytest.raises(AssertionError, match=message):
        match([filled(HeavyHitterSketch(1, phi), updates + extra).result()])
