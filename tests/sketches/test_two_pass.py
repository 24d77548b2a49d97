"""The two passes of exact=True without Beam, against plain arithmetic."""

import numpy as np
import pytest

from beam_lp import LpSample, SampleResult
from beam_lp.sketches.two_pass import first_pass
from beam_lp.sketches.two_pass.first_pass import HeavyPass, SamplePass
from beam_lp.testing import exact_sample
from tests.helpers import vectors
from tests.helpers.draws import TwoPasses
from tests.helpers.exact_samples import drawn, expected
from tests.helpers.sketches import values_of
from tests.helpers.streams import SHAPES, make_stream
from tests.helpers.vectors import HEAVY_STREAMS, heavy_outcomes, most_misses


@pytest.mark.long
@pytest.mark.parametrize("p", [0.25, 1, 2])
@pytest.mark.parametrize("shape", SHAPES)
def test_the_sample_is_that_of_exact_arithmetic(p, shape):
    stream = make_stream(shape, 12_000, p)
    for seed, k, replace in [(0, 1, False), (1, 30, False), (2, 30, True)]:
        passes = TwoPasses(SamplePass(p, k, replace, None, seed, 6))
        passes.update_many(stream.keys, stream.deltas)
        assert drawn(passes.result()) == expected(stream.values, p, k, seed, replace)


@pytest.mark.long
def test_the_second_pass_ignores_sharding_even_among_ties():
    states = []
    for shards in (1, 2, 50):
        passes = TwoPasses(HeavyPass(1, 0.1, 0.05, None, 0, 6), shards)
        passes.update_many(np.tile(np.arange(30_000), 2), np.ones(60_000, int))
        states.append((dict(passes.total.values()), passes.total.cutoff))
    assert states[0] == states[1] == states[2]
    assert set(states[0][0].values()) == {2_000_000}
    assert len(states[0][0]) < 5000


def test_it_fails_if_a_key_that_was_let_go_may_belong(monkeypatch):
    """A heavy key's weighted value overstates its rank, so it may take another's place."""
    monkeypatch.setattr(first_pass, "_KEPT_PER_KEY", 1)
    monkeypatch.setattr(first_pass, "_KEPT_BESIDES", -45)
    passes = TwoPasses(SamplePass(1, 100, False, None, 0, 6))
    passes.first._buffer.flush()  # With no table, so few keys would need no second pass.
    passes.update_many(np.tile(np.arange(150), 100), np.ones(15_000, int))
    assert len(passes.total.values()) > 100
    assert passes.result() == SampleResult("failed", ())
    with pytest.raises(ValueError, match="width must be a whole number from 2,400"):
        LpSample.Globally(1, 100, exact=True, width=2399)


def test_a_few_keys_left_of_many_and_sums_beyond_63_bits():
    passes = TwoPasses(SamplePass(1, 10, False, None, 0, 0))
    keys = np.concatenate([np.arange(50_000), np.arange(2, 50_000), [0] * 1000])
    passes.update_many(keys, np.repeat([2**62, -(2**62), 2**63 - 1], [50_000, 49_998, 1000]))
    items = sorted((i.key, i.value, i.probability) for i in passes.result().items)
    assert items == [(0, 2**62 + 1000 * (2**63 - 1), 1), (1, 2**62, 1)]


@pytest.mark.long
@pytest.mark.parametrize("p", [0.5, 2])
@pytest.mark.parametrize("stream", HEAVY_STREAMS)
def test_heavy_hitters_keep_their_guarantee(p, stream):
    """The false-alarm rate is 1e-4."""
    vector = HEAVY_STREAMS[stream](p, 0.02, 4000)
    counts = heavy_outcomes(
        lambda seed=0: TwoPasses(HeavyPass(p, 0.02, 0.01, None, seed, 6)), vector, range(8)
    )
    assert counts["failed"] + counts["wrong"] <= most_misses(8, 0.01, 1e-4)
    assert (counts["invented"], counts["covered"]) == (0, counts["items"])


@pytest.mark.long
def test_the_largest_k_may_be_asked_for():
    assert LpSample.Globally(1, 100_000, exact=True).display_data()["exact"] is True
    passes = TwoPasses(SamplePass(1, 5000, False, None, 0, 6))
    vector = vectors.zipf(60_000)
    values = dict(zip(vector.names, vector.values.tolist(), strict=True))
    assert drawn(vector.sketched(passes).result()) == expected(values, 1, 5000)


def test_the_first_pass_deepens_with_k():
    depths = [SamplePass(1.45, k, False, None, 0, 6).parameters["depth"] for k in (1, 1000, 50_000)]
    assert 11 <= depths[0] < depths[1] < depths[2]
    with pytest.warns(UserWarning, match="lacks a key is up to"):
        assert LpSample.Globally(1, 450_000, exact=True)  # Release 1.0.0 took this k.


@pytest.mark.long
def test_a_large_exact_sample_lacks_no_key():
    keys, passes = np.arange(2_000_000), TwoPasses(SamplePass(1.45, 50_000, False, None, 16, 6), 1)
    passes.update_many(keys, np.ones(len(keys), int))
    right = exact_sample(((key, 1) for key in range(2_000_000)), p=1.45, k=50_000, seed=16)
    assert 429_625 in values_of(right)
    assert values_of(passes.result()) == values_of(right)
