"""HeavyHitterSketch: the keys that hold a given share of the sum of |net value|^p.

docs/heavy-hitters.md has the sizing argument, and `benchmarks.accuracy` checks it.
"""

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np

from beam_lp.kernels.compiler import Floats, Ints, Words
from beam_lp.sketches import stable_counters
from beam_lp.sketches.columns import Batch
from beam_lp.sketches.linear import LinearSketch
from beam_lp.sketches.parameters import Parameter, chance, key_limit, number, power, whole
from beam_lp.sketches.recovery import (
    BufferedKeys,
    FoundKeys,
    PeeledKeys,
    add_spelled,
    spelling_block,
)
from beam_lp.sketches.results import KeyResult, Status
from beam_lp.sketches.table import Shape, Table

_UNWEIGHTED = 0  # The exponent at which every key has the same weight.
_MIN_SIGNAL_TO_NOISE = 10  # Of a heavy key in one counter, against the worst tail.
_MIN_BUCKETS_PER_KEY = 2.5
_CUT = math.sqrt(0.5)  # Halfway, in ratio, between the keys that must be given and must not.
_ROUNDING = 1e-9  # A key with exactly the share phi must not be lost to it.
_FEW = 16  # So many keys are read from the buffer: a table would only give them back.


def _resolution(failure: float) -> int:
    """F_p is known well enough once the keys with one part in so many are found."""
    return 10 * math.ceil(1 / Fraction(failure)).bit_length()


def _sought(phi: float, failure: float) -> int:
    """How many equal keys must be found, for their own sake or for that of F_p."""
    return max(math.ceil(1 / Fraction(phi)), _resolution(failure))


def _default_width(p: float, phi: float, failure: float) -> int:
    keys = _sought(phi, failure)
    signal_to_noise = max(_MIN_SIGNAL_TO_NOISE, math.log(keys / failure))
    readable = keys * max(signal_to_noise ** (p / 2), _MIN_BUCKETS_PER_KEY)
    # Two equal keys in the same three buckets hide each other. That gets a quarter of `failure`.
    apart = (2 * keys**2 / failure) ** (1 / 3)
    return math.ceil(round(max(readable, apart), 6))  # No last bit of a float may reach it.


def _light_buckets(fingerprints: Words, failure: float) -> Ints:
    count = np.uint64(4 * _resolution(failure))
    return ((fingerprints >> np.uint64(32)) * count >> np.uint64(32)).view(np.int64)


class HeavyHitterSketch(LinearSketch[KeyResult]):
    """Names every key with |net value|^p >= phi * F_p, and none with less than half of that.

    F_p is the sum of |net value|^p over all keys. Each key comes with its signed value and error,
    largest first. The chance of a wrong list, or of the status `failed`, is at most `failure`. Of
    `after - before`, it gives the largest changes, however large the keys that did not change. The
    cost of an update does not grow with 1 / phi, and size does. Jowhari, Sağlam and Tardos (2011),
    section 4.4.

    Args:
        p: From 0.1 to 2. At 2, a key stands out soonest from many small ones.
        phi: The share that makes a key heavy, up to 1.
        failure: The chance of missing the guarantee.
        max_key_bytes: A longer key is found like any other, but comes back as None.
        width: Buckets in each row. Raise it for more precise values, or if the result fails.
        seed: Sketches must share it to be merged.
        decimals: Deltas are rounded to this many places.

    >>> sketch = HeavyHitterSketch(p=1, phi=0.1)
    >>> sketch.update_many(range(10_000))
    >>> sketch.update("refund", -5000)
    >>> [(item.key, round(item.value, -1)) for item in sketch.result().items]
    [('refund', -5000.0)]
    """

    __slots__ = ()
    _stored_name = "HeavyHitterSketch"
    _result_type = KeyResult
    _smaller = "a larger phi or failure, or a lower p or width"

    p = Parameter[float]()
    phi = Parameter[float]()
    failure = Parameter[float]()
    max_key_bytes = Parameter[int]()
    width = Parameter[int]()

    def __init__(
        self,
        p: float,
        phi: float,
        failure: float = 0.05,
        *,
        max_key_bytes: int = 64,
        width: int | None = None,
        seed: int = 0,
        decimals: int = 6,
    ) -> None:
        p, phi, failure = power(p), number("phi", phi, 1e-6, 1), chance(failure)
        max_key_bytes = key_limit(max_key_bytes)
        width = (
            _default_width(p, phi, failure)
            if width is None
            else whole("width", width, _sought(phi, failure), 2**31)
        )
        buckets = 4 * _resolution(failure)
        counters = buckets * stable_counters.BUCKET_SIZE
        super().__init__(
            Shape(
                spelling_block(width, _UNWEIGHTED, max_key_bytes),
                stable_counters.stable_block(counters, p, keys=1e7 / buckets),
            ),
            p=p,
            phi=phi,
            failure=failure,
            max_key_bytes=max_key_bytes,
            width=width,
            seed=seed,
            decimals=decimals,
        )

    @staticmethod
    def _add(parameters: Mapping[str, Any], table: Table, batch: Batch) -> None:
        seed, p = parameters["seed"], parameters["p"]
        fingerprints = batch.keys.fingerprints(seed)
        add_spelled(table, batch, fingerprints, seed, _UNWEIGHTED, parameters["max_key_bytes"])
        buckets = _light_buckets(fingerprints, parameters["failure"])
        stable_counters.add_to_buckets(table.cells(1), fingerprints, batch.units, buckets, seed, p)

    def result(self) -> KeyResult:
        """The heavy keys, largest first. If no key is heavy, the status is `ok` with no items."""
        roomy = self.width >= _default_width(self.p, self.phi, self.failure)
        if roomy and (values := self._store.buffered_values(_FEW)) is not None:
            return self._heavy(BufferedKeys(values, self.seed, self.max_key_bytes), None)
        with self._store.reading() as table:
            found = PeeledKeys(table, self.seed, _UNWEIGHTED, 2 * _sought(self.phi, self.failure))
            light = stable_counters.bucket_masses(table.cells(1), self.p) if found.hidden else None
            return self._heavy(found, light)

    def _heavy(self, found: FoundKeys, light: Floats | None) -> KeyResult:
        """`light` has each light bucket's mass, or is None if every key was found."""
        masses = found.masses(self.p)
        if light is None:
            if not found.units:
                return KeyResult(Status.EMPTY, ())
            least = self.phi * math.fsum(masses) * (1 - _ROUNDING)
        else:
            least = self.phi * self._moment(found.fingerprints, masses, light) * _CUT
        heavy = np.flatnonzero(masses >= least).tolist()
        heavy.sort(key=lambda key: (-abs(found.units[key]), found.fingerprints[key]))
        if found.hidden**self.p >= least or (items := found.items(heavy, self.decimals)) is None:
            return KeyResult(Status.FAILED, ())
        return KeyResult(Status.OK, tuple(items))

    def _moment(self, fingerprints: Words, masses: Floats, light: Floats) -> float:
        """F_p: the largest keys by their values, and the rest by the light buckets without them."""
        rough = max(float(light.sum()), float(masses.sum()))
        large = masses * 2 * _resolution(self.failure) >= rough
        buckets = _light_buckets(fingerprints[large], self.failure)
        moment = float(masses[large].sum()) + stable_counters.light_mass(light, buckets)
        return max(moment, float(masses.sum()))
