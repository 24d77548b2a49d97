"""A verdict stands alone only if every row, column and digit took part."""

import json
import math
import re
from decimal import Decimal
from pathlib import Path

import pyarrow as pa
import pytest

from tests.helpers.files import changes, read, write

AMOUNTS = "--key k --delta n"


@pytest.mark.long
@pytest.mark.parametrize(
    ("before", "after", "flags", "words"),
    [
        ("k,n\nw,0.12345678\n", "k,n\nw,0.12345679\n", AMOUNTS, "at 6 decimals (raise --decimals"),
        ("k,n\na,1\n,\n", "k,n\na,1\n", "", "empty rows were left out"),
        ("k\na\n\nb\n", "k\na\nb\n", "", "empty rows were left out"),
        ("k,n\na,1\nb,NA\n", "k,n\na,1\n", AMOUNTS, "rows with no amount were left out"),
        ("k,n\na,1\nb,2%\n", "k,n\na,1\nb,3%\n", f"{AMOUNTS} --bad-rows bad", "bad rows were left"),
        (
            "k,city\n1,Oslo\n",
            "k,city\n1,Pune\n",
            "--key k",
            "only the rows of each key were counted",
        ),
        ("k,n,<b>\n1,1,a\n", "k,n,<b>\n1,1,b\n", AMOUNTS, "'<b>' was not compared (without --key"),
        ("May\nk,n\na,1\n", "June\nk,n\na,1\n", "", "lines at the top of a file were left out"),
        ("k\n a\n", "k\na\n", "--clean-keys", "spaces and the composition of accents were ignored"),
        (
            '{"k":1}\n{"k":2,"x":1}\n',
            '{"k":1}\n{"k":2}\n',
            "--key k --format jsonl",
            "other fields",
        ),
        (pa.table({"k": ["", None], "n": [1, 2]}), "k,n\n,1\n,2\n", "", "were not told apart"),
    ],
)
def test_the_verdict_says_what_was_left_out(command, before, after, flags, words):
    status, output, _ = command(
        f"diff a.csv b.csv {flags} --report r.html", {"a.csv": before, "b.csv": after}
    )
    assert (status, output.startswith("Nothing differs in what was compared: ")) == (0, True)
    assert words in output
    page = Path("r.html").read_text()
    assert "<h1>Nothing differs in what was compared</h1>" in page
    assert "<small>exact</small>" not in page
    assert not re.search(r"('|&#x27;|&#39;)<b>", page)
    command(f"sketch a.csv {flags} --capacity 10 -o a.blp")
    for before in ("a.csv", "a.blp"):
        result = json.loads(command(f"diff {before} b.csv {flags} --json")[1])
        assert any(words in phrase for phrase in result["left_out"])


@pytest.mark.long
def test_it_is_bare_if_nothing_was(command):
    files = {
        "a.csv": "k,n\n\na,1.50\nb,\n\n",
        "b.parquet": pa.table({"k": ["a", "b"], "n": ["1.50", None]}),
    }
    assert command("diff a.csv b.parquet", files) == (0, "Nothing differs.\n", "")
    assert "left_out" not in json.loads(command("diff a.csv b.parquet --json")[1])


@pytest.mark.long
def test_so_do_other_claims(command):
    files = {"a.csv": "k,n\na,1\na,-1\nb,\n", "b.csv": "k,n\nc,1\n", "c.csv": "k,n\na,1\n,\n"}
    assert "(exact)" not in command(f"diff a.csv b.csv {AMOUNTS}", files)[1]
    assert command(f"norm a.csv {AMOUNTS}")[1].startswith("0 (exact for what was read)")
    assert command(f"norm a.csv {AMOUNTS} --csv")[1].startswith("value,lower,upper,confidence\n")
    assert "in what was read: rows with no amount" in command(f"sample a.csv {AMOUNTS}")[1]
    assert command("duplicates c.csv")[1].startswith("No key is repeated in what was read: empty")


@pytest.mark.long
def test_it_is_an_error_if_no_row_was_read(command):
    files = {"a.csv": 'k,n\na,"1,200.50%"\n', "b.csv": "k,n\na,3%\n", "c.csv": "k,n\na,\n"}
    status, output, errors = command(f"diff a.csv b.csv {AMOUNTS} --bad-rows bad", files)
    assert (status, output, "no row of a.csv could be read" in errors) == (2, "", True)
    assert len(Path("bad").read_text().splitlines()) == 2
    assert command(f"diff c.csv c.csv {AMOUNTS}")[:2] == (2, "")


