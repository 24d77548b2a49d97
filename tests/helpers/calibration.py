"""Every sampler on the streams at which estimates are most likely to go wrong."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import stats

import beam_lp as lp
from beam_lp.core.validator import Validator
from beam_lp.insertion_only.sharding.strict_turnstile import BucketSums, Candidates
from beam_lp.insertion_only.update_buffer import UpdateBuffer
from beam_lp.measures import Distinct, Huber, Power, Tukey
from beam_lp.sketches.two_pass.first_pass import SamplePass
from tests.helpers.draws import TwoPasses

# By name: k, and the keys' values.
EDGES = {
    "k = 1": (1, [1 + key % 7 for key in range(60)]),
    "two keys": (1, [3, 2]),
    "two keys, one dominant": (2, [1000, 1]),
    "one dominant key": (5, [100_000] + [1 + key % 3 for key in range(150)]),
    "k just under the keys": (20, [1 + key % 5 for key in range(21)]),
    "k just over the keys": (20, [1 + key % 5 for key in range(19)]),
}


class ThreePasses:
    """`GSample(exact=True)` without Beam, and with the horizon that a long stream would have."""

    def __init__(self, g, k, seed):
        self.g, self.k, self.seed = g, k, seed

    def update_many(self, keys, deltas):
        common = {"g": self.g, "k": self.k, "decimals": 0, "seed": self.seed}
        sums = UpdateBuffer(BucketSums(width=64, **common), Validator())
        sums.update_many(keys, deltas)
        # Updates that cancel make the stream long, so that it is not summed whole.
        churn = UpdateBuffer(BucketSums(width=64, **common), Validator())
        churn.update_many(np.full(20_002, keys[0]), np.resize([1, -1], 20_002))
        sums.merge(churn)
        key_filter = sums.result()
        self.last = UpdateBuffer(
            Candidates(log_horizon=key_filter.log_horizon, **common), Validator()
        )
        self.last.row_filter = lambda rows: key_filter.passes(rows["fingerprint"])
        self.last.update_many(keys, deltas)

    def result(self):
        return self.last.state().finalized().result()


class Shuffled:
    """A `RandomOrderSampler`, given each unit of a value as one update."""

    def __init__(self, k, seed):
        self.k, self.seed = k, seed

    def update_many(self, keys, deltas):
        units = np.random.default_rng(self.seed).permutation(np.repeat(keys, deltas))
        length = len(units)
        self.sampler = lp.RandomOrderSampler(
            2, self.k, self.seed, block=length // 5 + 2, length=length
        )
        self.sampler.update_many(units)

    def result(self):
        return self.sampler.result()


class Rows(lp.RowSampler):
    def update_many(self, keys, deltas):
        super().update_many(keys, keys % 3, deltas)


def _power(p):
    return lambda value: abs(value) ** p


def _sliding(g, k, seed, **options):
    return lp.SlidingGSampler(g, 200, k, seed, **options)


# By name: what makes one from k and a seed, and the function whose sum it estimates best.
SAMPLERS = {
    **{
        f"LpSampler({p}){', replace' if replace else ''}": (
            partial(lp.LpSampler, p, replace=replace),
            _power(p),
        )
        for p in (0.5, 1, 2)
        for replace in (False, True)
    },
    "L0Sampler": (lp.L0Sampler, _power(0)),
    "L0Sampler, replace": (partial(lp.L0Sampler, replace=True), _power(0)),
    **{
        f"{make.__name__}({p})": (partial(make, p, eps=eps), _power(p))
        for make, eps in ((lp.PerfectLpSampler, 0.1), (lp.PrecisionSampler, 0.3))
        for p in (0.1, 0.5, 1, 2)
    },
    "two passes, replace": (
        lambda k, seed: TwoPasses(SamplePass(1, k, True, None, seed, 6), shards=1),
        _power(1),
    ),
    "three passes": (partial(ThreePasses, Power(2)), _power(2)),
    "GSampler(Distinct)": (partial(lp.GSampler, Distinct()), _power(0)),
    "GSampler(Distinct), few reservoirs": (
        lambda k, seed: lp.GSampler(Distinct(), k, seed, reservoirs=k + 7),
        _power(0),
    ),
    "GSampler(Distinct), universe": (partial(lp.GSampler, Distinct(), universe=200), _power(0)),
    "GSampler(Tukey)": (partial(lp.GSampler, Tukey(3)), Tukey(3)),
    "GSampler(Huber)": (partial(lp.GSampler, Huber(3)), Huber(3)),
    "GSampler(Power(0.5))": (partial(lp.GSampler, Power(0.5)), _power(0.5)),
    "SlidingGSampler(Power(2))": (partial(_sliding, Power(2)), _power(2)),
    "SlidingGSampler(Distinct)": (partial(_sliding, Distinct(), reservoirs=40), _power(0)),
    "InsertionLpSampler": (partial(lp.InsertionLpSampler, 0.5), _power(0.5)),
    "RandomOrderSampler": (Shuffled, _power(2)),
    "RowSampler": (partial(Rows, "l2", 3), _power(1)),
}


class Calibration(NamedTuple):
    """What many seeds show of one sampler on one stream."""

    least: float  # Probability. With none, both are 1.
    greatest: float
    ratios: np.ndarray  # Of each estimate to the truth.
    covered: int  # Values within their error of the truth, among the first draws.
    answers: int
    is_sure: bool  # Whether every error is a bound, and not that of a 95% interval.

    @property
    def bias(self):
        return float(self.ratios.mean()) - 1 if len(self.ratios) else 0.0

    @property
    def standard_error(self):
        return float(self.ratios.std()) / math.sqrt(len(self.ratios)) if len(self.ratios) else 0.0

    def faults(self, tolerated_bias=1e-6):
        """A right sampler has one with probability about 1e-5, by the normal distribution."""
        found = []
        if not 0 < self.least <= self.greatest <= 1:
            found.append(f"probabilities from {self.least} to {self.greatest}")
        if abs(self.bias) > 4.5 * self.standard_error + tolerated_bias:
            found.append(f"a bias of {self.bias:.4f} +- {self.standard_error:.4f}")
        coverage = 1 if self.is_sure else 0.95
        if stats.binom.cdf(self.covered, self.answers, coverage) < 1e-6:
            found.append(f"{self.covered} of {self.answers} values within their error")
        return found


def calibrate(make, function, k, values, seeds):
    chances, ratios, covered, answers, is_sure = [], [], 0, 0, False
    truth = math.fsum(map(function, values))
    for seed in range(seeds):
        sampler = make(k=k, seed=seed)
        sampler.update_many(np.arange(len(values)), np.array(values))
        sample = sampler.result()
        if sample.status == "failed":
            continue
        first, answers = sample.items[0], answers + 1
        is_sure, gap = isinstance(first, lp.Draw), values[first.key] - first.value
        covered += 0 <= gap <= first.error if is_sure else abs(gap) <= first.error
        if first.probability is not None:
            chances += [item.probability for item in sample.items]
            ratios.append(sample.estimate(function) / truth)
    least, greatest = min(chances, default=1), max(chances, default=1)
    return Calibration(least, greatest, np.array(ratios), covered, answers, is_sure)
