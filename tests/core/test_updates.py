"""Keys and deltas in all their forms, and the refusal of bad ones."""

import decimal
import enum
import math
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest
from hypothesis import given
from hypothesis import strategies as st

from beam_lp import CountSketch, LpSampler, UpdateError
from beam_lp.core.deltas import column_to_units, to_units
from tests.helpers.sketches import AWKWARD_KEYS, every_sketch, filled, stored, values_of

# Few rows are buffered as Python objects, and many go through the column kernels.
few_and_many = pytest.mark.parametrize("count", [5, 20_000])


def sampler(**parameters):
    return LpSampler(p=1, k=4, **parameters)


def bytes_of(keys, deltas=None):
    sketch = sampler()
    sketch.update_many(keys, deltas)
    return sketch.to_bytes()


def arrow_forms(values, kind):
    array = pa.array(values, kind)
    yield array
    yield pa.chunked_array([array[:2], array[2:2], array[2:]])
    yield pa.array(values[-3:] + values + values[:1], kind)[3:-1]


@few_and_many
def test_text_keys_in_many_forms(count):
    keys = [f"{'é' * (n % 40)}{n % 777}"[n % 2 :] for n in range(count)]
    expected = filled(sampler(), [(key, 1) for key in keys]).to_bytes()
    forms = [
        keys,
        tuple(keys),
        iter(keys),
        np.array(keys),
        np.array(keys, object),
        list(np.array(keys)),
    ]
    for kind in (
        pa.string(),
        pa.large_string(),
        pa.string_view(),
        pa.dictionary(pa.int32(), pa.string()),
    ):
        forms += arrow_forms(keys, kind)
    forms.append(
        pa.chunked_array([pa.array(part).dictionary_encode() for part in (keys[:3], keys[3:])])
    )
    assert [bytes_of(form) == expected for form in forms] == [True] * len(forms)


@few_and_many
def test_bytes_keys_in_many_forms(count):
    keys = [n.to_bytes(3, "little") for n in range(count)]
    expected = filled(sampler(), [(key, 1) for key in keys]).to_bytes()
    for kind in (pa.binary(), pa.large_binary(), pa.binary_view(), pa.binary(3)):
        assert all(bytes_of(form) == expected for form in [keys, *arrow_forms(keys, kind)])


@pytest.mark.long
@few_and_many
@pytest.mark.parametrize("kind", ["int8", "uint8", "int32", "uint32", "int64", "uint64"])
def test_int_keys_in_many_forms(count, kind):
    limits = np.iinfo(kind)
    array = np.random.default_rng(0).integers(limits.min, limits.max, count, kind, endpoint=True)
    array[:2] = limits.min, limits.max
    keys = array.tolist()
    expected = filled(sampler(), [(key, 1) for key in keys]).to_bytes()
    swapped = array.astype(array.dtype.newbyteorder())
    forms = [
        keys,
        array,
        array[::-1],
        swapped,
        list(array),
        list(pa.array(array)),
        *arrow_forms(keys, kind),
    ]
    assert all(bytes_of(form) == expected for form in forms)


@few_and_many
def test_tuple_keys_in_many_forms(count):
    columns = {
        "a": [(-3) ** (n % 40) for n in range(count)],
        "b": ["x" * (n % 50) for n in range(count)],
        "c": pa.array([2**63 + n - 2 for n in range(count)], pa.uint64()),
    }
    table = pa.table(columns)
    keys = [tuple(row.values()) for row in table.to_pylist()]
    expected = filled(sampler(), [(key, 1) for key in keys]).to_bytes()
    sliced = pa.concat_tables([table[:2], table]).combine_chunks()[2:]
    for form in (keys, table, table.to_batches()[0], table.to_struct_array(), sliced):
        assert bytes_of(form) == expected


@pytest.mark.long
@few_and_many
def test_deltas_in_many_forms(count):
    quarters = [(n % 200 - 100) / 4 for n in range(count)]
    exact = [Decimal(delta) for delta in quarters]
    expected = filled(sampler(), enumerate(quarters)).to_bytes()
    forms = [
        quarters,
        exact,
        np.array(quarters, np.float32),
        pa.array(quarters).dictionary_encode(),
    ]
    for kind in (
        pa.decimal128(9, 2),
        pa.decimal128(20, 9),
        pa.decimal128(38, 30),
        pa.decimal256(50, 3),
    ):
        forms += arrow_forms(exact, kind)
    assert all(bytes_of(range(count), form) == expected for form in forms)
    whole = [9_000_000_000_001 - n for n in range(count)]
    forms = [np.array(whole), np.array(whole, np.uint64), np.array(whole, float), pa.array(whole)]
    assert {bytes_of(range(count), form) for form in forms} == {bytes_of(range(count), whole)}


