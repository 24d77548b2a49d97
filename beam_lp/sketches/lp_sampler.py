"""LpSampler: k keys drawn in proportion to |net value|^p, from one table.

The keys of least E / |f|^p are those of largest |f| / E^(1/p), which is linear in f. The table
holds z = f / u^(1/p) instead, where u = 1 - exp(-E) is uniform, because that weight can be computed
in integers. The two agree for small E, and |z| is never the smaller, to within the weight's
rounding: 1% at p = 1, and 6% at p = 0.1. The table only finds keys and their values. The sample is
then chosen among those by the true E, so the rounding adds no bias.

The status is `failed` if fewer than k + 1 keys are found and something is left in the table; if a
drawn key cannot be decoded; or if every row still has a bucket full enough to hide a key that
arrived in half the time of the last one drawn. A key just inside the sample can be swapped with one
just outside it without a failure, which is why the sampler is only nearly exact.

To size the table, let there be n keys and B buckets a row. A key has |z| > t with the chance min(1,
|f|^p / t^p). Keys for which that is 1 are peeled first, and add no noise. Among the rest, with F
their sum of |f|^p, the j-th largest |z| is about (F / j)^(1/p). Equal keys are the worst case. A
bucket's noise comes from the keys below rank B, and its variance relative to the square of the m-th
largest z is (m / B)^(2/p) c, where c is the integral of x^(-2/p) from 1 to n / B. For p < 2, c is
below 1 / (2/p - 1) however many keys there are, and for p = 2 it is ln(n / B). Keys ranked between
m and B add about 1 more. So for a signal-to-noise ratio S in one counter::

    B = m * (S * (1 + c))^(p/2), and at least 2 m

The defaults are S = 3.4, at which one of three buckets can nearly always be read; ln(n / B) = 14,
which is 10^10 keys at p = 2 and k = 100; and m = k + max(k / 2, 4 sqrt(k) + 8), since the k-th
key's |z| is smaller than expected when the first k arrivals come late. A value's standard error is
then about 1 / sqrt(192 S), or 4%, at rank m, and less for each earlier key.

The weight is at most 2^(8 + 48/p), since u is held above 2^-48. Counters have 72 bits more, so they
are right while a bucket's keys add to less than 2^71 units, even at the largest weight. Beyond that
they may wrap, and the result may be wrong without failing.

Among 10^9 keys, the chance that any two share a fingerprint is 3%, and the chance that such a pair
is drawn is that times about k / n. Two 64-bit integers never share one.
"""

import decimal
import functools
import math
from decimal import Decimal
from fractions import Fraction

from beam_lp.core.parameters import Parameter, flag, key_limit, power, whole
from beam_lp.core.results import SampleResult
from beam_lp.core.updates import Batch
from beam_lp.kernels.variates import weight_exponent
from beam_lp.sketches.linear import LinearSketch
from beam_lp.tables.bit_testing import KeyBits, PeeledKeys, bit_testing_block
from beam_lp.tables.counters import Shape, Table
from beam_lp.tables.recovered_keys import ExactKeys

MAX_K = 10**6

# The constants of the sizing argument above. `benchmarks.accuracy` calibrates them.
_SIGNAL_TO_NOISE = Decimal("3.4")  # Of the k-th key in a bucket, for its code to be read.
_LOG_KEYS_PER_BUCKET = 12  # ln(10^9 keys / 6,000 buckets).
_ROOMY_LOG_KEYS = 14  # With 12, only 94% of values were within 5% at p = 2 and 10^9 keys.
_MIN_BUCKETS_PER_KEY = 2

# The sampler fails if an unread key may have arrived this much sooner than the last one drawn.
_TOLERANCE = 2.0


