"""Keys in an Arrow dictionary are summed by index, so that each is checked and hashed only once."""

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa

from beam_lp.core import columns
from beam_lp.core.columns import Array, Sliceable
from beam_lp.core.key_columns import KeyColumn, encode_keys
from beam_lp.kernels.compiler import Ints
from beam_lp.kernels.summing import sum_by_index

_MIN_ROWS = 1 << 8
_MAX_VALUES = 1 << 20  # Each takes a sum.
_MAX_VALUES_PER_ROW = 8  # Chunks often share a dictionary, of which each uses little.


def coded_chunks(keys: Sliceable) -> Iterator[tuple[int, pa.DictionaryArray]]:
    """The chunks of a column that are worth summing by index, each after its first row's number."""
    if not (isinstance(keys, pa.Array | pa.ChunkedArray) and pa.types.is_dictionary(keys.type)):
        return
    start = 0
    for chunk in keys.chunks if isinstance(keys, pa.ChunkedArray) else [keys]:
        most = min(_MAX_VALUES, _MAX_VALUES_PER_ROW * len(chunk))
        if len(chunk) >= _MIN_ROWS and len(chunk.dictionary) <= most and not chunk.null_count:
            yield start, chunk
        start += len(chunk)


def summed(
    chunk: pa.DictionaryArray, deltas: Iterable[Ints], scale: int
) -> tuple[KeyColumn, Ints] | None:
    """The keys that a chunk uses, and their sums. Its deltas come in pieces, `scale` units each.

    It is None if an index is bad or a sum too large. A bad key raises UpdateError if it is used.
    """
    values, indices = chunk.dictionary, chunk.indices.to_numpy()
    sums, is_used, done = np.zeros(len(values), np.int64), np.zeros(len(values), np.uint8), 0
    for piece in deltas:
        some = indices[done : done + len(piece)]
        if some.dtype != np.int32:
            some = some.astype(np.int64).clip(-1, len(values)).astype(np.int32)
        if not sum_by_index(_constant(some), _constant(piece), scale, sums, is_used):
            return None
        done += len(piece)
    values = columns.cut(values, 0, len(values))
    if not is_used.all():
        used = np.flatnonzero(is_used.view(bool))
        values, sums = values.take(used), sums[used]  # type: ignore[union-attr]
    return encode_keys(values), sums


def _constant(array: Array) -> Array:
    """A contiguous view that cannot be written, so that the kernel needs one signature."""
    view = np.require(array, requirements=["C", "A"]).view()
    view.flags.writeable = False
    return view
