"""HeavyHitterSketch: the keys that hold a given share of the sum of |net value|^p.

A count-sketch with about 1 / phi buckets a row finds them for every p up to 2. Here it has bit
testing, so the keys can be decoded. If peeling empties it, values and F_p are exact. Otherwise F_p
is the mass of the largest keys found, plus an estimate of the rest from some 200 buckets of stable
counters. Keys are then listed down to a share of phi / sqrt(2), which leaves the same room for
error on both sides. The status is `failed` if every row still has a bucket as full as such a key
would make it.

Let d be the number of bits in 1 / failure. F_p is estimated well enough once the keys with a share
of 1 / (10 d) are found, so the table is sized for m equal keys, the larger of 1 / phi and 10 d.
`benchmarks.accuracy` checks the width, which is the largest of these:

- m S^(p/2), where S is 10, or ln(m / failure) if that is more. A heavy key's square is then S times
  a counter's noise, so its code can be read, its value is within about 2%, and noise does not look
  like a hidden key.
- 2.5 m. Peeling stops at 2.4 equal keys for each bucket of a row, and the 2 m keys of half the
  share must be well short of that.
- The cube root of 2 m^2 / failure. Two equal keys in the same three buckets hide each other, and
  that takes a quarter of `failure`.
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

    The half applies to |value|^p, so a listed key has at least 2^(-1/p) of the value that is sure
    to be listed. At phi = 0.01 the width is 250 at p = 0.5, 317 at p = 1 and 1,000 at p = 2. Each
    unit of it takes 3 kB of memory, and as much again for each 8 bytes of a key that is no integer.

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
