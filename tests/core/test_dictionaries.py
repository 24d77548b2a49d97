"""An Arrow dictionary that is summed by index gives the reference's bytes, or the row's error."""

from decimal import Decimal

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from beam_lp import DuplicateFinder, LpSampler, UpdateError
from beam_lp.core import arrow, dictionaries, updates
from beam_lp.core.updates import Updates
from beam_lp.core.validator import Validator
from tests.helpers.sketches import reference_bytes

MOST = (2**63 - 1) // 10**6
INDEX_TYPES = ["int8", "uint8", "int16", "int32", "uint32", "int64", "uint64"]
VALUES = {
    pa.string(): st.sampled_from(["", "a", "é", "b" * 70]),
    pa.large_binary(): st.binary(max_size=2),
    pa.int64(): st.integers(-2, 2),
    pa.uint64(): st.sampled_from([0, 2**63, 2**64 - 1]),
}
DELTAS = {
    "none": lambda numbers: None,
    "list": list,
    "numpy": np.array,
    "strided": lambda numbers: np.array(numbers).repeat(2)[::2],
    "arrow": pa.array,
    "chunked": lambda numbers: pa.chunked_array([numbers[:3], numbers[3:]], pa.int64()),
    "floats": lambda numbers: np.array(numbers, float),
    "decimals": lambda numbers: pa.array(map(Decimal, numbers), pa.decimal128(20, 2)),
}


def coded(indices, values, index_type="int32"):
    return pa.DictionaryArray.from_arrays(pa.array(indices, index_type), values, safe=False)


@st.composite
def columns(draw):
    """Chunks whose dictionaries hold repeats, nulls and values that are not used."""
    kind, index_type = draw(st.sampled_from(list(VALUES))), draw(st.sampled_from(INDEX_TYPES))
    chunks = []
    for _ in range(draw(st.integers(1, 4))):
        values = [*draw(st.lists(VALUES[kind] | st.none(), max_size=9)), draw(VALUES[kind])]
        usable = [place for place, value in enumerate(values) if value is not None]
        indices = draw(st.lists(st.sampled_from(usable), min_size=1, max_size=60))
        chunks.append(coded(indices, pa.array(values, kind), index_type)[draw(st.integers(0, 1)) :])
    return pa.chunked_array(chunks)


@pytest.mark.long
@settings(max_examples=200)
@given(columns(), st.sampled_from(list(DELTAS)), st.data())
def test_the_bytes_are_those_of_the_reference(keys, form, data):
    large = data.draw(st.sampled_from([0, MOST // 9, MOST]))
    each = st.integers(-3, 3) | st.sampled_from([large, -large])
    numbers = data.draw(st.lists(each, min_size=len(keys), max_size=len(keys)))
    sketch = LpSampler(1, 2)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(dictionaries, "_MIN_ROWS", 4)
        patch.setattr(updates, "_PIECE", 7)
        given = Updates(Validator(6), keys, DELTAS[form](numbers) if numbers else None)
        for batch in given.summed_batches(5):
            sketch._buffer.add_batch(batch)
    deltas = [1] * len(keys) if form == "none" else numbers
    assert sketch.to_bytes() == reference_bytes(sketch, zip(keys.to_pylist(), deltas, strict=True))


def test_each_used_key_is_encoded_once():
    keys = coded([0, 2] * 50_000, pa.array(["a", "unused", "b"]))
    (batch,) = Updates(Validator(), keys).summed_batches(1000)
    assert (batch.keys.data.tobytes(), batch.units.tolist()) == (b"ab", [50_000, 50_000])


NOT_UTF8 = pa.array([b"a", b"\xff"]).view(pa.string())


@pytest.mark.parametrize(
    ("values", "index", "delta"),
    [
        (pa.array(["a", None]), 1, 0),
        (pa.array(["a", "b"]), None, 1),
        (NOT_UTF8, 1, 1),
        (pa.array(["a", "b"]), 1, MOST + 1),
        (pa.array(["a", "b"]), 1, -(2**63)),
        (pa.array(["a", "b"]), 1, None),
    ],
)
def test_a_bad_row_is_named_and_earlier_chunks_are_taken_out(values, index, delta):
    sketch, good = LpSampler(1, 2), coded([0] * 9000, values)
    keys = pa.chunked_array([good, coded([0] * 1000 + [index], values)])
    with pytest.raises(UpdateError, match="row 10000,"):
        sketch.update_many(keys, pa.array([1] * 10_000 + [delta]))
    assert sketch.to_bytes() == reference_bytes(sketch, [])
    sketch.update_many(good)
    assert sketch.to_bytes() == reference_bytes(sketch, [("a", 9000)])


@pytest.mark.parametrize(
    ("index", "index_type"), [(2, "int32"), (-1, "int8"), (2**32, "int64"), (2**64 - 1, "uint64")]
)
def test_an_index_outside_the_dictionary_is_refused(index, index_type):
    sketch = LpSampler(1, 2)
    with pytest.raises(UpdateError, match="not a valid Arrow array"):
        sketch.update_many(coded([0] * 9000 + [index], pa.array(["a", "b"]), index_type))
    assert sketch.to_bytes() == reference_bytes(sketch, [])


def test_a_sketch_with_rules_of_its_own_still_checks_each_row():
    with pytest.raises(UpdateError, match="row 9000,"):
        DuplicateFinder(10).update_many(coded([0] * 9000 + [1], pa.array([3, 10])))


def test_values_that_would_overflow_32_bit_offsets_are_decoded_with_wider_ones(monkeypatch):
    monkeypatch.setattr(arrow, "_MAX_BYTES", 1000)
    short, long = (coded([1, 0] * count, pa.array(["a", "b" * 10])) for count in (49, 50))
    assert arrow.plain_array(short).type == pa.string()
    both = arrow.plain_array(pa.chunked_array([short, long]))
    assert (both.type, both.to_pylist()) == (pa.large_string(), ["b" * 10, "a"] * 99)
