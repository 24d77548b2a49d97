"""FastMomentSketch: the L_p norm, at a cost for each update that hardly depends on eps.

Call a key heavy if it has 1 / B of F_p, where B is width / 12. The estimate has five steps:

- Universe reduction. A key becomes a random sign and one of width times L indices, where L is half
  the square root of the width. Keys that share an index bias F_p by at most about 1 / (6 L).
- Light buckets. An index has one of 4 B buckets of 16 stable counters. A bucket's geometric mean is
  an unbiased estimate of its keys' share of F_p, and their sum sets the heavy threshold.
- Search. An index adds its value, with a random sign, to one counter in each of five rows, or more
  beyond a width of 480,000. It is heavy if four pass the threshold with the same sign. A counter's
  indices can be listed, so only those of large counters are tried.
- HighEnd. In three more rows, an index adds its value times a root of unity to a complex counter.
  The rows where no other heavy index shares its counter give its size, plus noise that is equally
  likely in each direction. The real part of their mean's p-th power is almost unbiased. An index
  with no such row is measured once the others are taken out. The search has rows of its own, since
  choosing and measuring by the same noise would bias the sum.
- LightEstimator. The buckets with no heavy index are summed, and scaled up to stand for all.

With V the relative variance of one bucket, 0.17 at p = 1, the worst stream is B equal keys just
under the threshold. Its F_p has the relative variance V (1 / B + 1 / 4B). The width allows for
(1.25 V + 0.02) / B and a normal error, where the 0.02 covers streams that are part heavy. Rare
collisions make the far tail longer than normal, so a `failure` below 0.01 is met by the median of
copies that are each sized for 0.01: 3 for 0.001, and 7 for 10^-6. `benchmarks.accuracy` checks
these constants.

At p = 2 it is one row of a count-sketch. That is sized by Chebyshev's bound, since a few equal keys
make its error far from normal.
"""

import functools
import math
import statistics
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from beam_lp.core.parameters import Parameter, chance, power, tolerance
from beam_lp.core.results import Estimate
from beam_lp.core.updates import Batch
from beam_lp.kernels import count_sketch, reduced_universe
from beam_lp.kernels.compiler import Floats, Ints, Words
from beam_lp.kernels.counters import to_floats
from beam_lp.sketches.linear import LinearSketch
from beam_lp.tables import sizing, stable_counters
from beam_lp.tables.counters import Shape, Table, count_sketch_block

# A key is heavy if it has 1 / B of F_p. For each of those B, there are:
_COUNTERS_PER_HEAVY = 12  # in each row, so that few heavy keys collide;
_COUNTERS_PER_BUCKET = 3  # and a light bucket for every three, so that most buckets hold none.
_MIN_WIDTH = 768  # With fewer heavy keys, the error is too far from normal.
_HIGH_END_ROWS = 3
_EXACT_UNITS = 2**51  # Floats take the mean of three such numbers without rounding.
_CONFIRMED = 1 / 3  # The share of the threshold that HighEnd must find too.

# Rare collisions make one copy's far tail longer than normal. So a smaller `failure` than this is
# met by the median of several copies.
_LEAST_COPY_FAILURE = 0.01


class _Plan(NamedTuple):
    """The sizes that follow from the parameters. Only integers are used, as they are stored."""

    copies: int
    layers: int
    search_rows: int
    rows: int
    buckets: int


