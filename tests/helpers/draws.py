"""Ways to draw many samples without Beam, and the test of their distribution."""

import pickle
from itertools import pairwise

import numpy as np
from scipy import stats

from beam_lp.sketches.two_pass.second_pass import SecondPass
from beam_lp.testing import bias_pvalue
from tests.helpers.vectors import of_values

K = 100

# Each takes p. Key 0 is the largest.
DRAW_STREAMS = {
    "half": lambda p: of_values([round(199 ** (1 / p), 6)] + [1] * 199),
    "zipf": lambda p: of_values(np.round(1000 / np.arange(1, 201) ** 1.1) * (-1) ** np.arange(200)),
}


def draws_of(make, vector, count):
    """Samples of K draws, from seeds that count up. Some may have failed."""
    return [vector.sketched(make(k=K, seed=seed)).result() for seed in range(count // K)]


def heavy_share(samples, chance=0.5):
    """The test of how often key 0 is drawn."""
    keys = [item.key for sample in samples for item in sample.items]
    return stats.binomtest(keys.count(0), len(keys), chance)


def pvalue_of(samples, vector, p):
    """Joins the general test with one of the largest key alone, where a bias would show first."""
    values = dict(zip(vector.names, vector.values.tolist(), strict=True))
    largest = heavy_share(samples, abs(values[0]) ** p / vector.norm(p) ** p)
    return min(1.0, 2 * min(bias_pvalue(samples, values, p=p), largest.pvalue))


class TwoPasses:
    """Both passes without Beam, over shards that are shipped and merged."""

    def __init__(self, first, shards=3):
        self.first, self.shards = first, shards
        self.__dict__.update(first.parameters)

    def update_many(self, keys, deltas):
        self.first.update_many(keys, deltas)
        self.shortlist, self.total = pickle.loads(pickle.dumps(self.first.result())), None
        cuts = np.linspace(0, len(deltas), self.shards + 1).astype(int)
        for start, end in pairwise(cuts):
            sums = SecondPass(self.shortlist)
            sums.update_many(keys[start:end], deltas[start:end])
            sums = pickle.loads(pickle.dumps(sums))
            if self.total:
                sums.merge(self.total)
            self.total = sums

    def result(self):
        return self.shortlist.finish(self.total)
