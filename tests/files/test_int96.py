"""Times before 1970 as older versions of Arrow wrote them, with a negative time of day."""

import struct

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from beam_lp.files.errors import InputError
from tests.helpers.files import read

DAY, JULIAN_EPOCH = 86_400 * 10**9, 2_440_588
NANOS = {"s": 10**9, "ms": 10**6, "us": 1000, "ns": 1}
RECENT = ["1950-06-01 12:00:01", "1969-12-31 23:59:59", "1700-01-02 03:04:05"]
OTHERS = ["1950-06-02 00:00:00", "2020-01-01 03:00:00"]
DISTANT = ["1500-06-01 12:00:00", "2534-12-20 11:34:33", "9999-12-31 23:59:59"]
NESTINGS = {
    "flat": lambda times: times,
    "struct": lambda times: pa.StructArray.from_arrays([times], ["time"]),
    "list": lambda times: pa.ListArray.from_arrays(range(len(times) + 1), times),
    "map": lambda times: pa.MapArray.from_arrays(range(len(times) + 1), ["k"] * len(times), times),
}


def written(path, texts, unit, nest=NESTINGS["flat"], **options):
    times = np.array(texts, f"datetime64[{unit}]")
    table = pa.table({"id": range(len(texts) + 1), "t": nest(pa.array([*times, None]))})
    pq.write_table(table, path, use_deprecated_int96_timestamps=True, compression="none", **options)
    data = path.read_bytes()
    for count in times.astype(np.int64).tolist():
        day, nanos = divmod(count * NANOS[unit], DAY)
        if day < 0 and nanos:
            negative = struct.pack("<qi", nanos - DAY, JULIAN_EPOCH + day + 1)
            data = data.replace(struct.pack("<qi", nanos, JULIAN_EPOCH + day), negative)
            assert negative in data
    path.write_bytes(data)
    return str(path)


def cells(path):
    return [key[1] for key, _ in read(path).updates]


@pytest.mark.parametrize("unit", ["s", "ms", "us"])
def test_times_are_what_duckdb_reads(tmp_path, unit):
    texts = RECENT + OTHERS + DISTANT
    path = written(tmp_path / "t.parquet", texts, unit)
    exact = duckdb.execute("select coalesce(t::varchar, '') from read_parquet(?)", [path])
    assert cells(path) == [text for (text,) in exact.fetchall()] == [*texts, ""]


@pytest.mark.parametrize("unit", NANOS)
@pytest.mark.parametrize("nesting", NESTINGS)
def test_nested_times_in_each_unit(tmp_path, nesting, unit):
    texts = RECENT + OTHERS
    path = written(tmp_path / "t.parquet", texts, unit, NESTINGS[nesting], row_group_size=2)
    for text, cell in zip(texts, cells(path)[:-1], strict=True):
        assert text in cell


def test_real_nanoseconds_are_not_taken_for_a_wrap(tmp_path):
    texts = [f"{year}-06-01 12:00:00.000000{end}" for year in (1950, 2020) for end in (384, 616)]
    assert cells(written(tmp_path / "t.parquet", texts, "ns")) == [*texts, ""]
    path = written(tmp_path / "t.parquet", texts[2:], "ns", store_schema=False)
    assert cells(path) == [*texts[2:], ""]


def test_a_file_that_does_not_record_its_unit(tmp_path):
    texts = RECENT + OTHERS + DISTANT[1:]
    assert cells(written(tmp_path / "t.parquet", texts, "us", store_schema=False)) == [*texts, ""]


def test_a_dictionary_of_times(tmp_path):
    path = written(tmp_path / "t.parquet", DISTANT, "us", pa.Array.dictionary_encode)
    assert cells(path) == [*DISTANT, ""]


def beside(text):
    """Makes lists of structs, in which each time has this one beside it, in nanoseconds."""

    def nest(times):
        others = pa.array(np.array([text] * len(times), "datetime64[ns]"))
        return NESTINGS["list"](pa.StructArray.from_arrays([others, times], ["a", "b"]))

    return nest


def test_each_time_in_a_list_has_its_own_unit(tmp_path):
    path = written(tmp_path / "t.parquet", DISTANT, "us", beside(RECENT[0]))
    assert cells(path)[:-1] == [f'[{{"a":"{RECENT[0]}","b":"{text}"}}]' for text in DISTANT]


def test_a_list_keeps_its_nanoseconds_or_is_refused(tmp_path):
    fine = "2020-06-01 12:00:00.000000001"
    assert (
        cells(written(tmp_path / "t.parquet", [fine], "ns", NESTINGS["list"]))[0] == f'["{fine}"]'
    )
    with pytest.raises(InputError, match="cannot be read together"):
        cells(written(tmp_path / "t.parquet", DISTANT, "us", beside(fine)))
