"""The readers against Python's own csv and decimal, wherever a file is cut."""

import csv
import io
from decimal import ROUND_HALF_UP, Context, Decimal

import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from beam_lp.files.formats import text
from beam_lp.files.parsing.amounts import DecimalMark, as_amounts
from beam_lp.files.parsing.cells import BadCells
from beam_lp.files.request import Request
from tests.helpers.files import read, write


def cut_small(patch, size):
    patch.setattr(text, "_MIN_SPLIT_BYTES", 1)
    patch.setattr(text, "_MAX_SPLIT_BYTES", size)
    patch.setattr(text, "_CHUNK_BYTES", max(size // 2, 5))
    patch.setattr(text, "_PEEK_BYTES", 16)


# Long runs of text are skipped eight bytes at a time.
pieces = st.sampled_from([*'ab,"\n\r \ufeffé', "seven..", "-" * 8])
cells = st.lists(pieces, max_size=6).map("".join)


@pytest.mark.long
@settings(max_examples=150)
@given(
    st.lists(st.tuples(cells, cells), max_size=25),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    st.integers(1, 40),
)
def test_any_cuts_give_the_rows_of_the_csv_module(tmp_path, rows, line_end, quoting, size):
    def line(row):
        csv.writer(file := io.StringIO(), quoting=quoting).writerow(row)
        return file.getvalue()[:-2] + line_end

    rows = [row for row in rows if "".join(row).strip(" ")]
    path = write(tmp_path / "a.csv", "".join(map(line, [("first", "second"), *rows])))
    with pytest.MonkeyPatch.context() as patch:
        cut_small(patch, size)
        found = read(path, "first,second", delimiter=",")
    assert ([key for key, _ in found.updates], found.bad_rows) == (rows, [])


def test_a_quoted_field_that_looks_like_many_rows_is_not_cut(tmp_path, monkeypatch):
    inner = "x,1\n" * 500
    path = write(
        tmp_path / "a.csv", "k,n\n" + f'a,1\n"{inner}",2\n' * 3 + "b,1\n" * 2000 + "c,bad\n"
    )
    cut_small(monkeypatch, 300)
    found = read(path, "k", "n")
    assert found.values == {"a": 3, inner: 6, "b": 2000}
    assert found.splits > 4
    assert [bad_row.place for bad_row in found.bad_rows] == [1 + 3 * 502 + 2000 + 1]


@pytest.mark.long
@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_all_splits_follow_the_start_of_the_file(tmp_path, monkeypatch, encoding):
    """By itself, each later split would read 1.500 as one and a half."""
    content = "Title\nk;n\né;0,5\n" + "é;1.500\n" * 200_000
    monkeypatch.setattr(text, "_MIN_SPLIT_BYTES", 200_000)
    found = read(write(tmp_path / "a.csv", content.encode(encoding)), "k", "n")
    assert (found.values, found.splits > 5) == ({"é": Decimal("300000000.5")}, True)


def units_of(cell, mark=".", decimals=6):
    bad_cells = BadCells()
    units, _ = as_amounts(
        pa.array([cell]), DecimalMark(mark, True), Request(decimals=decimals), bad_cells
    )
    return None if bad_cells.by_row else int(units[0])


def exact_units(number, decimals):
    context = Context(prec=200, rounding=ROUND_HALF_UP)
    units = int(context.to_integral_value(number.scaleb(decimals, context)))
    return units if abs(units) < 2**63 else None


near_the_limit = st.integers(-30, 30).map(lambda n: Decimal(f"{10 * 2**63 + n}e-7"))
numbers = near_the_limit | st.builds(
    lambda digits, places: Decimal(f"{digits}e{places}"),
    st.integers(0, 25).flatmap(lambda size: st.integers(-(10**size), 10**size)),
    st.integers(-30, 5) | st.integers(-7, 0),
)


@pytest.mark.long
@settings(max_examples=400)
@given(numbers, st.sampled_from(["f", "e", ",f"]), st.sampled_from([0, 2, 6, 6, 18]))
def test_amounts_are_those_of_decimal(number, form, decimals):
    cell, expected = format(number, form), exact_units(number, decimals)
    assert units_of(cell, ".", decimals) == expected
    assert units_of(cell.translate(str.maketrans(".,", ",.")), ",", decimals) == expected


NO_NUMBERS = (
    ".|()|(-1)|-1-|--1|1e|1e+|e5|1e5.0|1,23|1,2345|1234,567|0,123|,123|1,,234|1,234,56|1,234 567|"
    "123,45,678|1,234,56,789|1.2.3|1.234,567|1,234e2|0x10|1_000|inf|5%|$5|1 2|\u0661|nil"
)


@pytest.mark.parametrize("cell", NO_NUMBERS.split("|"))
def test_what_is_no_number(cell):
    assert units_of(cell) is None


@pytest.mark.parametrize(
    ("cell", "units"), [("0e999999999999", 0), ("1e-999999999999", 0), ("1e999999999999", None)]
)
def test_a_huge_exponent_is_not_expanded(cell, units):
    assert units_of(cell) == units
