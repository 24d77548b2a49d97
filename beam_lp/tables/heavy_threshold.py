"""Deciding which of the keys that were found are heavy. That takes an estimate of F_p."""

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from beam_lp.core.parameters import chance, number, power, rarity
from beam_lp.core.results import KeyResult, Status
from beam_lp.kernels.compiler import Floats, Ints, Words
from beam_lp.tables import stable_counters
from beam_lp.tables.counters import Block
from beam_lp.tables.recovered_keys import RecoveredKeys

_CUT = math.sqrt(0.5)  # Halfway, in ratio, between the keys that must be given and must not.
_ROUNDING = 1e-9  # A key with exactly the share phi must not be lost to it.
_BUCKETS_PER_KEY = 4  # So that most light buckets hold no large key.


class HeavyThreshold(NamedTuple):
    """Every key with |value|^p >= phi * F_p and none under half that, but for `failure`."""

    p: float
    phi: float
    failure: float

    @classmethod
    def checked(cls, p: object, phi: object, failure: object) -> "HeavyThreshold":
        """The threshold for a user's arguments."""
        return cls(power(p), number("phi", phi, 1e-6, 1), chance(failure))

    @classmethod
    def of(cls, parameters: Mapping[str, Any]) -> "HeavyThreshold":
        """The threshold among a sketch's parameters."""
        return cls(*[parameters[name] for name in cls._fields])

    @property
    def resolution(self) -> int:
        """F_p is known well enough once the keys with one part in so many are found."""
        return 10 * rarity(self.failure)

    @property
    def sought(self) -> int:
        """How many equal keys must be found, for their own sake or for that of F_p."""
        return max(math.ceil(1 / Fraction(self.phi)), self.resolution)

    def light_block(self) -> Block:
        """The size of the light buckets."""
        buckets = _BUCKETS_PER_KEY * self.resolution
        counters = buckets * stable_counters.BUCKET_SIZE
        return stable_counters.stable_block(counters, self.p, keys=1e7 / buckets)

    def add_light(self, cells: Words, fingerprints: Words, units: Ints, seed: int) -> None:
        """Adds updates to the light buckets."""
        buckets = self._buckets_of(fingerprints)
        stable_counters.add_to_buckets(cells, fingerprints, units, buckets, seed, self.p)

    def choose(self, found: RecoveredKeys, light: Floats | None, decimals: int) -> KeyResult:
        """The heavy keys. `light` has each light bucket's mass, or is None if all were found."""
        masses = found.masses(self.p)
        if not found.units and (light is None or not (found.hidden or light.any())):
            return KeyResult(Status.EMPTY, ())
        if light is None:
            least = self.phi * math.fsum(masses) * (1 - _ROUNDING)
        else:
            least = self.phi * self._moment(found.fingerprints, masses, light) * _CUT
        if found.hidden**self.p >= least:
            return KeyResult(Status.FAILED, ())
        return found.listed(np.flatnonzero(masses >= least).tolist(), decimals)

    def _moment(self, fingerprints: Words, masses: Floats, light: Floats) -> float:
        """F_p: the largest keys by their values, and the rest by the light buckets without them."""
        total = math.fsum(masses)
        large = masses * 2 * self.resolution >= max(float(light.sum()), total)
        rest = stable_counters.light_mass(light, self._buckets_of(fingerprints[large]))
        return max(math.fsum(masses[large]) + rest, total)

    def _buckets_of(self, fingerprints: Words) -> Ints:
        count = np.uint64(_BUCKETS_PER_KEY * self.resolution)
        return ((fingerprints >> np.uint64(32)) * count >> np.uint64(32)).view(np.int64)
