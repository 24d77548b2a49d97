"""EntropySketch: the Shannon entropy of a strict turnstile stream.

Each counter sums deltas times a 1-stable variate R that is skewed wholly to one side. Divided by
the stream's total, a counter is one such variate minus the entropy, and exp(R) has the mean 1.

Two checks look for negative net values. One of 64 plain sums is then negative if keys are few. And
a negative key lengthens the tail that the counters should have short. Rounding deltas can leave a
key just below zero, so a plain sum may be negative by up to 0.5, if that is also under failure /
(10 width) of the total.
"""

import functools
import math

import numpy as np

from beam_lp.core.parameters import Parameter, chance, tolerance
from beam_lp.core.results import Estimate
from beam_lp.core.updates import Batch
from beam_lp.kernels import count_sketch
from beam_lp.kernels.compiler import Floats
from beam_lp.kernels.counters import to_floats
from beam_lp.kernels.intrinsics import LANES
from beam_lp.kernels.stable import SKEWED
from beam_lp.sketches.linear import LinearSketch
from beam_lp.tables import sizing, stable_counters
from beam_lp.tables.counters import Shape, Table, count_sketch_block

_NO_ANSWER = Estimate(math.nan, 0.0, math.inf, 0.0)

# A variate passes its upper quartile by t with a chance near exp(-e^(t - 0.8)): 1e-17 at this t.
# A key with a negative value gives the counters a long tail on that side.
_MAX_ABOVE_QUARTILE = 4.5
_QUARTILE_ERROR = 12  # Over the root of the width: five standard errors of the quartile.


@functools.cache
def _outcomes() -> tuple[Floats, Floats]:
    """The distribution of exp(variate), by Gaussian quadrature over its two parameters."""
    nodes, node_weights = np.polynomial.legendre.leggauss(64)
    exponentials, exponential_weights = np.polynomial.laguerre.laggauss(48)
    angles = np.pi * (1 + nodes) / 2
    factors = np.sin(angles) / angles * np.exp(angles / np.tan(angles))
    chances = np.outer(node_weights / 2, exponential_weights)
    return np.outer(factors, exponentials).reshape(1, -1), chances.reshape(1, -1)


def _scores(excess: float) -> tuple[Floats, Floats]:
    values, chances = _outcomes()
    return 1 - values * 2.0**excess, chances


_SIZING = sizing.Sizing(_scores, limits=lambda eps: (-eps, eps))


class EntropySketch(LinearSketch[Estimate]):
    """Estimates the Shannon entropy of the keys' shares of the total, within eps bits.

    The chance of a larger error is at most `failure`, and is the same for every stream. There are
    about 30 / eps^2 counters, and each distinct key of a batch touches them all. Clifford and
    Cosma (2013).

    The stream must be strict turnstile: deltas may be negative, but no net value may be. If the
    sketch notices one, the result has the value NaN, the bounds 0 and infinity, and confidence 0.
    Negative values that are a small share of the total may go unnoticed, and then the guarantee is
    void: the study `negative` has the figures.

    Args:
        eps: The error allowed, in bits.
        failure: The chance of a larger error.
        width: The number of counters, a multiple of 64, in place of what eps needs.
        seed: Sketches must share it to be merged.
        decimals: Deltas are rounded to this many places.

    >>> sketch = EntropySketch(eps=0.1)
    >>> sketch.update_many(range(1024))
    >>> entropy = sketch.result()
    >>> entropy.lower < 10 < entropy.upper
    True
    """

    __slots__ = ()
    _stored_name = "EntropySketch"
    _result_type = Estimate
    _smaller = "a larger `eps` or `failure`"
    _least_repeats = 0.002

    eps = Parameter[float]()
    failure = Parameter[float]()
    width = Parameter[int]()

    def __init__(
        self,
        eps: float = 0.1,
        failure: float = 0.05,
        *,
        width: int | None = None,
        seed: int = 0,
        decimals: int = 6,
    ) -> None:
        eps, failure = tolerance(eps), chance(failure)
        width = _SIZING.width(eps, failure, width)
        shape = Shape(stable_counters.stable_block(width, SKEWED), count_sketch_block(LANES))
        super().__init__(shape, seed, decimals, eps=eps, failure=failure, width=width)

    def _add(self, table: Table, batch: Batch) -> None:
        seed = self.seed
        fingerprints = batch.keys.fingerprints(seed)
        stable_counters.add_to_all(table.cells(0), fingerprints, batch.units, seed, SKEWED)
        count_sketch.add_to_totals(table.cells(1), fingerprints, batch.units)

    def result(self) -> Estimate:
        """The entropy in bits. It is exactly 0 if every net value is."""
        with self._buffer.reading() as table:
            counters = stable_counters.read(table.cells(0), SKEWED)
            totals = to_floats(table.cells(1))
        if not totals.any():
            return _NO_ANSWER if counters.any() else Estimate(0.0, 0.0, 0.0, 1 - self.failure)
        # Rounding deltas can leave a key just under 0. With so small a share, the chance that it
        # disturbs any counter is a tenth of `failure`.
        harmless = max(totals.sum(), 0) * self.failure / (10 * self.width)
        if totals.min() < -min(harmless, self._scale / 2):
            return _NO_ANSWER
        # Over the total, each counter is a variate less the entropy in nats.
        shifted = counters / totals.sum()
        peak = float(shifted.max())
        allowed = _MAX_ABOVE_QUARTILE + _QUARTILE_ERROR / math.sqrt(self.width)
        if peak - np.partition(shifted, -self.width // 4)[-self.width // 4] > allowed:
            return _NO_ANSWER
        bits = -(peak + math.log(np.exp(shifted - peak).mean())) / math.log(2)
        eps = _SIZING.eps(self.width, self.failure)
        value, lower, upper = (max(entropy, 0.0) for entropy in (bits, bits - eps, bits + eps))
        return Estimate(value, lower, upper, 1 - self.failure)