@functools.lru_cache(maxsize=256)
def _plan(width: int, failure: float) -> _Plan:
    copies, miss = 1, Fraction(_LEAST_COPY_FAILURE)
    while Fraction(failure) < sum(
        math.comb(copies, bad) * miss**bad * (1 - miss) ** (copies - bad)
        for bad in range((copies + 1) // 2, copies + 1)
    ):
        copies += 2
    # Keys that share an index bias F_p by up to 1 / (6 layers), which must fall as fast as eps.
    layers = max(math.isqrt(width) // 2, 32)
    # An index that is not heavy passes a row by chance once in 24. Such phantoms must stay few.
    search_rows = 5
    while 2 * search_rows * layers * _COUNTERS_PER_HEAVY * 8 > 24 ** (search_rows - 1):
        search_rows += 1
    buckets = 4 * (width // (4 * _COUNTERS_PER_BUCKET))  # Four to a cell.
    return _Plan(copies, layers, search_rows, search_rows + _HIGH_END_ROWS, buckets)


def _spread(p: float, failure: float) -> float:
    """The relative error of F_p that must be allowed for, squared, times the width."""
    failure = max(failure, _LEAST_COPY_FAILURE)
    if p == 2:
        return 2 / failure  # Chebyshev's bound, which a few equal keys come near.
    variance = _COUNTERS_PER_HEAVY * (1.25 * stable_counters.bucket_variance(p) + 0.02)
    return variance * sizing.normal_deviations(failure) ** 2


def _default_width(p: float, eps: float, failure: float) -> int:
    error = min(1 - (1 - eps) ** p, (1 + eps) ** p - 1)
    return sizing.whole_cells(max(_spread(p, failure) / error**2, _MIN_WIDTH))


class FastMomentSketch(LinearSketch[Estimate]):
    """Estimates the L_p norm within a factor of 1 +- eps, touching about 24 counters an update.

    The chance of a larger error is at most `failure`. Heavy keys are found in a reduced universe
    and measured with roots of unity; the rest are measured by small buckets of stable counters.
    At p = 2 it is a count-sketch. It is some ten times larger than a `StableSketch`, and its size
    grows as 1 / (p eps)^2. Kane, Nelson, Porat and Woodruff (2011).

    Args:
        p: From 0.1 to 2.
        eps: The relative error allowed in the norm.
        failure: The chance of a larger error. Below 0.01, it takes three or more copies.
        width: The counters in a row, a multiple of 64 from 768 up, in place of what eps needs.
        seed: Sketches must share it to be merged.
        decimals: Deltas are rounded to this many places.

    >>> before, after = FastMomentSketch(p=1), FastMomentSketch(p=1)
    >>> before.update_many(range(100_000))
    >>> after.update_many(range(5000, 105_000))
    >>> distance = (after - before).result()
    >>> distance.lower < 10_000 < distance.upper
    True
    """

    __slots__ = ()
    _stored_name = "FastMomentSketch"
    _result_type = Estimate
    _smaller = "a larger `eps`, `p` or `failure`"

    p = Parameter[float]()
    eps = Parameter[float]()
    failure = Parameter[float]()
    width = Parameter[int]()

    def __init__(
        self,
        p: float,
        eps: float = 0.05,
        failure: float = 0.05,
        *,
        width: int | None = None,
        seed: int = 0,
        decimals: int = 6,
    ) -> None:
        p, eps, failure = power(p), tolerance(eps), chance(failure)
        width = (
            _default_width(p, eps, failure)
            if width is None
            else sizing.given_width(width, _MIN_WIDTH)
        )
        plan = _plan(width, failure)
        if p == 2:
            shape = Shape(count_sketch_block(plan.copies * width))
        else:
            counters = plan.buckets * stable_counters.BUCKET_SIZE
            light = stable_counters.stable_block(counters, p, keys=1 + 1e7 / plan.buckets)
            shape = Shape(*[count_sketch_block(plan.rows * width), light] * plan.copies)
        super().__init__(shape, seed, decimals, p=p, eps=eps, failure=failure, width=width)

    @property
    def _least_repeats(self) -> float:
        return 0.95 if self.p == 2 else 0.25

    def _add(self, table: Table, batch: Batch) -> None:
        seed, p, width = self.seed, self.p, self.width
        plan, units = _plan(width, self.failure), batch.units
        fingerprints = batch.keys.fingerprints(seed)
        if p == 2:
            count_sketch.add_to_rows(
                table.cells(0), fingerprints, units, np.uint64(seed), width, plan.copies
            )
            return
        for copy in range(plan.copies):
            rows, light, copy_seed = _copy_of(table, seed, copy)
            buckets = reduced_universe.add_reduced(
                rows,
                fingerprints,
                units,
                np.uint64(copy_seed),
                width,
                plan.layers,
                plan.rows,
                plan.buckets,
            )
            stable_counters.add_to_buckets(light, fingerprints, units, buckets, copy_seed, p)

    def result(self) -> Estimate:
        """The norm. It is exactly 0 if every net value is."""
        p, moment = self.p, statistics.median(self._moments())
        error = math.sqrt(_spread(p, self.failure) / self.width)
        bounds = sizing.relative_bounds(moment, error) if moment else (0.0, 0.0)
        value, lower, upper = (mass ** (1 / p) / self._scale for mass in (moment, *bounds))
        return Estimate(value, lower, upper, 1 - self.failure)

    def _moments(self) -> list[float]:
        """Each copy's estimate of F_p, in units."""
        p, plan = self.p, _plan(self.width, self.failure)
        values = self._buffer.buffered_values(1)
        if values is not None and all(abs(units) < _EXACT_UNITS for _, units in values):
            # A table would give just this. Many groups of one key need not each build one.
            sizes = np.array([abs(units) for _, units in values], np.complex128)
            return [float(sizes.real @ sizes.real) if p == 2 else _mass(sizes, p)]
        with self._buffer.reading() as table:
            if p == 2:
                return (to_floats(table.cells(0)).reshape(plan.copies, -1) ** 2).sum(1).tolist()
            copies = [_copy_of(table, self.seed, copy) for copy in range(plan.copies)]
            return [self._moment(plan, *copy) for copy in copies]

    def _moment(self, plan: _Plan, rows: Words, light: Words, seed: int) -> float:
        p, width = self.p, self.width
        masses = stable_counters.bucket_masses(light, p)
        if not masses.any():
            return 0.0
        # Heavy keys make this sum rough, but then the light ones that it matters for count less.
        threshold = (float(masses.sum()) * _COUNTERS_PER_HEAVY / width) ** (1 / p)
        values = to_floats(rows)
        buckets, counters, signs = reduced_universe.find_heavy(
            values, threshold, np.uint64(seed), width, *plan[1:]
        )
        sizes = _high_end(values, counters, signs)
        heavy = sizes.real >= _CONFIRMED * threshold
        return _mass(sizes[heavy], p) + stable_counters.light_mass(masses, buckets[heavy])


def _mass(sizes: NDArray[np.complex128], p: float) -> float:
    return max(float((sizes**p).real.sum()), 0.0)


def _copy_of(table: Table, seed: int, copy: int) -> tuple[Words, Words, int]:
    """One copy's rows, light buckets and seed."""
    return table.cells(2 * copy), table.cells(2 * copy + 1), (seed + copy) % 2**64


def _high_end(values: Floats, counters: Ints, signs: Ints) -> NDArray[np.complex128]:
    """Each heavy index's |value|, plus complex noise. It is 0 if no row isolates the index.

    Two neighbouring counters are one complex number, to which an index adds its value times one of
    the four roots of unity. Turned back by that root, the noise is as likely in each direction, so
    its first three powers have mean zero, and the p-th power of the result is almost unbiased.
    Only rows where an index is alone count. Once measured, it is taken out, which isolates others.
    """
    pairs, roots = counters // 2, signs * np.where(counters % 2, 1j, 1)
    touched, pairs = np.unique(pairs, return_inverse=True)
    pairs, residue = pairs.reshape(roots.shape), values.view(np.complex128)[touched]
    sizes, waiting = np.zeros(len(pairs), np.complex128), np.arange(len(pairs))
    while len(waiting):
        left = pairs[waiting]
        isolated = np.bincount(left.ravel())[left] == 1
        if not (ready := isolated.any(axis=1)).any():
            break
        done, waiting, isolated = waiting[ready], waiting[~ready], isolated[ready]
        turned = residue[pairs[done]] * roots[done].conj()
        total, count = (turned * isolated).sum(axis=1), isolated.sum(axis=1)
        sizes[done] = total.real / count + 1j * (total.imag / count)
        np.subtract.at(residue, pairs[done], sizes[done, None].real * roots[done])
    return sizes
