"""xz, zip and JSON arrays give the rows of the plain file, or are refused with the reason."""

import gzip
import io
import json
import lzma
import struct
import zipfile
import zlib

import pytest
from hypothesis import given as for_all
from hypothesis import strategies as st

from beam_lp.files.errors import InputError
from beam_lp.files.formats import json_arrays, text, zip_files
from tests.helpers.files import changes, read, write, zipped

CSV = b"item,qty\nbolt,5\nnut,7\nbolt,2\n"
OBJECTS = [{"item": "bolt", "qty": 5}, {"item": "nut", "qty": 7}, {"item": "bolt", "qty": 2}]
COMPACT, PRETTY = json.dumps(OBJECTS), json.dumps(OBJECTS, indent=2)
VALUES = {"bolt": 7, "nut": 7}
FORMS = {
    "a.csv.xz": lzma.compress(CSV),
    "padded.xz": lzma.compress(CSV[:3]) + b"\0" * 8 + lzma.compress(CSV[3:]) + b"\0" * 4,
    "a.zip": zipped({"a.csv": CSV}),
    "stored.zip": zipped({"a.csv": CSV}, zipfile.ZIP_STORED),
    "mac.zip": zipped({"d/": b"", "d/a.csv": CSV, "__MACOSX/d/._a.csv": b"\0", "d/.DS_Store": b""}),
    "dotted.zip": zipped({"./a.csv": CSV}),
    "array.zip": zipped({"a.json": PRETTY}),
    "compact.json": COMPACT,
    "pretty.json": PRETTY,
    "windows.json": PRETTY.replace("\n", "\r\n").encode("utf-16"),
    "marked.json": "\ufeff \n" + PRETTY,
    "pages.json": json.dumps(OBJECTS[:1]) + "\n[]\n" + json.dumps(OBJECTS[1:]),
    "misnamed.jsonl": PRETTY,
    "no suffix": PRETTY,
    "a.json.gz": gzip.compress(COMPACT.encode()),
    "a.json.xz": lzma.compress(PRETTY.encode()),
}


@pytest.fixture
def given(tmp_path):
    def given(content, name="a.json", key="item", delta="qty", **options):
        return read(write(tmp_path / name, content), key, delta, **options)

    return given


@pytest.mark.parametrize("name", FORMS)
def test_each_form_gives_the_same_values(given, name):
    found = given(FORMS[name], name)
    assert (found.values, found.bad_rows, found.notes) == (VALUES, [], ())


@pytest.mark.parametrize("name", ["a.csv.xz", "a.zip", "array.zip", "a.json.xz"])
def test_the_inner_name_says_that_it_is_a_table(given, name):
    rows = {("bolt", "5"): 1, ("nut", "7"): 1, ("bolt", "2"): 1}
    assert given(FORMS[name], name, None, None).values == rows


@pytest.mark.parametrize("pack", [lzma.compress, lambda data: zipped({"a.csv": data})])
def test_many_chunks(given, monkeypatch, pack):
    monkeypatch.setattr(text, "_CHUNK_BYTES", 256)
    rows = [(f"k{number * 7919 % 101}", number) for number in range(1, 2000)]
    content = "item,qty\n" + "".join(f"{key},{amount}\n" for key, amount in rows)
    assert given(pack(content.encode()), "a").updates == rows


def test_documents_beside_a_table_are_noted(given):
    found = given(zipped({"README.txt": "Sales", "a.csv": CSV, "terms.pdf": "%PDF"}), "a.zip")
    assert found.values == VALUES
    assert found.notes == ("reading 'a.csv' in it, and not 'README.txt', 'terms.pdf'",)


def restated(size, checksum=None):
    """A zip file whose directory gives another size for its table."""
    data = bytearray(zipped({"a.csv": CSV}))
    entry = data.index(b"PK\1\2")
    struct.pack_into("<I", data, entry + 24, size)
    struct.pack_into("<I", data, entry + 16, zlib.crc32(CSV[:checksum]))
    return bytes(data)


