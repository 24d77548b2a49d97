"""Types that a database or a change feed declares, for cells that may come as text."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from beam_lp.core.spelling import scalar_text

NUMBER = pa.opaque(pa.string(), "numeric", "beam-lp")  # Exact, with any number of digits.
JSON = pa.opaque(pa.string(), "json", "beam-lp")

_USUAL_DAYS = range(-719_162, 2_932_897)  # From 1970, those of the years 1 to 9999.


def decimal_type(precision: int, scale: int) -> pa.DataType:
    if not 0 <= scale <= precision <= 76:
        return NUMBER
    return (pa.decimal128 if precision <= 38 else pa.decimal256)(precision, scale)


def with_infinities(times: pa.Array, signs: NDArray[np.int8]) -> pa.Array:
    """Arrow has no infinite time. Where a sign is not 0, the column becomes text that has one.

    Text is read back as a time only for the years 1 to 9999. So any other year makes it text as
    well, or else that cell's value would depend on the others in its batch.
    """
    counts = times.view(pa.int32() if times.type.bit_width == 32 else pa.int64()).fill_null(0)
    per_day = _per_day(times.type) if pa.types.is_timestamp(times.type) else 1
    least, most = (each or 0 for each in pc.min_max(counts).as_py().values())
    if not signs.any() and least // per_day in _USUAL_DAYS and most // per_day in _USUAL_DAYS:
        return times
    finite = scalar_text(pc.if_else(signs == 0, times, None)).cast(pa.string())
    return pc.if_else(signs == 0, finite, pa.array(np.where(signs > 0, "infinity", "-infinity")))


def _per_day(kind: pa.DataType) -> int:
    return 86_400 * {"ms": 10**3, "us": 10**6, "ns": 10**9}[kind.unit]


def with_end_of_day(times: pa.Array) -> pa.Array:
    """Nor has it the time 24:00, with which a column likewise becomes text."""
    day = _per_day(times.type)
    is_end = pc.equal(times.view(pa.int32() if times.type.bit_width == 32 else pa.int64()), day)
    if not pc.any(is_end).as_py():
        return times
    return pc.if_else(is_end, "24:00:00", scalar_text(pc.if_else(is_end, None, times)))
