"""Python sequences of one type as arrays, by the quickest calls that tell the types apart.

Arrow's own conversion is slower, and would take "a" and b"a", or 1 and True, for the same.
"""

import struct
from collections.abc import Sequence
from operator import countOf
from typing import Any

import numpy as np

from beam_lp.kernels.compiler import Bytes, Ints, read_only

_CODES = {int: "q", float: "d"}


def only_type(values: Sequence[Any]) -> type | None:
    """The very type of all the values, if they have just one."""
    first = type(values[0]) if len(values) else None
    return first if countOf(map(type, values), first) == len(values) else None


def as_numbers(values: Sequence[Any]) -> Any:
    """An array, if they are all floats or all ints of 64 bits. Otherwise None."""
    if (kind := only_type(values)) not in _CODES:
        return None
    numbers = np.empty(len(values), _CODES[kind])
    try:
        struct.Struct(f"={len(values)}{_CODES[kind]}").pack_into(numbers.data, 0, *values)
    except struct.error:
        return None
    return numbers


def as_texts(values: Sequence[Any]) -> tuple[Bytes, Ints] | None:
    """UTF-8 end to end, and the offsets there, if they are all strs without a NUL."""
    try:
        joined = "\0".join(values).encode("utf-8", "surrogatepass")
    except TypeError:
        return None
    ends = np.flatnonzero(read_only(joined) == 0)
    if len(ends) != len(values) - 1:
        return None
    data = read_only(joined.replace(b"\0", b""))
    return data, np.concatenate([[0], ends - np.arange(len(ends)), [len(data)]])