@given(st.lists(st.floats(-9e12, 9e12) | st.floats(-1, 1), min_size=1), st.integers(0, 6))
def test_a_float_column_rounds_as_its_floats_do_and_cancels(floats, decimals):
    units = [to_units(value, decimals) for value in floats]
    assert column_to_units(np.array(floats), decimals).tolist() == units
    assert column_to_units(-np.array(floats), decimals).tolist() == [-unit for unit in units]
    for value, unit in zip(floats, units, strict=True):
        assert abs(Decimal(value) * 10**decimals - unit) < Decimal("0.500001")


@pytest.mark.parametrize(("delta", "units"), [("0.5", 1), ("1.5", 2), ("-2.5", -3), ("0.49", 0)])
def test_halves_round_away_from_zero(delta, units):
    for form in (float(delta), Decimal(delta)):
        assert to_units(form, 0) == column_to_units(pa.array([form]), 0)[0] == units


def test_the_callers_decimal_context_does_not_matter():
    with decimal.localcontext(prec=2, traps=[decimal.Inexact]):
        sketch = filled(LpSampler(p=0.77, k=3), [("a", Decimal("123456.7890126"))])
    assert values_of(sketch.result()) == {"a": 123456.789013}


@every_sketch
def test_tenths_cancel(make):
    assert filled(make(), [("a", 0.1), ("a", 0.2), ("a", -0.3)]) == make()


@pytest.mark.parametrize("repeats", [1, 2000])
def test_awkward_keys_come_back_as_given(repeats):
    keys = [
        *AWKWARD_KEYS,
        (),
        ((), (1, (b"", -(2**70)))),
        "\ud800",
        "é" * 32,
        2**63,
        2**63 - 1,
        b"",
    ]
    sketch = LpSampler(p=1, k=20)
    sketch.update_many(keys * repeats, list(range(1, len(keys) + 1)) * repeats)
    for result in (sketch.result(), stored(sketch).result()):
        found = {repr(item.key): item.value for item in result.items}
        assert found == {repr(key): repeats * value for value, key in enumerate(keys, 1)}


def test_subclasses_are_their_plain_keys():
    class Colour(enum.StrEnum):
        RED = "red"

    class Size(enum.IntEnum):
        LARGE = 3

    assert bytes_of([Colour.RED, Size.LARGE, np.bytes_(b"a")]) == bytes_of(["red", 3, b"a"])


BAD_DELTAS = [
    math.nan,
    math.inf,
    -math.inf,
    None,
    "3",
    2**63,
    -(2**63),
    1e300,
    True,
    1j,
    Decimal("NaN"),
]


@pytest.mark.long
@every_sketch
@pytest.mark.parametrize("bad", [*BAD_DELTAS, Decimal("1E+999999999")], ids=repr)
def test_a_bad_delta_is_named_and_changes_nothing(make, bad):
    sketch = filled(make(decimals=0), [("kept", 1)])
    before = sketch.to_bytes()
    for attempt in (
        lambda: sketch.update("a", bad),
        lambda: sketch.update_many(["a", "b", "c"], [1, bad, 1]),
        lambda: sketch.update_many(range(20_002), [*[1] * 20_000, bad, 1]),
    ):
        with pytest.raises(UpdateError) as error:
            attempt()
        assert repr(bad) in str(error.value)
    assert sketch.to_bytes() == before


@pytest.mark.parametrize(
    "last",
    [
        np.array([np.nan]),
        np.array([1e13]),
        np.array([-(2**63)]),
        np.array([2**64 - 1], np.uint64),
        pa.array([None], pa.int64()),
        pa.array([Decimal(10**13)], pa.decimal128(30, 2)),
        pa.array([Decimal(2**64)], pa.decimal128(30, 0)),
    ],
)
def test_a_bad_delta_in_a_typed_column_names_its_row(last):
    last = pa.array(last)
    deltas = pa.chunked_array([pa.array([1] * 40_000, last.type), last])
    sketch = sampler()
    with pytest.raises(UpdateError, match="row 40000,"):
        sketch.update_many(np.arange(40_001), deltas)
    assert sketch == sampler()


def test_a_delta_too_large_names_decimals():
    sampler().update("a", 9_223_372_036_854)
    with pytest.raises(UpdateError, match=r"9223372036855.*decimals=6"):
        sampler().update("a", 9_223_372_036_855)


