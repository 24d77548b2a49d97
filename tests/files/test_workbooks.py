"""A sheet gives the rows of the CSV that it would be saved as."""

import datetime
import gzip
import importlib.util
import io
import re
import zipfile
from decimal import Decimal

import openpyxl
import pandas as pd
import pytest
import xlwt

from beam_lp.files.errors import InputError
from beam_lp.files.formats import workbook_copies
from tests.helpers.files import changes, read, write, zipped

ROWS = [["item", "qty"], ["bolt", 5], ["nut", 7.0], ["bolt", 2]]
VALUES = {"bolt": 7, "nut": 7}


def workbook(cells=None, **sheets):
    book, out = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    for place, value in (cells or {}).items():
        book.worksheets[0][place] = value
    book.save(out)
    return out.getvalue()


def edited(content, change):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    return zipped(parts | {(name := "xl/worksheets/sheet1.xml"): change(parts[name])})


@pytest.fixture
def given(tmp_path):
    def given(content, key="item", delta="qty", name="a.xlsx", **options):
        return read(write(tmp_path / name, content), key, delta, **options)

    return given


@pytest.mark.parametrize("pack", [bytes, gzip.compress, lambda data: zipped({"a.xlsx": data})])
def test_the_only_filled_sheet_is_read(given, pack):
    found = given(pack(workbook(empty=[], sales=ROWS, last=[])), name="no suffix")
    assert (found.values, found.bad_rows, found.notes) == (VALUES, [], ())


def test_other_kinds_are_read_with_a_note(given, tmp_path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("sales")
    for row, cells in enumerate(ROWS):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell)
    book.save(tmp_path / "a.xls")
    pd.DataFrame(ROWS[1:], columns=ROWS[0]).to_excel(tmp_path / "a.ods", index=False, engine="odf")
    for name in ("a.xls", "a.ods"):
        found = read(str(tmp_path / name), "item", "qty")
        assert (found.values, "error cells" in found.notes[0]) == (VALUES, True)


@pytest.mark.long
def test_one_of_several_sheets_must_be_chosen(given):
    content = workbook(**{"May": ROWS[:2], "June": ROWS, "1": ROWS[::2]})
    with pytest.raises(InputError, match="several sheets, 'May', 'June', '1': choose one"):
        given(content)
    assert given(content, sheet="june").values == given(content, sheet=2).values == VALUES
    assert given(content, sheet="1").values == {"nut": 7}
    with pytest.raises(InputError, match="no sheet 'July'"):
        given(content, sheet="July")


@pytest.mark.long
def test_the_verdict_names_sheets_that_were_left_out(command):
    files = {"a.xlsx": workbook(a=[["x"]], b=ROWS), "a.csv": "item;qty\nbolt;5\nnut;7\nbolt;2\n"}
    status, output, _ = command("diff a.xlsx a.csv --sheet b --json", files)
    assert (status, changes(output), "other sheets" in output) == (0, {}, True)


def test_cells_become_text(given):
    texts = {
        "3": 3.0,
        "0.1": 0.1,
        "-1e-07": -1e-7,
        "123456789012345": 123456789012345,
        "007": "007",
        'a,"b"\nç': 'a,"b"\nç',
        "true": True,
        "2026-01-31": datetime.date(2026, 1, 31),
        "2026-01-31 12:00:00": datetime.datetime(2026, 1, 31, 12),
        "2026-01-31 12:00:10.25": datetime.datetime(2026, 1, 31, 12, 0, 10, 250_000),
        "09:30:00": datetime.time(9, 30),
        "PT108000S": datetime.timedelta(hours=30),
        "#DIV/0!": "#DIV/0!",
        "=A2&A3": "=A2&A3",  # openpyxl stores no result.
    }
    found = given(workbook(a=[["item"], [None], *[[cell] for cell in texts.values()]]), delta=None)
    assert [key for key, _ in found.updates] == list(texts)


@pytest.mark.parametrize("prefix", [b"", b"x:"])
def test_errors_are_bad_amounts_and_results_are_read(given, prefix):
    def change(xml):
        xml = re.sub(rb"<f>1\+1</f><v ?(/>|></v>)", b"<f>1+1</f><v>2</v>", xml)
        xml = xml.replace(b"xmlns=", b"xmlns:x=") if prefix else xml
        return re.sub(rb"(</?)", rb"\1" + prefix, xml)

    rows = [*ROWS, ["a", "#REF!"], ["b", "=2+2"], ["c", "=1+1"], ["d", "#N/A"]]
    found = given(edited(workbook(a=rows), change))
    assert found.values == VALUES | {"c": 2}
    assert [(row.place, row.value) for row in found.bad_rows] == [(5, "#REF!"), (6, "=2+2")]


def test_titles_and_places_count_rows_of_the_sheet(given):
    rows = [[], ["Sales\nin\nMay"], [], *ROWS, ["two\nlines", 1], [], ["washer", "x"]]
    content = workbook(a=[[None, *row] for row in rows])
    for options in ({}, {"skip_lines": 3}):
        found = given(content, **options)
        assert found.values == VALUES | {"two\nlines": 1}
        assert [row.place for row in found.bad_rows] == [10]
    assert given(content, "1", "2", skip_lines=5).values == {"nut": 7, "bolt": 2, "two\nlines": 1}


def test_a_number_is_not_misread_beside_texts_with_a_decimal_comma(given):
    content = workbook(a=[ROWS[0], [0.5, 1.234], ["b", "2,5"], ["c", "3,5"]])
    assert given(content).values == {"0.5": Decimal("1.234")}
    assert given(content, decimal_mark=",").values == {"0.5": Decimal("1.234"), "b": 2.5, "c": 3.5}


@pytest.mark.long
def test_a_sheet_of_many_chunks(given):
    rows = [(f"{number} " + "x" * 2000, number) for number in range(2500)]
    assert given(workbook(a=[ROWS[0], *rows])).updates == rows


@pytest.mark.parametrize("place", ["XFD1048576", "BZ1000000"])
def test_a_far_cell_is_refused(given, place):
    with pytest.raises(InputError, match="far from the table"):
        given(workbook({place: 1}, a=ROWS))


def test_damage_and_size_are_refused(given, monkeypatch):
    content = workbook(a=ROWS)
    with pytest.raises(InputError, match="damaged"):
        given(edited(content, lambda xml: xml[: xml.index(b"nut") if b"nut" in xml else -99]))
    with pytest.raises(InputError, match="damaged"):
        given(content[:-100])
    with pytest.raises(InputError, match="no workbook"):
        given("item,qty\n", format="excel")
    monkeypatch.setattr(workbook_copies, "MAX_BYTES", 100_000)
    with pytest.raises(InputError, match="over the limit"):
        given(edited(content, lambda xml: xml + b" " * 100_000))


def test_a_missing_package_is_named(given, monkeypatch):
    content = workbook(a=ROWS)
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"beam-lp\[excel\]"):
        given(content)
