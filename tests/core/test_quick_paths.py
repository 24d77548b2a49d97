"""Whole-column shortcuts give what the plain way gives, at their limits too."""

import enum

import numpy as np
import pyarrow as pa
import pytest

from beam_lp import CountSketch, LpSampler, UpdateError
from beam_lp.core.key_columns import encode_keys
from beam_lp.core.keys import encode_key, plain_key
from beam_lp.kernels.bit_testing import adding
from beam_lp.kernels.counters import to_ints


class Colour(enum.StrEnum):
    RED = "red"


@pytest.mark.parametrize("odd", ["", "\0", "a\0b", "\ud800", "é", Colour.RED, b"a", 1, 2**63, True])
@pytest.mark.parametrize("usual", ["ab", "", 7, b"ab"])
@pytest.mark.parametrize("place", [0, 30])
def test_a_list_with_one_odd_key(usual, odd, place):
    keys = [usual] * 30
    keys.insert(place, odd)
    data, offsets, types = encode_keys(keys)
    found = [(types[row], data[offsets[row] : offsets[row + 1]].tobytes()) for row in range(31)]
    assert found == [encode_key(plain_key(key)) for key in keys]


@pytest.mark.parametrize("bad", [1.0, None])
def test_what_only_equals_an_int_is_no_key(bad):
    with pytest.raises(UpdateError, match="row 5000,"):
        CountSketch(8, 1).update_many([*range(5000), bad])


@pytest.mark.parametrize(
    ("data", "offsets"),
    [(b"abcd", [0, 900, 4]), (b"abcd", [0, -900, 4]), ("é".encode(), [0, 1, 2])],
)
def test_arrow_text_that_is_cut_wrongly_reaches_no_kernel(data, offsets):
    buffers = [None, pa.py_buffer(np.array(offsets, np.int32)), pa.py_buffer(data)]
    keys = pa.Array.from_buffers(pa.string(), 2, buffers)
    for form in (keys, pa.StructArray.from_arrays([keys], ["a"])[1:]):
        with pytest.raises(UpdateError, match="not a valid Arrow array"):
            encode_keys(form)
        with pytest.raises(UpdateError):
            CountSketch(8, 1).update_many(form)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_largest_batch_of_the_largest_digits_does_not_wrap(sign):
    count, delta = adding.MAX_BATCH, sign * (2**46 - 1)
    planes, zeros = np.zeros((1, 3, 2, 64), np.uint64), np.zeros(count + 1, np.int64)
    keys = np.zeros(count, np.uint64), np.zeros(count, np.uint8), np.zeros(0, np.uint64), zeros
    weights = np.ones(count, np.int64), zeros[1:]
    adding.add_updates(planes, *keys, np.full(count, delta), 1, *weights, np.uint64(0))
    assert set(to_ints(planes[0, 0].T.copy())) == {count * delta, -count * delta}


def test_keys_of_many_lengths_in_one_batch_add_as_they_do_alone():
    keys = [n if n % 9 == 0 else f"{n}" + "x" * (n * 7 % 80) for n in range(600)]
    together, apart = (LpSampler(p=0.5, k=4) for _ in range(2))
    together.update_many(keys, range(600))
    for delta, key in enumerate(keys):
        apart.update(key, delta)
        apart._buffer.flush()
    assert together == apart