@few_and_many
@pytest.mark.parametrize("bad", [None, 1.0, 1j, ["a"], ("a", None), bytearray(1)], ids=repr)
def test_a_bad_key_names_its_row(count, bad):
    sketch = sampler()
    with pytest.raises(UpdateError, match=f"row {count},.*a key must be"):
        sketch.update_many([*map(str, range(count)), bad])
    with pytest.raises(UpdateError, match="a key must be"):
        sketch.update(bad)
    assert sketch == sampler()


@few_and_many
def test_a_null_key_names_its_row(count):
    text, ints = pa.array([*["a"] * count, None]), pa.array([*range(count), None])
    masked = np.ma.masked_equal(np.arange(count + 1), count)
    hidden_null = text.dictionary_encode(null_encoding="encode")
    null_row = pa.array([*[{"a": 1}] * count, None])
    for keys in (
        text,
        ints,
        text.dictionary_encode(),
        hidden_null,
        masked,
        pa.table({"a": ints}),
        null_row,
    ):
        with pytest.raises(UpdateError, match=f"row {count},"):
            sampler().update_many(keys)


@pytest.mark.parametrize(
    ("keys", "deltas", "message"),
    [
        ("abc", None, "for one update, use `update`"),
        ({"a": 5}, None, "not a mapping"),
        (pa.array([b"\xff"]).view(pa.string()), None, "row 0,.*invalid string"),
        (pa.array([b"a"] * 5000 + [b"\xff"]).view(pa.string()), None, "row 5000,.*invalid string"),
        (pa.array([10**17], pa.timestamp("ms")), None, "row 0,"),
        (["a"], 3, "deltas must be a list"),
        (["a", "b"], [1], "2 keys but 1 deltas"),
        (np.zeros((2, 2), int), None, "one column"),
        (np.zeros(2, "timedelta64[ns]"), None, "timedelta64"),
        (np.zeros(5000), None, "row 0,"),
        (pa.array([1] * 5000, pa.time32("s")), None, "row 0,"),
    ],
)
def test_a_bad_column_is_refused(keys, deltas, message):
    with pytest.raises(UpdateError, match=message):
        sampler().update_many(keys, deltas)


@few_and_many
def test_encoded_arrow_layouts(count):
    keys = [str(n % 200) for n in range(count)]
    small = pa.dictionary(pa.int8(), pa.string())
    views = pa.DictionaryArray.from_arrays(
        pa.array(range(count)), pa.array([*keys, None], pa.string_view())
    )
    chunks = pa.chunked_array(
        [pa.array(keys[start : start + 100], small) for start in range(0, count, 100)]
    )
    for form in (views, chunks, pc.run_end_encode(pa.array(keys))):
        assert bytes_of(form) == bytes_of(keys)
        assert bytes_of(pa.table({"a": form})) == bytes_of([(key,) for key in keys])


def test_no_updates_are_no_error():
    assert {bytes_of(keys) for keys in ([], np.array([]), pa.chunked_array([], pa.string()))} == {
        sampler().to_bytes()
    }


def test_a_column_may_be_reused_after_the_call():
    keys, sketch = np.arange(5), sampler()
    sketch.update_many(keys)
    keys[:] = 9
    assert sketch.to_bytes() == bytes_of(range(5))


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[("p", p) for p in (-1, 0, 0.09, 3, math.nan, "1", True, None)],
        *[("k", k) for k in (0, -1, 1.5, 10**12, True)],
        *[("seed", seed) for seed in (-1, 2**64, None, 0.5)],
        ("decimals", 19),
        ("decimals", -1),
        ("replace", "no"),
        ("max_key_bytes", -1),
        ("width", 3),
    ],
)
def test_a_bad_parameter_is_named(name, value):
    with pytest.raises(ValueError, match=f"^{name} must be"):
        LpSampler(**{"p": 1, "k": 10, name: value})


def test_a_huge_table_is_refused_before_it_is_made():
    with pytest.raises(ValueError, match="GiB"):
        LpSampler(p=2, k=10**6)
    with pytest.raises(ValueError, match="GiB"):
        CountSketch(width=2**31, depth=100)
    with pytest.raises(ValueError, match=r"^width must be"):
        CountSketch(width=0, depth=1)


def test_parameters_can_be_read_but_not_set():
    sketch = LpSampler(p=np.float32(1), k=np.int8(7))
    assert (sketch.p, sketch.k, sketch.seed) == (1, 7, 0)
    assert LpSampler(**sketch.parameters) == sketch == LpSampler(p=1.0, k=7)
    with pytest.raises(AttributeError, match="fixed"):
        sketch.k = 8
