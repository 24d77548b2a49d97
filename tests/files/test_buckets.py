"""Files in a bucket, on the stand-in file system. tests/runners/test_s3.py has a real server."""

import gzip
import io
import sys

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from apache_beam.io.filesystem import BeamIOError
from apache_beam.io.filesystems import FileSystems
from apache_beam.options.value_provider import RuntimeValueProvider
from hypothesis import given
from hypothesis import strategies as st

from beam_lp.files import paths
from beam_lp.files.buckets import reader
from beam_lp.files.buckets.failures import translating
from beam_lp.files.errors import TemporaryInputError
from tests.helpers.bucket import Bucket, ServiceError, failing
from tests.helpers.files import read, write

CSV = b"k,n\na,1\nb,2\n"


@pytest.fixture(autouse=True)
def objects(monkeypatch):
    monkeypatch.setattr(Bucket, "objects", {"bucket://b/a.csv": CSV})
    monkeypatch.setattr(Bucket, "downloads", [])
    return Bucket.objects


def parquet(table, **options):
    pq.write_table(table, file := io.BytesIO(), **options)
    return file.getvalue()


def test_a_file_system_gets_options_where_there_is_no_pipeline(monkeypatch):
    seen = []
    monkeypatch.setattr(FileSystems, "_pipeline_options", None)
    monkeypatch.setattr(RuntimeValueProvider, "runtime_options", None)
    monkeypatch.setattr(
        Bucket, "__init__", lambda _, pipeline_options: seen.append(pipeline_options)
    )
    assert paths.has_content("bucket://b/a.csv")
    assert seen
    assert None not in seen


@pytest.mark.parametrize(
    "words", ["show s3://b/a.blp", "merge a.blp -o s3://b/c.blp", "norm s3://b/a.csv"]
)
def test_a_missing_boto3_names_the_extra(words, command, monkeypatch):
    monkeypatch.setitem(sys.modules, "boto3", None)
    status, _, errors = command(words)
    assert (status, errors.startswith("beam-lp: s3://b/")) == (2, True)
    assert "beam-lp[s3]" in errors


@pytest.mark.parametrize(
    "words",
    [
        "sketch a.csv -o bucket://b",
        "sketch a.csv -o c.blp --like bucket://b",
        "merge a.csv -o bucket://b",
        "norm a.csv --bad-rows bucket://b",
        "heavy a.csv --report bucket://b",
    ],
)
def test_a_whole_bucket_is_no_file(words, command):
    error = "beam-lp: bucket://b: give a file's name, not a folder's\n"
    assert command(words, {"a.csv": CSV}) == (2, "", error)


def test_a_name_after_a_whole_bucket_does_not_make_another_bucket():
    assert paths.absolute("s3://b") + "-1.jsonl" == "s3://b/-1.jsonl"
    assert paths.absolute("s3://b/out/") == "s3://b/out/"


def test_a_wildcard_cannot_choose_buckets(command):
    assert "a bucket's name cannot hold a wildcard" in command("norm bucket://b*/a.csv")[2]


@pytest.mark.parametrize("make", [paths.create, paths.replacing])
def test_a_failed_write_leaves_the_old_object_alone(make, objects, monkeypatch):
    def write_half():
        with make("bucket://b/a.csv") as file:
            file.write(b"half")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write_half()
    monkeypatch.setattr(Bucket, "before", failing("rename", "a.csv", 403))
    with pytest.raises(PermissionError, match=r"a\.csv"), make("bucket://b/a.csv") as file:
        file.write(b"new")
    assert objects == {"bucket://b/a.csv": CSV}


@pytest.mark.parametrize(
    ("raised", "expected"),
    [
        (ServiceError(403), PermissionError),
        (ServiceError(404), FileNotFoundError),
        (ServiceError(400), OSError),
        (ServiceError(429), TemporaryInputError),
        (ConnectionResetError(), TemporaryInputError),
        (BeamIOError("a", {"p": BeamIOError("b", {"p": ServiceError(503)})}), TemporaryInputError),
        (BeamIOError("no details"), OSError),
        (KeyError("x"), OSError),
    ],
)
def test_a_services_error_is_translated(raised, expected):
    with pytest.raises(expected) as caught, translating("bucket://b/a"):
        raise raised
    assert caught.type is expected


def test_a_forbidden_object_is_named(command, monkeypatch):
    monkeypatch.setattr(Bucket, "before", failing("open", "a.csv", 403))
    assert command("norm bucket://b") == (2, "", "beam-lp: bucket://b/a.csv: status 403\n")


