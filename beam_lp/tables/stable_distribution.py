"""The symmetric p-stable distribution, and three estimators of its scale.

A counter is L * X, with L the norm and X standard: E exp(itX) = exp(-|t|^p). So p ln|counter| is
ln F_p plus Y = p ln|X|, and each estimator finds that shift.

The distribution of Y comes from inverting its characteristic function, which is known in closed
form.
"""

import abc
import functools
import math

import numpy as np

from beam_lp.kernels.compiler import Floats
from beam_lp.tables.sizing import Sizing, root

# Y's tails fall as exp(y / p) and exp(-y), so this grid leaves out less than 1e-17.
_GRID_START, _GRID_STEP, _GRID_POINTS = -80.0, 1 / 128, 1 << 14
_LEAST_DENSITY = 1e-11  # Below it, the Fourier transform's rounding shows.


def absolute_moment(p: float, order: float) -> float:
    """E |X|^order, for an order between -1 and the lesser of p and 1."""
    return math.gamma(1 - order / p) / (math.gamma(1 - order) * math.cos(math.pi * order / 2))


def _density(p: float) -> tuple[Floats, Floats, Floats]:
    """A grid, and Y's density and its derivative, by inverting E exp(itY) = E |X|^(ipt)."""
    from scipy.special import loggamma  # Slow to import, and not every job needs it.

    t = 2 * np.pi * np.fft.rfftfreq(_GRID_POINTS, _GRID_STEP)
    log_cosh = np.logaddexp(np.pi * p * t / 2, -np.pi * p * t / 2) - math.log(2)
    log_moments = loggamma(1 + 1j * t) - loggamma(1 + 1j * p * t) - log_cosh
    spectrum = np.exp(log_moments + 1j * t * _GRID_START) / _GRID_STEP
    density, slope = np.fft.irfft(spectrum), np.fft.irfft(1j * t * spectrum)
    kept = density > _LEAST_DENSITY
    return (_GRID_START + _GRID_STEP * np.arange(_GRID_POINTS))[kept], density[kept], slope[kept]


class Estimator(abc.ABC):
    """One way to find ln F_p."""

    def __init__(self, p: float) -> None:
        self._grid, density, slope = _density(p)
        self._chances = density / density.sum()
        self._prepare(-slope / density)

    @abc.abstractmethod
    def _prepare(self, best_scores: Floats) -> None:
        """Finishes `__init__`, given the score of maximum likelihood at each point of the grid."""

    @abc.abstractmethod
    def locate(self, logs: Floats) -> float:
        """ln F_p, from each counter's p ln|counter|."""

    @abc.abstractmethod
    def scores(self, excess: float) -> tuple[Floats, Floats]:
        """A counter's score when ln F_p is guessed too high by so much, as `sizing` takes it."""


class Median(Estimator):
    """Indyk (2006)."""

    def _prepare(self, best_scores: Floats) -> None:
        self._below = np.cumsum(self._chances) - self._chances / 2
        self._centre = float(np.interp(0.5, self._below, self._grid))

    def locate(self, logs: Floats) -> float:
        return float(np.median(logs)) - self._centre

    def scores(self, excess: float) -> tuple[Floats, Floats]:
        below = np.interp(self._centre + excess, self._grid, self._below)
        return np.array([[-1.0, 1.0]]), np.array([[below, 1 - below]])


class Geometric(Estimator):
    """The geometric mean of Li (2008), with the constant of its limit for many counters."""

    def _prepare(self, best_scores: Floats) -> None:
        self._centre = float(self._grid @ self._chances)

    def locate(self, logs: Floats) -> float:
        return float(logs.mean()) - self._centre

    def scores(self, excess: float) -> tuple[Floats, Floats]:
        return (self._grid - self._centre - excess)[None], self._chances[None]


class Likelihood(Estimator):
    """Maximum likelihood.

    For p between 1 and 2 the score has a peak, and is held there, so that there is only one root.
    """

    def _prepare(self, best_scores: Floats) -> None:
        rising = np.maximum.accumulate(best_scores)
        self._scores = rising - rising @ self._chances

    def locate(self, logs: Floats) -> float:
        logs = np.sort(logs)  # `interp` is ten times faster on sorted points.
        return root(
            lambda shift: float(np.interp(logs - shift, self._grid, self._scores).sum()),
            logs[0] - 5,
            logs[-1] + 5,
        )

    def scores(self, excess: float) -> tuple[Floats, Floats]:
        return np.interp(self._grid - excess, self._grid, self._scores)[None], self._chances[None]


ESTIMATORS: dict[str, type[Estimator]] = {
    "likelihood": Likelihood,
    "median": Median,
    "geometric": Geometric,
}


@functools.lru_cache(maxsize=32)
def estimator_of(name: str, p: float) -> Estimator:
    """The estimator of that name."""
    return ESTIMATORS[name](p)


@functools.lru_cache(maxsize=256)
def norm_sizing(estimator: str, p: float) -> Sizing:
    """For an error in the logarithm of the norm, which is that of F_p over p."""
    return Sizing(lambda excess: estimator_of(estimator, p).scores(p * excess))
