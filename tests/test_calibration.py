"""At the edges, probabilities lie in (0, 1], estimates are unbiased, and errors cover.

Each case has a false-alarm rate of about 1e-5, so the file has one of about 0.5%.
"""

import dataclasses
from functools import partial

import pytest

from beam_lp import L0Sampler, PerfectLpSampler
from beam_lp.measures import Power
from beam_lp.sketches import l0_sampler
from beam_lp.tables import bottom_k
from tests.helpers.calibration import EDGES, SAMPLERS, ThreePasses, calibrate
from tests.helpers.sketches import long


@pytest.mark.long
@pytest.mark.parametrize("seeds", [15, long(300)])
@pytest.mark.parametrize("name", SAMPLERS)
def test_every_sampler_at_every_edge(name, seeds):
    is_slow = name.startswith(("Perfect", "Precision"))
    for edge, (k, values) in EDGES.items():
        found = calibrate(*SAMPLERS[name], k, values, seeds // (1 + k // 10) if is_slow else seeds)
        assert found.answers, edge
        # With few seeds, an estimate with a long tail has not shown its variance yet.
        assert not found.faults(tolerated_bias=0.005 if seeds > 100 else 0.5), edge


@pytest.mark.long
@pytest.mark.parametrize("name", ["PerfectLpSampler(1)", "PrecisionSampler(1)"])
def test_a_dominant_key_does_not_bias_the_estimate(name):
    assert not calibrate(*SAMPLERS[name], 1, [1000, 1], 200).faults(tolerated_bias=0.001)


@pytest.mark.long
def test_the_choice_of_an_estimator_does_not_bias_three_passes():
    assert not calibrate(partial(ThreePasses, Power(1)), abs, 3, [1] * 10, 2000).faults()


def test_one_uniform_draw_of_two_keys_has_half():
    found = calibrate(*SAMPLERS["L0Sampler, replace"], 1, [3, 2], 100)
    assert found.least == found.greatest == 0.5


@pytest.mark.long
def test_it_notices_an_estimate_that_is_clamped_on_one_side(monkeypatch):
    monkeypatch.setattr(l0_sampler, "_FEW_DRAWS", 0)
    monkeypatch.setattr(bottom_k, "arrivals_suffice", lambda *_: True)
    assert "bias" in calibrate(*SAMPLERS["L0Sampler, replace"], 1, [3, 2], 6000).faults()[0]


@pytest.mark.parametrize(
    ("make", "change", "fault"),
    [
        (L0Sampler, lambda item: {"probability": 3 * item.probability}, "probabilities"),
        (
            lambda **options: PerfectLpSampler(1, **options),
            lambda item: {"error": item.error / 4},
            "within",
        ),
    ],
)
def test_it_notices_a_wrong_sampler(make, change, fault):
    class Wrong:
        def __init__(self, **parameters):
            self.sampler = make(**parameters)
            self.update_many = self.sampler.update_many

        def result(self):
            right = self.sampler.result()
            items = [dataclasses.replace(item, **change(item)) for item in right.items]
            return dataclasses.replace(right, items=tuple(items))

    values = EDGES["k = 1"][1] if fault == "within" else [3, 2]
    assert any(fault in found for found in calibrate(Wrong, abs, 1, values, 100).faults())