def contenders(k: int) -> int:
    """How many keys the table is sized for.

    The last key drawn is as faint as a Gamma(k) variate is large, so small k needs a wider margin.
    """
    return k + max(k // 2, 4 * math.isqrt(k) + 8)


def buckets_per_key(
    p: float, signal_to_noise: Decimal | float, log_keys: int = _LOG_KEYS_PER_BUCKET
) -> Decimal:
    """The buckets in a row, for each of the m largest z, that give the m-th so strong a signal."""
    # Decimal's exp and ln are correctly rounded, so every machine finds the same width.
    with decimal.localcontext(decimal.Context(prec=30)):
        decay = 2 / Decimal(p) - 1
        tail = (1 - (-decay * log_keys).exp()) / decay if decay else log_keys
        return ((Decimal(signal_to_noise) * (1 + tail)).ln() * Decimal(p) / 2).exp()


@functools.lru_cache(maxsize=256)
def default_width(p: float, k: int) -> int:
    """The buckets in a row of a bit-testing table from which k keys are drawn."""
    per_key = Fraction(buckets_per_key(p, _SIGNAL_TO_NOISE, _ROOMY_LOG_KEYS))
    return math.ceil(max(per_key, Fraction(_MIN_BUCKETS_PER_KEY)) * contenders(k))


class LpSampler(LinearSketch[SampleResult]):
    """Draws k keys, each in proportion to |net value|^p, with their values, in one pass.

    With at most k non-zero keys, a sample without replacement is all of them, with exact values.
    Otherwise it is nearly, not perfectly, the sample that exact arithmetic would give for the same
    seed, and values carry a small error: see docs/measurements/accuracy.md. The cost of an update
    does not grow with k. Size grows with k, with p, and with the length of the keys.

    Keys are scaled by exponential variates as in Jayaram and Woodruff (2018), and recovered from a
    count-sketch with bit testing. The sample is the bottom-k of Cohen, Pagh and Woodruff (2020).

    At k = 100 a plane of the table takes 4.1 MB of memory at p = 0.1, 1.2 MB at p = 1 and 24 MB at
    p = 2. Integer keys need one plane, and other keys one more for each 8 bytes of the longest.
    Beyond 10^9 keys with p near 2, raise `width` with the logarithm of their number: by a third for
    10^12.

    Args:
        p: From 0.1, nearly uniform over non-zero keys, to 2, which favours the largest.
        k: The number of draws.
        replace: Whether draws are independent, so that a key may be drawn again.
        max_key_bytes: A longer key is sampled like any other, but comes back as None.
        width: Buckets in each row. The default serves 10^9 keys; raise it if the result fails.
        seed: Sketches must share it to be merged. The same seed draws the same keys.
        decimals: Deltas are rounded to this many places.

    >>> sampler = LpSampler(p=1, k=2, seed=7)
    >>> sampler.update_many(["a", "b", "c", "b"], [3, 5, -1.5, -5])
    >>> sorted((item.key, item.value) for item in sampler.result().items)
    [('a', 3), ('c', -1.5)]
    """

    __slots__ = ()
    _stored_name = "LpSampler"
    _result_type = SampleResult
    _smaller = "a lower `k`, `p` or `width`"
    _least_repeats = 0.4

    p = Parameter[float]()
    k = Parameter[int]()
    replace = Parameter[bool]()
    max_key_bytes = Parameter[int]()
    width = Parameter[int]()

    def __init__(
        self,
        p: float,
        k: int,
        *,
        replace: bool = False,
        max_key_bytes: int = 64,
        width: int | None = None,
        seed: int = 0,
        decimals: int = 6,
    ) -> None:
        p, k = power(p), whole("k", k, 1, MAX_K)
        max_key_bytes = key_limit(max_key_bytes)
        width = default_width(p, k) if width is None else whole("width", width, k, 2**31)
        shape = Shape(bit_testing_block(width, weight_exponent(p), max_key_bytes))
        super().__init__(
            shape,
            seed,
            decimals,
            p=p,
            k=k,
            replace=flag("replace", replace),
            max_key_bytes=max_key_bytes,
            width=width,
        )

    def _add(self, table: Table, batch: Batch) -> None:
        seed, exponent = self.seed, weight_exponent(self.p)
        keys = KeyBits.of(batch.keys, seed, self.max_key_bytes)
        keys.add(table, 0, batch.units, seed, exponent)

    def result(self) -> SampleResult:
        """The sample, in the order drawn."""
        p, k, seed = self.p, self.k, self.seed
        asked = p, k, self.replace, seed, self.decimals, _TOLERANCE
        # A table of the default width would only give back these few keys, so none is built.
        roomy = self.width >= default_width(p, k)
        if roomy and (values := self._buffer.buffered_values(k)) is not None:
            return ExactKeys(values, seed, self.max_key_bytes).sample(*asked)
        with self._buffer.reading() as table:
            found = PeeledKeys(table.blocks[0], seed, weight_exponent(p), contenders(k))
            return found.sample(*asked)
