"""Null, empty text and NaN. CSV has one spelling for all three, so by default they are one key."""

import pyarrow as pa
import pyarrow.compute as pc

from beam_lp.reconciling.remarks import EMPTY, NAN, NULL

_NULL_KEY = "(null)"


def blanks_in(column: pa.Array, keys: pa.Array) -> list[str]:
    """Which of the three a column has. `keys` is its text, in which all three are empty."""
    blank = pc.sum(pc.equal(pc.binary_length(keys), 0)).as_py()
    found = [NULL] if column.null_count else []
    if blank > column.null_count:
        found.append(NAN if pa.types.is_floating(column.type) else EMPTY)
    return found


def told_apart(column: pa.Array, keys: pa.Array, kept_apart: frozenset[str]) -> pa.Array:
    """The keys, with a distinct spelling for a null, and one for NaN if that is kept apart."""

    def text(value: str) -> pa.Scalar:
        return pa.scalar(value).cast(keys.type)

    looks_null = pc.ends_with(keys, _NULL_KEY)
    if pc.any(looks_null).as_py():
        keys = pc.if_else(looks_null, pc.binary_join_element_wise(text("\\"), keys, text("")), keys)
    is_blank = column.is_null()
    if pa.types.is_floating(column.type):
        is_blank = pc.equal(keys, "")
        if NAN in kept_apart:
            keys, is_blank = pc.if_else(is_blank, text("NaN"), keys), column.is_null()
    return pc.if_else(is_blank, text(_NULL_KEY), keys)