def test_a_table_is_not_taken_for_a_folder_when_a_listing_fails(command, objects, monkeypatch):
    objects["bucket://b/.hoodie/hoodie.properties"] = b""
    monkeypatch.setattr(Bucket, "before", failing("list", ".hoodie/", 503))
    status, _, errors = command("norm bucket://b")
    assert (status, "not available" in errors) == (2, True)


def test_an_object_is_read_where_listing_is_forbidden(command, monkeypatch):
    monkeypatch.setattr(Bucket, "before", failing("list", "", 403))
    assert command("norm bucket://b/a.csv")[0] == 0


def test_a_moments_failure_does_not_change_how_a_file_is_read(command, objects, monkeypatch):
    """If the options that a sketch records do not fit a file, `diff` tries without them."""
    command("sketch a.csv --key k --delta n --skip-lines 1 -o a.blp", {"a.csv": b"title\n" + CSV})
    monkeypatch.setattr(Bucket, "before", failing("open", "a.csv", 503, times=1, after=1))
    status, _, errors = command("diff a.blp bucket://b/a.csv")
    assert (status, "not available" in errors) == (2, True)


@pytest.mark.parametrize("name", ["t.parquet", "t.csv.gz"])
def test_a_temporary_error_passes_through_arrow(name, objects, monkeypatch):
    objects["bucket://b/t.parquet"] = parquet(pa.table({"k": np.arange(50_000)}))
    objects["bucket://b/t.csv.gz"] = gzip.compress(CSV)
    read(f"bucket://b/{name}", "k")
    for after in range(len(Bucket.downloads)):
        monkeypatch.setattr(Bucket, "before", failing("read", name, 503, after=after))
        with pytest.raises(TemporaryInputError):
            read(f"bucket://b/{name}", "k")


@pytest.mark.long
@pytest.mark.parametrize(
    ("key", "places", "group_rows"),
    [("k", [0, 1], 300_000), ("k,s.x", [0, 1, 3], 20_000), (None, range(5), 150_000)],
)
def test_parquet_costs_the_wanted_columns_once(key, places, group_rows, objects, tmp_path):
    numbers = np.random.default_rng(0).integers(0, 2**40, (5, 300_000))
    struct = pa.StructArray.from_arrays(list(numbers[3:]), ["x", "y"])
    lists = pa.ListArray.from_arrays(np.arange(300_001), numbers[2])
    table = pa.table({"k": numbers[0], "n": numbers[1] % 100, "list": lists, "s": struct})
    objects["bucket://b/t"] = data = parquet(table, row_group_size=group_rows)
    metadata = pq.read_metadata(io.BytesIO(data))
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    wanted = sum(group.column(place).total_compressed_size for group in groups for place in places)
    local = read(write(tmp_path / "t", data), key, "n")
    assert read("bucket://b/t", key, "n").updates == local.updates
    assert wanted <= sum(Bucket.downloads) < wanted + 300_000
    assert len(Bucket.downloads) <= 8 + 2 * metadata.num_row_groups + wanted // 2**20


def test_small_row_groups_share_requests(objects):
    table = pa.table({name: np.arange(100_000) for name in "knx"})
    objects["bucket://b/t"] = parquet(table, row_group_size=500)
    assert len(read("bucket://b/t", "k", "n").updates) == 100_000
    assert len(Bucket.downloads) < 10


def test_csv_costs_its_size_and_its_first_chunk(objects):
    objects["bucket://b/t.csv"] = data = b"k,x\n" + (b"a," + b"x" * 997 + b"\n") * 20_000
    assert read("bucket://b/t.csv", "k").values == {"a": 20_000}
    assert sum(Bucket.downloads) <= len(data) + 2**21 + 64
    assert len(Bucket.downloads) < 10


SPANS = st.lists(st.tuples(st.integers(0, 220), st.integers(0, 90)), max_size=12)


@given(SPANS, SPANS)
def test_any_reads_give_the_right_bytes_whatever_was_announced(announced, reads):
    data = bytes(range(200))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(reader, "_PIECE_BYTES", 7)
        patch.setattr(reader, "_MAX_GAP_BYTES", 3)
        file = reader.ObjectReader("p", len(data), lambda start, end: data[start:end])
        file.expect([range(start, start + size) for start, size in announced])
        for start, size in reads + announced:
            file.seek(start)
            assert file.read(size) == data[start : start + size]


def test_an_object_that_has_shrunk_is_an_error():
    with pytest.raises(OSError, match="2 bytes came where 5"):
        reader.ObjectReader("p", 5, lambda *_: b"ab").read()