@pytest.mark.long
@pytest.mark.parametrize(
    "amount", ["90071992547409.93", "-1234567890123.45", "92233720368547758.07"]
)
def test_an_exact_amount_keeps_every_digit(command, amount):
    files, flags = (
        {"a.csv": "k,n\nfund,0\n", "b.csv": f"k,n\nfund,{amount}\n"},
        f"{AMOUNTS} --decimals 2",
    )
    output = command(f"diff a.csv b.csv {flags}", files)[1]
    assert output.count(f"{abs(Decimal(amount)):,} (exact)") == 2
    assert output.endswith(f"{Decimal(amount):+,}\n")
    result = json.loads(command(f"diff a.csv b.csv {flags} --json")[1], parse_float=Decimal)
    assert (result["changes"][0]["value"], result["changes"][0]["error"]) == (Decimal(amount), 0)
    assert result["l1"]["value"] == abs(Decimal(amount))
    assert f'"fund",{amount},0' in command(f"sample b.csv {flags} --csv")[1]


@pytest.mark.long
def test_null_empty_text_and_nan_are_three_values_where_both_sides_can_tell(command):
    files = {
        "a.parquet": pa.table({"note": [None, "x", None], "x": [1.5, None, 2]}),
        "b.parquet": pa.table({"note": ["", "x", "(null)"], "x": [1.5, math.nan, 2]}),
        "a.jsonl": '{"note":"","x":1.5}\n{"note":"x","x":null}\n{"note":"(null)","x":2.0}\n',
    }
    found = changes(command("diff a.parquet b.parquet --json", files)[1])
    assert {key for key in found if found[key] > 0} == {
        ("", "1.5"),
        ("x", "NaN"),
        ("\\(null)", "2.0"),
    }
    assert command("diff a.parquet a.jsonl")[0] == 1
    assert "were not told apart" in command("diff b.parquet a.jsonl")[1]
    command("sketch a.parquet -o a.blp --capacity 10")
    assert "were not told apart" in command("diff a.blp b.parquet")[1]


@pytest.mark.long
def test_a_nested_field_does_not_hide_one_with_a_dot(command):
    files = {"a.jsonl": '{"a.b":1,"a":{"b":2}}\n', "b.jsonl": '{"a":{"b":2},"a.b":5}\n'}
    assert changes(command("diff a.jsonl b.jsonl --json", files)[1]) == {
        ("2", "1"): -1,
        ("2", "5"): 1,
    }
    assert "2 columns named 'a.b'" in command("norm a.jsonl --key a.b")[2]
    assert (
        "two values for the field 'a'" in command("norm c.jsonl", {"c.jsonl": '{"a":1,"a":2}'})[2]
    )


@pytest.mark.long
def test_a_count_is_never_above_the_rows(command):
    files = {"a.csv": "k\n" + "".join(f"k{n}\n" for n in range(700)), "none.csv": "k\n"}
    for seed in range(4):
        count = json.loads(command(f"norm a.csv -p 0 --json --seed {seed}", files)[1])
        assert count["lower"] < count["value"] <= count["upper"] == 700
    result = json.loads(command("diff none.csv a.csv --capacity 10 --json")[1])
    assert result["differing"]["upper"] == result["l1"]["upper"] == 700


LOOKALIKES = ["Alpha", " Alpha ", "Alpha\xa0", "caf\xe9", "cafe\u0301"]


@pytest.mark.long
def test_keys_that_print_alike(command):
    _, output, notes = command("sample a.txt", {"a.txt": "\n".join(LOOKALIKES)})
    shown = {line.rsplit(None, 3)[0] for line in output.splitlines()[1:-2]}
    assert shown == {"Alpha", '" Alpha "', "Alpha\\xa0", "caf\xe9", "cafe\\u0301"}
    assert notes.count("--clean-keys joins them") == 1
    _, output, notes = command("sample a.txt --clean-keys --json")
    assert {item["key"]: item["value"] for item in json.loads(output)["items"]} == {
        "Alpha": 3,
        "caf\xe9": 2,
    }
    assert not notes


@pytest.mark.long
@pytest.mark.parametrize("pair", [LOOKALIKES[:2], LOOKALIKES[1:3], LOOKALIKES[3:], ["a b", "a  b"]])
def test_they_get_a_note_even_if_no_key_is_printed(command, pair):
    assert "--clean-keys" in command("norm a.txt -p 0", {"a.txt": "\n".join(pair)})[2]
    assert "--clean-keys" in command("diff a.txt b.txt", {"a.txt": pair[0], "b.txt": pair[1]})[2]
    assert not command("norm a.txt -p 0")[2]


@pytest.mark.long
def test_csv_has_the_same_columns_with_no_rows(command):
    for rows in ("", "x,y\n"):
        output = command("sample a.csv --key a,b --csv", {"a.csv": f"a,b\n{rows}"})[1]
        assert output.splitlines()[0] == "key_1,key_2,value,error,probability,fingerprint"


