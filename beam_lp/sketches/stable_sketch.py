"""StableSketch: the L_p norm, from counters that each sum every key."""

import math

from beam_lp.core.parameters import Parameter, chance, choice, power, tolerance
from beam_lp.core.results import Estimate
from beam_lp.core.updates import Batch
from beam_lp.sketches.linear import LinearSketch
from beam_lp.tables import sizing, stable_counters
from beam_lp.tables.counters import Shape, Table
from beam_lp.tables.stable_distribution import ESTIMATORS, norm_sizing


class StableSketch(LinearSketch[Estimate]):
    """Estimates the L_p norm within a factor of 1 +- eps, in the least space.

    The chance of a larger error is at most `failure`, and is the same for every stream. There are
    about 9 / (p eps)^2 counters at p = 1, and an update touches them all: for a long stream,
    `FastMomentSketch` is far faster. Indyk (2006), with the estimators of Li (2008).

    At eps = 0.05 the default estimator has 192,576 counters at p = 0.1, 3,776 at p = 1 and 960 at p
    = 2. The other two need 1.2 to 2.7 times as many. Repeated keys are summed first, so a stream
    with few keys is far cheaper than its length suggests.

    Args:
        p: From 0.1 to 2.
        eps: The relative error allowed in the norm.
        failure: The chance of a larger error.
        estimator: "likelihood" needs the fewest counters. "median" and "geometric" are the classic
            ones. It sets the default width, and how the counters are read.
        width: The number of counters, a multiple of 64, in place of what eps needs.
        seed: Sketches must share it to be merged.
        decimals: Deltas are rounded to this many places.

    >>> sketch = StableSketch(p=1, eps=0.05)
    >>> sketch.update_many(["a", "b", "c", "c"], [30, -70, 5, -5])
    >>> norm = sketch.result()
    >>> norm.lower < 100 < norm.upper
    True
    """

    __slots__ = ()
    _stored_name = "StableSketch"
    _result_type = Estimate
    _smaller = "a larger `eps`, `p` or `failure`"
    _least_repeats = 0.002

    p = Parameter[float]()
    eps = Parameter[float]()
    failure = Parameter[float]()
    estimator = Parameter[str]()
    width = Parameter[int]()

    def __init__(
        self,
        p: float,
        eps: float = 0.05,
        failure: float = 0.05,
        *,
        estimator: str = "likelihood",
        width: int | None = None,
        seed: int = 0,
        decimals: int = 6,
    ) -> None:
        p, eps, failure = power(p), tolerance(eps), chance(failure)
        estimator = choice("estimator", estimator, ESTIMATORS)
        width = norm_sizing(estimator, p).width(eps, failure, width)
        shape = Shape(stable_counters.stable_block(width, p))
        super().__init__(
            shape, seed, decimals, p=p, eps=eps, failure=failure, estimator=estimator, width=width
        )

    def _add(self, table: Table, batch: Batch) -> None:
        seed, p = self.seed, self.p
        fingerprints = batch.keys.fingerprints(seed)
        stable_counters.add_to_all(table.cells(0), fingerprints, batch.units, seed, p)

    def result(self) -> Estimate:
        """The norm. It is exactly 0 if every net value is."""
        with self._buffer.reading() as table:
            log_moment = stable_counters.log_moment(table.cells(0), self.p, self.estimator)
        if log_moment is None:
            return Estimate(0.0, 0.0, 0.0, 1 - self.failure)
        norm = math.exp(log_moment / self.p) / self._scale
        eps = norm_sizing(self.estimator, self.p).eps(self.width, self.failure)
        return Estimate(norm, *sizing.relative_bounds(norm, eps), 1 - self.failure)
