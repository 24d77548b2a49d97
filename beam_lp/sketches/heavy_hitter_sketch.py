"""HeavyHitterSketch: the keys that hold a given share of the sum of |net value|^p.

docs/heavy-hitters.md has the sizing argument, and `benchmarks.accuracy` checks it.
"""

import math

from beam_lp.core.parameters import Parameter, key_limit, whole
from beam_lp.core.results import KeyResult
from beam_lp.core.updates import Batch
from beam_lp.kernels.variates import UNWEIGHTED
from beam_lp.sketches.linear import LinearSketch
from beam_lp.tables import stable_counters
from beam_lp.tables.bit_testing import KeyBits, PeeledKeys, bit_testing_block
from beam_lp.tables.counters import Shape, Table
from beam_lp.tables.heavy_threshold import HeavyThreshold
from beam_lp.tables.recovered_keys import ExactKeys

_MIN_SIGNAL_TO_NOISE = 10  # Of a heavy key in one counter, against the worst tail.
_MIN_BUCKETS_PER_KEY = 2.5
_FEW = 16  # So many keys are read from the buffer: a table would only give them back.


def _default_width(threshold: HeavyThreshold) -> int:
    keys = threshold.sought
    signal_to_noise = max(_MIN_SIGNAL_TO_NOISE, math.log(keys / threshold.failure))
    readable = keys * max(signal_to_noise ** (threshold.p / 2), _MIN_BUCKETS_PER_KEY)
    # Two equal keys in the same three buckets hide each other. That gets a quarter of `failure`.
    apart = (2 * keys**2 / threshold.failure) ** (1 / 3)
    return math.ceil(round(max(readable, apart), 6))  # No last bit of a float may reach it.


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
    _smaller = "a larger `phi` or `failure`, or a lower `p` or `width`"
    _least_repeats = 0.15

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
        threshold, max_key_bytes = HeavyThreshold.checked(p, phi, failure), key_limit(max_key_bytes)
        width = (
            _default_width(threshold)
            if width is None
            else whole("width", width, threshold.sought, 2**31)
        )
        shape = Shape(bit_testing_block(width, UNWEIGHTED, max_key_bytes), threshold.light_block())
        super().__init__(
            shape, seed, decimals, **threshold._asdict(), max_key_bytes=max_key_bytes, width=width
        )

    def _add(self, table: Table, batch: Batch) -> None:
        seed = self.seed
        keys = KeyBits.of(batch.keys, seed, self.max_key_bytes)
        keys.add(table, 0, batch.units, seed, UNWEIGHTED)
        HeavyThreshold.of(self.parameters).add_light(
            table.cells(1), keys.fingerprints, batch.units, seed
        )

    def result(self) -> KeyResult:
        """The heavy keys, largest first. If no key is heavy, the status is `ok` with no items."""
        threshold, seed = HeavyThreshold.of(self._parameters), self.seed
        roomy = self.width >= _default_width(threshold)
        if roomy and (values := self._buffer.buffered_values(_FEW)) is not None:
            return threshold.choose(
                ExactKeys(values, seed, self.max_key_bytes), None, self.decimals
            )
        with self._buffer.reading() as table:
            found = PeeledKeys(table.blocks[0], seed, UNWEIGHTED, 2 * threshold.sought)
            light = stable_counters.bucket_masses(table.cells(1), self.p) if found.hidden else None
            return threshold.choose(found, light, self.decimals)
