"""PerfectLpSampler: draws whose distribution does not depend on the sketch's own errors.

Jayaram and Woodruff (2018) copy each key n^c times, scale each copy by an exponential variate, and
return the key of the largest. The table must fail when it cannot tell which is largest. Without the
copies that would bias the draw, since a heavy key wins by wider margins than a light one.

As the copies grow in number, a key's smallest exponential ranks become the arrivals of a Poisson
process. So each key gets such a process, of rate 1, and adds an item of size |f| / t^(1/p) for each
arrival time t up to 14. Only its first arrival can be the largest item of all, so only that one
carries the key's bytes.

With y1 and y2 the two largest sizes that are found or may be hidden, and R the table's L2 norm, a
table fails if y1 - y2 is under mu eta R. mu is uniform from 0.5 to 1.5, and eta is 0.6 /
sqrt(width), which is 8 deviations of a count-sketch's error. It also fails if y1's own error is too
large. The test never looks at the key. `benchmarks.accuracy` calibrates its constants.

To see that this is unbiased, measure time as t / |f|^p. Key i then arrives at the rate |f_i|^p,
until the time 14 / |f_i|^p. Up to 14 / max |f|^p every key is arriving, so a first arrival before
then is key i with the chance |f_i|^p / F_p. Poisson processes have no memory, so all later
arrivals, and with them the table and the test, are independent of which key that was. These errors
remain:

- The first arrival comes later than that, with the chance e^-14 = 8e-7.
- Weights are rounded to 11 to 16 bits, by under 5e-4 and as often up as down. A near tie may be
  ordered wrongly, but then fails the test.
- Noise lifts the second item over the first by more than the gap. The chance is about 1e-5 at p =
  2, and far less at a smaller p.
- The winner's bytes cannot be decoded. A bit is misread with a chance below 1e-6, and the 12
  weakest are tried both ways.
"""

import math
import random

import numpy as np

from beam_lp.kernels import arrivals
from beam_lp.kernels.bit_testing.adding import DUPLICATE, MAX_BATCH, ROWS
from beam_lp.kernels.bit_testing.peeling import ARRIVALS
from beam_lp.kernels.compiler import Ints, Words
from beam_lp.kernels.counters import to_floats
from beam_lp.kernels.intrinsics import LANES
from beam_lp.sketches.lp_sampler import buckets_per_key
from beam_lp.sketches.repeated_sampler import (
    PEELED,
    RepeatedSampler,
    allowed_error,
    signal_to_noise,
)
from beam_lp.tables.bit_testing import KeyBits, PeeledKeys
from beam_lp.tables.counters import Table

_CONTENDERS = 4  # The first arrival is later than the mean fourth once in 50 times.
_MIN_WIDTH = 32
# Over the root of the width, the paper's eta: 8 standard deviations of a count-sketch's error.
_GAP = 0.6
_KEYS_AT_ONCE = MAX_BATCH // arrivals.MAX_ARRIVALS


def _point(p: float) -> int:
    """A weight's bits after the point: even one at the horizon is then over 2^10.

    The largest is within three bits of LpSampler's largest, so the same counters hold it.
    """
    numerator, denominator = p.as_integer_ratio()
    return 10 - (-4 * denominator // numerator)


class PerfectLpSampler(RepeatedSampler):
    """Makes k independent draws, each with probability |net value|^p / F_p, with no relative error.

    What is left is an additive error of at most about 1e-5. Values are within a factor of 1 +- eps.
    Each draw has tables of its own, so time and size grow with k: `LpSampler` is far cheaper, and
    nearly exact. k is at most 10,000, and in practice some hundreds. At p = 2 the transforms' size
    limit is reached near k = 90. Jayaram and Woodruff (2018).

    Args:
        p: From 0.1 to 2.
        k: The number of draws.
        eps: The relative error allowed in a drawn value. It does not affect which keys are drawn.
        failure: The chance of the status `failed`.
        max_key_bytes: A longer key is sampled like any other, but comes back as None.
        width: Buckets in each row of a repetition. The default serves 10^9 keys.
        repetitions: How many tables there are, in place of what `failure` needs.
        seed: Sketches must share it to be merged. The same seed draws the same keys.
        decimals: Deltas are rounded to this many places.

    >>> sampler = PerfectLpSampler(p=1, k=3, failure=1e-6)
    >>> sampler.update_many(["a", "b", "b"], [-40, 5, -5])
    >>> [(item.key, round(item.value / 10)) for item in sampler.result().items]
    [('a', -4), ('a', -4), ('a', -4)]
    """

    __slots__ = ()
    _stored_name = "PerfectLpSampler"

    @staticmethod
    def _default_width(p: float, eps: float) -> int:
        return max(math.ceil(_CONTENDERS * buckets_per_key(p, signal_to_noise(eps))), _MIN_WIDTH)

    @staticmethod
    def _success(p: float, eps: float) -> float:
        return 0.92 - 0.14 * p

    @staticmethod
    def _add_to(table: Table, block: int, keys: KeyBits, units: Ints, seed: int, p: float) -> None:
        process = np.uint64(seed), p, _point(p)
        weights = arrivals.first_weights(keys.fingerprints, *process)
        keys.add_weighted(table, block, units, seed, weights)
        # Only a key's first arrival can be the first of all, so the others need no name.
        for start in range(0, len(units), _KEYS_AT_ONCE):
            some = slice(start, start + _KEYS_AT_ONCE)
            ids, amounts, mantissas, shifts = arrivals.later_arrivals(
                keys.fingerprints[some], units[some], *process, arrivals.MAX_ARRIVALS
            )
            duplicates = KeyBits.nameless(ids, DUPLICATE)
            duplicates.add_weighted(table, block, amounts, seed, (mantissas, shifts))

    def _draw(self, planes: Words, seed: int, moment: float) -> tuple[PeeledKeys, int] | None:
        # The test may look at sizes and errors alone. Anything that tells of the key is a bias.
        found = PeeledKeys(planes, self.seed, ARRIVALS, 2, seed, PEELED)
        sizes = [*found.masses(1).tolist(), 0.0]
        first = sizes.index(max(sizes))
        if not sizes[first]:
            return None
        runner_up = max(*sizes[:first], *sizes[first + 1 :], found.hidden)
        shares = to_floats(planes[0]) / sizes[first]
        l2_norm = math.sqrt(np.square(shares).sum() / (ROWS * LANES))
        gap = random.Random(seed).uniform(0.5, 1.5) * _GAP / math.sqrt(self.width) * l2_norm
        if (
            1 - runner_up / sizes[first] < gap
            or found.errors[first] > allowed_error(self.eps) * sizes[first]
            or found.kinds[first] == DUPLICATE
        ):
            return None
        fingerprint = found.fingerprints[first : first + 1]
        mantissas, shifts = arrivals.first_weights(
            fingerprint, np.uint64(seed), self.p, _point(self.p)
        )
        if not (weight := int(mantissas[0]) << int(shifts[0])):
            return None
        units, rest = divmod(found.units[first] + weight // 2, weight)
        found.units[first] = units
        found.errors[first] = math.hypot(found.errors[first], rest - weight // 2) / weight
        return found, first
