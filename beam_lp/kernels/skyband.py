"""The k-skyband of a stream: the entries that can still be in the bottom k of a sliding window."""

import heapq

import numpy as np
from numpy.typing import NDArray

from beam_lp.kernels.compiler import Floats, kernel


@kernel
def in_skyband(times: Floats, is_last: NDArray[np.bool_], size: int) -> NDArray[np.bool_]:
    """Whether each entry has one of the `size` least times from its place to the end.

    Entries for the same key share a time, and only the last of them counts towards `size`.
    """
    kept = np.zeros(len(times), np.bool_)
    least, bar = [0.0][:0], np.inf  # Negated, so that the heap's top is the greatest of them.
    for entry in range(len(times) - 1, -1, -1):
        if times[entry] <= bar:
            kept[entry] = True
            if is_last[entry]:
                heapq.heappush(least, -times[entry])
                if len(least) > size:
                    heapq.heappop(least)
                if len(least) == size:
                    bar = -least[0]
    return kept