GERMAN = "Ort;Zahl;Anteil;Wandel;Notiz\nAa;10;;;\n"


@pytest.mark.parametrize("count", [2, 12, 150, 400])
@pytest.mark.parametrize(
    ("top", "row"),
    [
        (f"Bericht;;\nStand;heute;\nQuelle;Amt;\n{GERMAN}", "B{};20;1,5;0,25;"),
        (f"Results by ward;;;\nAs of:;03.02.2031;09:30;\n;;;\n{GERMAN}", "B{};20;1,5;0,25;"),
        (f";;Bericht;;\nStand;heute;;;\n{GERMAN}", "B{};20;1,5;0,25;"),
        ("Ort;Zahl\nAa;10\n", "B{};1,5"),
        ("Bericht, Mai\nOrt;Zahl\nAa;10\n", "B{};1,5"),
    ],
)
def test_decimal_commas_are_no_delimiters_and_data_is_no_title(tmp_path, top, row, count):
    text = top + "".join(row.format(n) + "\n" for n in range(count))
    found = read(write(tmp_path / "a.csv", text))
    assert (found.updates[0][0][:2], len(found.updates), found.bad_rows) == (
        ("Aa", "10"),
        count + 1,
        [],
    )


@pytest.mark.long
@pytest.mark.parametrize(
    "text",
    [
        "item,qty\nbolt,5,\nnut,7,\n",
        "item,qty,\nbolt,5\nnut,7\n",
        'item,qty,\r\nbolt,5,\r\nnut,"7",',
    ],
)
def test_a_spare_delimiter_makes_no_column(command, tmp_path, text):
    path = write(tmp_path / "a.csv", text)
    assert read(path, "item", "qty").values == {"bolt": 5, "nut": 7}
    write(tmp_path / "b.csv", "item,qty\nbolt,5\nnut,7\n")
    for words in ("a.csv b.csv", "b.csv a.csv", "a.csv b.csv --key item --delta qty"):
        assert command(f"diff {words}") == (0, "Nothing differs.\n", "")


@pytest.mark.long
def test_a_last_column_with_no_name_may_be_filled_late(command):
    rows = "k,n,\n" + "a,1,\n" * 300
    files = {"a.csv": f"{rows}b,2,\n", "b.csv": f"{rows}b,2,note\n"}
    assert changes(command("diff a.csv b.csv --json", files)[1]) == {
        ("b", "2", ""): -1,
        ("b", "2", "note"): 1,
    }
    assert "other fields of later rows" in command(f"diff a.csv b.csv {AMOUNTS}")[1]


def test_a_field_after_it_is_a_bad_row_and_so_is_a_lone_spare_one(tmp_path):
    for rows in ("a,1,\nb,2,\nc,3,4\n", "a,1\nb,2\nc,3,\n"):
        found = read(write(tmp_path / "a.csv", f"item,qty\n{rows}"), "item", "qty")
        assert (found.values, [fault.place for fault in found.bad_rows]) == ({"a": 1, "b": 2}, [4])


@pytest.mark.parametrize(
    ("header", "amount"),
    [
        ("Region,Sales,,Returns,\n,2025,2026,2025,2026\n", "Sales 2026"),
        ("Region,a,qty,b,c\n,kg,t,m,s\n", "qty"),
    ],
)
def test_a_second_header_row_gets_a_note_and_an_option(tmp_path, header, amount):
    path = write(tmp_path / "a.csv", f"{header}North,10,12,1,2\nSouth,7,9,0,1\n")
    (note,) = read(path).notes
    assert "line 2" in note
    assert "--header-rows=2" in note
    found = read(path, "Region", amount, header_rows=2)
    assert (found.values, found.notes) == ({"North": 12, "South": 9}, ())


@pytest.mark.long
@pytest.mark.parametrize(
    ("words", "plain", "qualified"),
    [
        ("sample -k 5", "is 3 (exact).", "is 3 (exact for what was read)."),
        ("sample -k 5 --group-by g", "is 3 (exact).", "is 3 (exact for what was read)."),
        ("heavy -k 1", "a |value| over 1.", "a |value| over 1 in what was read: "),
    ],
)
def test_the_sentence_under_a_list_says_what_was_left_out(command, words, plain, qualified):
    rows = "k,n,g\na,1,x\nb,2,x\n"
    files = {"whole.csv": rows, "part.csv": f"{rows}c,NA,x\n"}
    assert command(f"{words} whole.csv {AMOUNTS}", files)[1].endswith(f"{plain}\n")
    output = command(f"{words} part.csv {AMOUNTS} --report r.html")[1]
    for text in (output, Path("r.html").read_text()):
        assert qualified in text
        assert "rows with no amount were left out" in text
    assert '"left_out"' in command(f"{words} part.csv {AMOUNTS} --json")[1]