REFUSED = {
    "xz cut short": (lzma.compress(CSV)[:-8], "cut short"),
    "xz with a damaged second stream": (lzma.compress(CSV) + b"not an xz stream", "xz stream"),
    "zip cut short": (zipped({"a.csv": CSV})[:-30], "damaged or cut short"),
    "two tables": (zipped({"a.csv": CSV, "b.txt": CSV}), "several files, 'a.csv', 'b.txt'"),
    "no table": (zipped({}), "no table"),
    "zip in zip": (zipped({"a.zip": zipped({"a.csv": CSV})}), "within another"),
    "bzip2 in zip": (zipped({"a.csv": CSV}, zipfile.ZIP_BZIP2), "other than Deflate"),
    "understated": (restated(16), "damaged"),
    "understated, with the checksum of the stated part": (restated(16, 16), "damaged"),
    "understated, with the checksum of a byte more": (restated(16, 17), "misstates the size"),
    "overstated": (restated(1000), "misstates the size"),
    "array cut short": (PRETTY[:-12], "row 3: .*cut short"),
    "no closing bracket": (COMPACT[:-1], "row 3: .*cut short"),
    "text after it": (PRETTY + "\n{}", "line 15: text stands outside"),
    "two commas": (PRETTY.replace("},", "},,"), "row 2, on line 5: a comma"),
    "open quote": (PRETTY.replace('nut"', "nut"), "row 2, on line 7: a quote"),
    "stray brace": (COMPACT.replace("},", "}},"), "row 1, on line 1: a brace"),
    "deep": ('[{"item": ' + "[" * 10**6, "row 1, on line 1: .*limit of 100 levels"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_refusals(given, case):
    with pytest.raises(InputError, match=REFUSED[case][1]):
        given(REFUSED[case][0])


def test_limits_on_size(given, monkeypatch):
    with pytest.raises(InputError, match=r"row 2, .*limit of 16 MiB"):
        given('[{"item": "a", "qty": 1}, {"item": "' + "x" * text.MAX_LINE_BYTES + '"}]')
    monkeypatch.setattr(zip_files, "MAX_TABLE_BYTES", len(CSV) - 1)
    with pytest.raises(InputError, match="over the limit"):
        given(FORMS["a.zip"])
    monkeypatch.setattr(zip_files, "MAX_MEMBERS", 3)
    with pytest.raises(InputError, match="over 3 members"):
        given(FORMS["mac.zip"])


def test_an_array_may_be_longer_than_a_line(given):
    rows = [{"item": "bolt", "qty": 1, "note": "x" * 10_000}] * 2000
    assert given(json.dumps(rows)).values == {"bolt": 2000}


def test_a_bad_element_is_named_by_its_number(given, command):
    content = '[{"item": "a", "qty": 1},\n\n 7, {"item": "b", "qty": 1\n2}, {"item":"c","qty":"x"}]'
    found = given(content)
    assert (found.values, [row.place for row in found.bad_rows]) == ({"a": 1}, [2, 3, 4])
    status, _, errors = command("sample a.json --key item --delta qty")
    assert (status, "a.json: row 2: it is not a JSON object" in errors) == (2, True)


def test_lines_that_only_begin_with_a_bracket_are_read_as_before(given):
    assert given("[a],[b]\nx,1\n", "a", "[a]", "[b]").values == {"x": 1}
    assert given(COMPACT, "a", None, None).values == {COMPACT: 1}
    assert given('[{}]\n{"item": "a", "qty": 1}\n', format="jsonl").values == {"a": 1}


TEXTS = st.text('[]{},:"\\ \n\ré1', max_size=6)
VALUE = st.recursive(
    st.none() | st.booleans() | st.integers() | TEXTS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(TEXTS, inner, max_size=3),
)


@for_all(st.lists(VALUE, max_size=5), st.sampled_from([None, 1, "\t"]), st.integers(1, 9))
def test_elements_become_lines_however_the_bytes_come(elements, indent, size):
    stream = io.BytesIO(json.dumps(elements, indent=indent, ensure_ascii=False).encode())
    lines = b"".join(json_arrays.as_lines(iter(lambda: stream.read(size), b""))).splitlines()
    assert list(map(json.loads, lines)) == elements


@pytest.mark.long
def test_an_array_has_the_keys_of_json_lines(command):
    rows = [{"a": 1.5, "b": {"c": True, "d": [1, {"e": " x,  y"}]}, "f": None}, {"a": 2, "f": "]"}]
    files = {"a.json": json.dumps(rows, indent=1), "a.jsonl": "\n".join(map(json.dumps, rows))}
    status, output, _ = command("diff a.json a.jsonl --json", files)
    assert (status, changes(output)) == (0, {})
