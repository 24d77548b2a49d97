"""Columns that spaces part, words for no amount, and currency signs."""

from decimal import Decimal

import pyarrow as pa
import pytest

from beam_lp.files.errors import InputError
from beam_lp.files.formats import text
from beam_lp.files.request import Request
from beam_lp.io.watched_folder import read_file
from tests.helpers.files import changes, read, write


@pytest.fixture
def given(tmp_path):
    def given(content, key="item", delta="cost", name="a.txt", **options):
        return read(write(tmp_path / name, content), key, delta, **options)

    return given


@pytest.mark.parametrize(
    ("content", "key", "delta"),
    [
        ("ant 5\nbee 7\n", "1", "2"),
        ("ant      5  \r\n  \r\n  bee 7", "1", "2"),
        ("      5 ant\r \r      7 bee\r", "2", "1"),
        ("item   cost\nant       5\nbee       7\n", "item", "cost"),
        ('"x ""y"" z"  "ant"  5\n""  bee  7\n', "2", "3"),
    ],
)
def test_spaces_part_columns(given, content, key, delta):
    found = given(content, key, delta)
    assert (found.values, found.bad_rows) == ({"ant": 5, "bee": 7}, [])
    assert "taking spaces" in found.notes[0]
    assert given(content, key, delta, "a.csv", delimiter="spaces")[:3] == (found.updates, [], ())


def test_spaced_rows_are_the_same_however_the_file_is_cut(given, monkeypatch):
    monkeypatch.setattr(text, "_MIN_SPLIT_BYTES", 100)
    rows = [(f"a  {number}\n b", number) for number in range(100)]
    content = "".join(f'{" " * (amount % 3)}"{key}"   {amount}\n' for key, amount in rows)
    found = given(content + "New York 5\n", "1", "2", delimiter="spaces")
    assert (found.updates, found.splits > 5) == (rows, True)
    assert [(row.place, row.reason) for row in found.bad_rows] == [(201, "it has 3 fields, not 2")]


def test_spaces_change_no_other_reading(given):
    assert given("ant 5\nbee 7\n", "1", None, header=False).values == {"ant 5": 1, "bee 7": 1}
    assert given("a 1,5\nb 2,7\n", "1", "2").values == {"a 1": 5, "b 2": 7}
    assert given("a  5\nb x 7\n", "1", "3", delimiter=" ").values == {"a": 5, "b": 7}
    with pytest.raises(InputError, match="no column '3'"):
        given("a b 1,5\nc d 2,7\n", "1", "3")
    with pytest.raises(InputError, match="give --delimiter=spaces"):
        given("full name\nAnn Lee\n", "name", None, "a.csv")


@pytest.mark.long
def test_a_stored_sketch_records_runs_of_spaces(command):
    files = {"a.txt": "ant   5\nbee 7\n"}
    assert command("sketch a.txt --key 1 --delta 2 --no-header -o a.blp", files)[0] == 0
    assert command("diff a.blp a.txt")[0] == 0


@pytest.mark.parametrize("word", ["NULL", "null", "\\N", "-", " - ", "\u2013", "NaN", "nan", "£ -"])
def test_words_for_no_amount(given, word):
    found = given(f"item,cost\na,{word}\nb,1\n")
    assert (found.updates, found.bad_rows, found.notes) == ([("b", 1)], [], ())
    assert given(f"a,{word}\nb,1\n", "1", "2").updates == [("b", 1)]


@pytest.mark.long
@pytest.mark.parametrize("kind", [pa.float64(), pa.float32()])
def test_nan_is_skipped_and_counted(command, kind):
    table = pa.table({"k": ["a", "b", "c"], "w": pa.array([1.5, float("nan"), None], kind)})
    files = {"a.parquet": table, "a.jsonl": '{"k": "a", "w": 1.5}\n{"k": "b", "w": NaN}\n'}
    status, _, errors = command("diff a.parquet a.jsonl --key k --delta w", files)
    assert (status, "have no amount: 3" in errors) == (0, True)


@pytest.mark.parametrize(
    ("delimiter", "cells"),
    [
        (",", ['"£1,200.50"', "-£3", "£-4", "(£5.00)", "£ (6)", "7"]),
        (";", ["1.200,50 €", "-3\xa0€", "4- €", "(5,00 €)", "6 €-", "7€"]),
        ("\t", ["R$ 1.200,5", "-R$ 3", "R$ -4", "\u2212R$5", "(R$ 6)", "R$ 7"]),
    ],
)
def test_one_currency_sign_is_read(given, delimiter, cells):
    found = given(f"item{delimiter}cost\n" + "".join(f"a{delimiter}{cell}\n" for cell in cells))
    assert [delta for _, delta in found.updates] == [Decimal("1200.5"), -3, -4, -5, -6, 7]


@pytest.mark.parametrize("cell", ["$5", "US$5", "£5£", "£5 €", "5£5", "5 M£", "£x", "-£-5", "5%"])
def test_anything_else_is_a_bad_row(given, cell):
    found = given(f"item,cost\na,£1\nb,{cell}\n")
    assert (found.values, [row.value for row in found.bad_rows]) == ({"a": 1}, [cell])


def test_a_first_row_with_a_sign_is_data_and_a_sign_alone_is_a_name(given):
    assert given("a,£1\nb,£2\n", "1", "2").values == {"a": 1, "b": 2}
    assert given("item,£\nb,2\n", "1", "2", name="a.csv").values == {"b": 2}


@pytest.mark.parametrize("first", ["£", ""])
def test_a_second_sign_is_bad_in_every_split(given, monkeypatch, first):
    monkeypatch.setattr(text, "_MIN_SPLIT_BYTES", 100)
    monkeypatch.setattr(text, "HEAD_BYTES", 100)
    found = given("item,cost\n" + f"a,{first}1\n" * 100 + "a,$1\n" * 100)
    assert (found.values, len(found.bad_rows), found.splits > 5) == ({"a": 100}, 100, True)
    assert "another currency sign" in found.bad_rows[0].reason


@pytest.mark.long
def test_files_and_sketches_in_different_currencies_are_refused(command):
    files = {
        f"{name}.csv": f"k,w\na,{sign}5\n" for name, sign in zip("pdn", ["£", "$", ""], strict=True)
    }
    for name in "pdn":
        assert command(f"sketch {name}.csv --key k --delta w -o {name}.blp", files)[0] == 0
    assert command("merge n.blp p.blp -o np.blp")[0] == 0
    for words in (
        "diff p.csv d.csv --key k --delta w",
        "norm n.csv p.csv d.csv --key k --delta w",
        "diff p.blp d.csv",
        "diff np.blp d.blp",
        "merge n.blp p.blp d.blp -o all.blp",
    ):
        status, _, errors = command(words)
        assert (status, "'£'" in errors, "'$'" in errors) == (2, True, True), words
    status, output, _ = command("diff p.csv n.csv --key k --delta w --json")
    assert (status, changes(output)) == (0, {})


def test_a_watched_folder_adds_no_currencies(tmp_path):
    (bad,) = read_file(write(tmp_path / "a.csv", "k,w\na,£5\n"), Request(("k",), "w"))
    assert "currency sign '£'" in bad[1]
