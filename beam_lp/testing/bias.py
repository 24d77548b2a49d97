"""A test that draws follow their distribution."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from beam_lp.core.results import SampleResult
from beam_lp.kernels.compiler import Floats, Ints
from beam_lp.measures import Measure
from beam_lp.testing.references import rates_of

_BINS = 20


def bias_pvalue(
    samples: Iterable[SampleResult],
    values: Mapping[Any, float],
    *,
    p: float | None = None,
    g: Measure | None = None,
) -> float:
    """The p-value of the claim that samples from different seeds were drawn in proportion to |f|^p.

    With a measure `g` in place of `p`, the claim is about G(f). `values` has the exact net values.

    Lay the keys end to end, each as long as its chance of being the next draw: an unbiased sampler
    hits that line uniformly, whatever it drew before. This is tested with the keys in order of
    value (by Kolmogorov-Smirnov and by chi-square) and in the order given (by chi-square). An
    unbiased sampler gives a p-value under x with probability at most x.
    """
    from scipy import stats  # Slow to import, and needed only here.

    places = {key: place for place, key in enumerate(values)}
    signed = np.array(list(values.values()), np.float64)
    rates = rates_of(values, p, g)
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
    pvalues = [stats.chisquare(np.histogram(spots, _BINS, (0, 1))[0]).pvalue for spots in hits]
    pvalues.append(stats.kstest(hits[0], "uniform").pvalue)
    return min(1.0, len(pvalues) * float(min(pvalues)))


class _Line:
    """The keys laid end to end in one order, and where on that line the draws fell."""

    def __init__(self, rates: Floats, ranks: Ints) -> None:
        self._rates, self._ranks = rates, ranks
        self._lengths = rates[np.argsort(ranks)]
        self.hits: list[Floats] = []

    def record(self, drawn: Ints, replace: bool, jitter: np.random.Generator) -> None:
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
