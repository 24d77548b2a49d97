"""Files as people save them give the clean file's updates, or a message that says what to do."""

import bz2
import gzip
import json
import re
from decimal import Decimal

import pyarrow as pa
import pytest

from beam_lp.files.errors import InputError
from beam_lp.files.formats.text import MAX_LINE_BYTES
from tests.helpers.files import read, write

ROWS = [("007", "1234.5"), ("null", "-2"), ("NA", "4"), ("1e5", "0.25"), ("Zoë", "-1000000")]
VALUES = {key: Decimal(amount) for key, amount in ROWS}


def table(amounts=None, delimiter=",", head=("name", "amount")):
    rows = zip(VALUES, amounts or [amount for _, amount in ROWS], strict=True)
    return "".join(delimiter.join(row) + "\n" for row in [head, *rows])


CSV = table()
JSON = "".join(f'{{"name": {json.dumps(key)}, "amount": {amount}}}\n' for key, amount in ROWS)
SAVED = {
    "plain.csv": CSV,
    "no suffix": CSV,
    "unended.csv": CSV.rstrip(),
    "crlf.csv": CSV.replace("\n", "\r\n"),
    "cr.csv": CSV.replace("\n", "\r"),
    "doubled-cr.csv": CSV.replace("\n", "\r\r\n"),
    **{f"{name}.csv": CSV.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "tabs.csv": table(delimiter="\t"),
    "pipes.txt": table(delimiter="|"),
    "semicolons.csv": table(delimiter=";"),
    "hinted.csv": "sep=;\n" + table(delimiter=";"),
    "german.csv": table(["1.234,5", "-2", "4", "0,25", "-1.000.000"], ";"),
    "french.csv": table(["1\u202f234,50", "\u22122", "4", ",25", "\u22121\xa0000\xa0000"], ";"),
    "swiss.csv": table(["1'234.5", "2-", "+4", ".25", "-1\u2019000\u2019000"], ";"),
    "indian.tsv": table(["1,234.5", "-2", "4.", "25e-2", "-10,00,000"], "\t"),
    "accounting.csv": table(['"1,234.50"', "(2.00)", " 4 ", "0.25", '"(1,000,000)"']),
    "blank.csv": "\n \n" + CSV.replace("\nnull", '\n\n,\n"",""\n  \nnull') + "\n\x1a",
    "header.csv": table(head=(" Name ", "AMOUNT\xa0")),
    "compressed.csv.gz": gzip.compress(CSV[:20].encode()) + gzip.compress(CSV[20:].encode()),
    "compressed.csv.zst": pa.compress(CSV.encode("utf-16"), "zstd", asbytes=True),
    "skippable.zst": b"P*M\x18\0\0\0\0" + pa.compress(CSV.encode(), "zstd", asbytes=True),
    "compressed": bz2.compress(CSV.encode()),
    "plain.jsonl": JSON,
    "json with no suffix": "\ufeff\r\n" + JSON.replace("\n", "\r\n"),
    "compressed.ndjson.gz": gzip.compress(JSON.encode("utf-16")),
    "text.parquet": pa.table(list(zip(*ROWS, strict=True)), ["name", "amount"]),
    "floats.parquet": pa.table({"name": list(VALUES), "amount": map(float, VALUES.values())}),
}
NOTED = {
    "windows.csv": (CSV.encode("cp1252"), "Windows-1252"),
    "titled.csv": ("Report for May\nby name, with amounts, in euros\n\n" + CSV, "taking line 4"),
    "padded.csv": ("name;\n;\n" + table(delimiter=";"), "taking line 3"),
}


@pytest.fixture
def given(tmp_path):
    def given(content, key="name", delta="amount", name="a.csv", **options):
        return read(write(tmp_path / name, content), key, delta, **options)

    return given


@pytest.mark.parametrize("name", SAVED)
def test_each_form_gives_the_same_values(given, name):
    found = given(SAVED[name], name=name)
    assert (found.values, found.bad_rows, found.notes) == (VALUES, [], ())


@pytest.mark.parametrize("name", NOTED)
def test_an_assumption_is_noted(given, name):
    found = given(NOTED[name][0])
    assert found.values == VALUES
    assert NOTED[name][1] in found.notes[0]


@pytest.mark.parametrize("name", [name for name in SAVED if "floats" not in name])
def test_blank_rows_are_no_keys(given, name):
    assert given(SAVED[name], delta=None, name=name).values == dict.fromkeys(VALUES, 1)


@pytest.mark.parametrize("name", ["plain.csv", "tabs.csv", "hinted.csv", "blank.csv", "padded.csv"])
def test_whole_rows_need_no_names_to_find_the_header(given, name):
    content = SAVED.get(name) or NOTED[name][0]
    assert given(content, None, None).values == dict.fromkeys(ROWS, 1)


def test_columns_by_number(given):
    bare = CSV.partition("\n")[2]
    assert given(bare, "1", "2").values == given(CSV, "1", "2").values == VALUES
    assert given("a,1\nb,2\n", "1", "2").values == {"a": 1, "b": 2}
    assert given(bare, "1", None, header=False).values == dict.fromkeys(VALUES, 1)
    assert given(CSV, "1", None, header=True).values == dict.fromkeys(VALUES, 1)
    assert given("land,2024,1\nx,5,7\n", "land", "1").values == {"x": 7}  # A name comes first.
    with pytest.raises(InputError, match="--header or --no-header"):
        given(bare, "1", None)


@pytest.mark.parametrize(
    ("delimiter", "amount", "value"),
    [
        (",", '"1,234"', "1234"),
        (";", "1,234", "1.234"),
        (",", "1.234", "1.234"),
        ("\t", "1.234", "1.234"),
    ],
)
def test_the_delimiter_decides_a_lone_separator(given, delimiter, amount, value):
    found = given(f"name{delimiter}amount\na{delimiter}{amount}\n")
    assert (found.values, bool(found.notes)) == ({"a": Decimal(value)}, "," in amount)


@pytest.mark.parametrize(("delimiter", "amount"), [(";", "1.234"), ("\t", "1,234")])
def test_or_else_it_takes_an_option_or_another_row(given, delimiter, amount):
    text, mark = f"name{delimiter}amount\na{delimiter}{amount}\n", amount[1]
    assert "ambiguous: give --decimal-mark" in given(text).bad_rows[0].reason
    assert given(text, decimal_mark=mark).values == {"a": Decimal("1.234")}
    assert given(f"{text}b{delimiter}0{mark}5\n").values["a"] == Decimal("1.234")
    assert given(f"{text}b{delimiter}1{mark}000{mark}000\n").values["a"] == 1234


@pytest.mark.parametrize(
    ("key", "encoding"), [("Москва", "cp1251"), ("Wrocław", "cp1250"), ("東京都", "shift_jis")]
)
def test_another_code_page_must_be_named(given, key, encoding):
    content = f"name,amount\n{key},1\n".encode(encoding)
    with pytest.raises(InputError, match=r"line 2: .*--encoding"):
        given(content)
    assert given(content, encoding=encoding).values == {key: 1}


def test_one_table_has_the_same_rows_in_three_formats(given):
    rows = [
        {"id": 7, "who": {"name": 'a,"b"\n'}, "ok": True, "share": 2.0},
        {"id": -(2**63), "who": {"name": None}, "ok": False, "share": 1e-7},
    ]
    as_csv = f'id,who.name,ok,share\n7,"a,""b""\n",true,2.0\n{-(2**63)},,false,1e-07\n'
    expected = given(as_csv, None, None).values
    assert len(expected) == 2
    assert given("\n".join(map(json.dumps, rows)), None, None, "a.jsonl").values == expected
    assert given(pa.Table.from_pylist(rows), None, None, "a.parquet").values == expected


@pytest.mark.parametrize(
    ("value", "kind", "text"),
    [
        (Decimal(0), pa.decimal128(18, 8), "0.00000000"),
        (1e6, pa.float32(), "1000000.0"),
        (0.1, pa.float32(), "0.1"),
        (0, pa.timestamp("ms", "Europe/Paris"), "1970-01-01 00:00:00Z"),
        (bytes(range(16)), pa.uuid(), "00010203-0405-0607-0809-0a0b0c0d0e0f"),
    ],
    ids=str,
)
def test_parquets_values_are_spelled_as_in_text(given, value, kind, text):
    content = pa.table({"id": ["a", "b"], "it": pa.array([None, value], kind)})
    assert given(content, None, None, "a.parquet").values == {("a", ""): 1, ("b", text): 1}


@pytest.mark.parametrize(
    ("content", "key", "delta", "values", "note"),
    [
        ("k;v\na;1,250\nb;3,125\nc;2.5\n", "k", "v", {"a": 1250, "b": 3125, "c": 2.5}, "mark=,"),
        ("land,2019\nfr,1\n", "1", "2", {"land": 2019, "fr": 1}, "give --header"),
        ("a,5%\nb,6\n", "1", "2", {"b": 6}, "give --no-header"),
        ("Account,12345\n\nAccount,Sum\nx,1\n", "Account", None, {"x": 1}, "line 3"),
        ("Saved:,May,\nk,v,z\na,1,2\n", None, None, {("a", "1", "2"): 1}, "line 2"),
    ],
)
def test_a_doubtful_guess_is_noted(given, content, key, delta, values, note):
    found = given(content, key, delta)
    assert (found.values, note in found.notes[0]) == (values, True)


def test_a_first_row_with_a_number_is_not_taken_for_a_header(given):
    with pytest.raises(InputError, match="--header or --no-header"):
        given("1,alice\n2,bob\n", None, None)


@pytest.mark.parametrize("damage", ["", "{oops\n"], ids=["by Arrow", "by Python"])
def test_a_json_number_has_a_point_whatever_the_decimal_mark(given, damage):
    text = '{"name": 1.5, "amount": 1.125}\n{"name": "b", "amount": "2,5"}\n' + damage
    for mark in (None, ","):
        assert given(text, name="a.jsonl", decimal_mark=mark).values == {"1.5": 1.125, "b": 2.5}


def test_options_that_are_meant_for_another_file(given):
    found = given(CSV, encoding="cp1251")
    assert (found.values, "it is UTF-8" in found.notes[0]) == (VALUES, True)
    assert "--skip-lines leaves out" in given(JSON, name="a.jsonl", skip_lines=1).notes[0]
    with pytest.raises(InputError, match="beyond its end"):
        given(CSV, skip_lines=9)


def test_lists_are_part_of_a_whole_row(given):
    rows = [{"id": 1, "tags": [1, None, 3]}, {"id": 2, "tags": None}]
    expected = {("1", '["1",null,"3"]'): 1, ("2", ""): 1}
    assert given("\n".join(map(json.dumps, rows)), None, None, "a.jsonl").values == expected
    assert given(pa.Table.from_pylist(rows), None, None, "a.parquet").values == expected


@pytest.mark.parametrize("damage", ["", "{oops\n"], ids=["by Arrow", "by Python"])
def test_json_keeps_each_spelling(given, damage):
    keys = ["1e5", "1.50", "12345678901234567890123", "true", '"007"', '"\\"1\\\\"', '"\\u00e9"']
    lines = [
        f'{{"x": [1, {{}}], "a": {{"k": {key}}}, "n": 1234567890123.000001}}\n' for key in keys
    ]
    found = given("".join(lines) + damage + '{"a": {"k": 0}, "n": null}', "A.k", "n", "a.jsonl")
    texts = [*keys[:4], "007", '"1\\', "é"]
    assert found.values == dict.fromkeys(texts, Decimal("1234567890123.000001"))
    assert [bad_row.place for bad_row in found.bad_rows] == ([8] if damage else [])


def test_lines_and_words(given):
    text = 'to be, "or\r\n\nnot\xa0to  be,\nnull'
    assert list(given(text, None, None, "a.txt").values) == ['to be, "or', "not\xa0to  be,", "null"]
    words = given(text, None, None, words=True).values
    assert words == {"to": 2, "be,": 2, '"or': 1, "not": 1, "null": 1}


BAD_ROWS = [
    ("a.csv", 'name,amount\n"a\nb",1\n\nc,x\n', "line 5, column 'amount': 'x' is not a number"),
    ("a.csv", "name,amount\na,1\nb,1,2\n", "line 3: it has 3 fields, not 2: 'b,1,2'"),
    ("a.csv", 'name,amount\na,1\n"b" c,1\n', "line 3: text follows a closing quote"),
    ("a.csv", 'name,amount\na,1.5\nb,2.5\nc,"1,5"\n', "line 4, .* if the decimal mark is '.'"),
    ("a.csv", "name,amount\na,1e13\n", "'1e13' is over 9,223,372,036,854, .*--decimals"),
    ("a.csv", "name,amount\né,1\n".encode() + b"\xe9,1\n", "line 3, .*not UTF-8.*--encoding"),
    ("a.jsonl", '{"name": "a", "amount": 1}\n[1]\n', "line 2: it is not a JSON object"),
    ("a.jsonl", '{"name": "a", "amount": 1}\n{"amount": 1}\n', "line 2, column 'name': .*absent"),
    ("a.jsonl", '{"name": "a", "amount": 1}\nnull\n', "line 2: it is not a JSON object"),
    ("a.jsonl", '{"name": "a", "amount": Infinity}\n', "'Infinity' is not a number"),
    ("a.jsonl", '{"name": 1, "amount": 1}\n{"name": 2, "amount": {"n": 5}}', "is an object"),
    ("a.jsonl", '{"name": [1], "amount": 1}\n', "'name' is a list"),
    ("a.jsonl", '{"name": "\\ud800", "amount": 1}\n', "line 1, column 'name'"),
    ("a.jsonl", '{"name": "a", "amount": 1}\n' + "[" * 100_000, "line 2: it is not JSON"),
    ("a.parquet", pa.table({"name": ["a"], "amount": [2**62]}), "row 1, .* is over"),
    ("a.parquet", pa.table({"name": ["a"], "amount": [float("inf")]}), "'inf' is not a number"),
]


@pytest.mark.parametrize(
    ("name", "content", "message"), BAD_ROWS, ids=[case[2] for case in BAD_ROWS]
)
def test_a_bad_row_is_named(given, name, content, message):
    (bad_row,) = given(content, name=name).bad_rows
    assert re.search(message, bad_row.message("row" if "parquet" in name else "line"))


@pytest.mark.long
def test_a_new_field_does_not_slip_out_of_a_whole_row(given):
    found = given('{"a": 1}\n' * 150_000 + '{"a": 1, "b": 2}\n', None, None, "a.jsonl")
    assert [(row.place, "'b'" in row.reason) for row in found.bad_rows] == [(150_001, True)]


def test_quotes_may_be_plain_text(given):
    text = 'name\tamount\n"a" b\t1\n"c\t2\n'
    assert given(text, quotes=False).values == {'"a" b': 1, '"c': 2}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('name,amount\na,1\n"b,2\nc,3\n', "line 3: a quote is opened and never closed"),
        ("who;sum\na;1\n", "no column 'name'; it has 'who', 'sum'"),
        ("name,name,amount\n", "2 columns named 'name': give 1 or 2"),
        ("name,amount\na,1,x\nb,2,y\n", "no row below it has its 2 fields.*--skip-lines"),
        (b"PK\3\4", "zip file that is damaged"),
        (b"\0\1\2\0\0\3" * 50, "neither text nor a known format"),
        (CSV.encode("utf-16")[:-1], "cut short"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_file_that_cannot_be_read(given, content, message):
    with pytest.raises(InputError, match=message):
        given(content)


@pytest.mark.long
@pytest.mark.parametrize("start", ["", "a\n"])
def test_the_limit_on_a_line(given, start):
    assert len(given(start + "x" * MAX_LINE_BYTES, None, None, "a.txt").updates[-1][0]) == 16 << 20
    with pytest.raises(InputError, match=f"line {1 + bool(start)}: .* limit of 16 MiB"):
        given(start + "x" * (MAX_LINE_BYTES + 3) + "\nb\n", None, None, "a.txt")
