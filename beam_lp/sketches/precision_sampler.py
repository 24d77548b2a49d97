"""PrecisionSampler: draws within a relative error eps, by one threshold on scaled values.

A table holds z = f / t^(1/p), for a uniform t. It gives its largest z if |z|^p reaches F_p / eps,
which key i does with the chance eps |f_i|^p / F_p. Two keys pass together about eps / 2 of the
time, and that is the bias, which favours heavy keys. An eps above 0.5 is treated as 0.5. A table
also fails if its noise, once its largest keys are taken out, is too large beside that threshold.
"""

import math

import numpy as np

from beam_lp.kernels.compiler import Ints, Words
from beam_lp.kernels.variates import exponential_ranks, weight_exponent
from beam_lp.sketches.lp_sampler import buckets_per_key
from beam_lp.sketches.repeated_sampler import (
    PEELED,
    RepeatedSampler,
    allowed_error,
    signal_to_noise,
)
from beam_lp.tables.bit_testing import KeyBits, PeeledKeys
from beam_lp.tables.counters import Table

_MAX_RATE = 0.5  # A key's chance to pass must stay below 1, even if F_p is guessed too low.
_MIN_WIDTH = 4
# The tail test then fails only a repetition whose noise is thrice what the width is sized for.
_ROOM = 3


class PrecisionSampler(RepeatedSampler):
    """Makes k independent draws, each with probability within 1 +- eps of |net value|^p / F_p.

    Values are within 1 +- eps too. A repetition succeeds with a chance near eps, so time and size
    grow as k / eps: `LpSampler` is far cheaper, and closer. Jowhari, Sağlam and Tardos (2011),
    Figure 1. That paper stops short of p = 2, where the width must grow with the logarithm of the
    key count.

    Args:
        p: From 0.1 to 2.
        k: The number of draws.
        eps: The relative error allowed in a key's probability, and in its value.
        failure: The chance of the status `failed`.
        max_key_bytes: A longer key is sampled like any other, but comes back as None.
        width: Buckets in each row of a repetition. The default serves 10^9 keys.
        repetitions: How many tables there are, in place of what `failure` needs.
        seed: Sketches must share it to be merged. The same seed draws the same keys.
        decimals: Deltas are rounded to this many places.

    >>> sampler = PrecisionSampler(p=1, k=3, failure=1e-6)
    >>> sampler.update_many(["a", "b", "b"], [-40, 5, -5])
    >>> [(item.key, item.value) for item in sampler.result().items]
    [('a', -40), ('a', -40), ('a', -40)]
    """

    __slots__ = ()
    _stored_name = "PrecisionSampler"

    @staticmethod
    def _default_width(p: float, eps: float) -> int:
        # On average, so many keys pass the threshold as the rate says.
        per_key = float(buckets_per_key(p, _ROOM * signal_to_noise(eps)))
        return max(math.ceil(min(eps, _MAX_RATE) * per_key), _MIN_WIDTH)

    @staticmethod
    def _success(p: float, eps: float) -> float:
        return 0.9 * -math.expm1(-0.85 * min(eps, _MAX_RATE))  # F_p may be guessed 15% too high.

    @staticmethod
    def _add_to(table: Table, block: int, keys: KeyBits, units: Ints, seed: int, p: float) -> None:
        keys.add(table, block, units, seed, weight_exponent(p))

    def _draw(self, planes: Words, seed: int, moment: float) -> tuple[PeeledKeys, int] | None:
        p = self.p
        found = PeeledKeys(planes, self.seed, weight_exponent(p), 1, seed, PEELED)
        if not found.units:
            return None
        # The paper's t. The table's rounded weights served only to find the keys.
        uniforms = -np.expm1(-exponential_ranks(found.fingerprints, np.uint64(seed)))
        scaled = found.masses(p) / uniforms
        best, threshold = int(scaled.argmax()), moment / min(self.eps, _MAX_RATE)
        # The tail test holds the noise to the threshold, and not to this key's own size.
        error = found.noises[best] / uniforms[best] ** (1 / p)
        noise = max(error / allowed_error(self.eps), found.hidden)
        return (found, best) if noise**p <= threshold <= scaled[best] else None
