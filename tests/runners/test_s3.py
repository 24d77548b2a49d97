"""The command and the transforms on a real S3 server, checked against the same on local files."""

import gzip
import io
import json
import os
import subprocess
import sys
import threading
from pathlib import Path
from unittest import mock

import apache_beam as beam
import botocore.loaders
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from apache_beam.io.filesystems import FileSystems
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.options.value_provider import RuntimeValueProvider

from beam_lp import DiffSketch, ReadSketches, WriteJsonLines, WriteSketches
from beam_lp.files import paths
from beam_lp.files.request import Request
from beam_lp.io import watched_folder
from tests.helpers.files import write
from tests.helpers.sketches import filled
from tests.runners import engines, s3
from tests.runners.s3 import fault

COLUMNS = "--key k --delta n"


def parquet(table, **options):
    pq.write_table(table, file := io.BytesIO(), **options)
    return file.getvalue()


FILES = {
    "in/top.csv": b"k,n\nbolt,3\nnut,5\n",
    "in/x[1].csv": b"k,n\nwasher,2\n",
    "in/x1.csv": b"k,n\nscrew,4\n",
    "in/empty.csv": b"",
    "in/day=1/a b+c.csv.gz": gzip.compress(b"k,n\nbolt,-1\n"),
    "in/day=2/b.jsonl": b'{"k": "nut", "n": 2.5}\n',
    "in/day=2/c.parquet": parquet(pa.table({"k": ["pin", "nut"], "n": [7, 1]})),
    "in/_old/d.csv": b"k,n\nhidden,9\n",
}


@pytest.fixture(scope="module")
def port(tmp_path_factory):
    with s3.server(tmp_path_factory.mktemp("s3")) as port:
        yield port


@pytest.fixture
def bucket(port, tmp_path, monkeypatch):
    """It holds FILES, and so does the folder `local`. No pipeline has set any options yet."""
    monkeypatch.setattr(FileSystems, "_pipeline_options", None)
    monkeypatch.setattr(RuntimeValueProvider, "runtime_options", None)
    monkeypatch.setattr(botocore.loaders.Loader, "CUSTOMER_DATA_PATH", str(tmp_path))  # ~/.aws
    with mock.patch.dict(os.environ, s3.environment(port, tmp_path), clear=True):
        bucket = s3.Bucket(port)
        for name, content in FILES.items():
            bucket[name] = content
            write(tmp_path / "local" / name, content)
        yield bucket
        assert bucket.unfinished_uploads() == []


@pytest.fixture
def both(bucket, command):
    """Runs the command with @ as the bucket and as the folder. Gives what both must give."""

    def run_in(root, words):
        status, *texts = command(words.replace("@", root))
        return status, *[text.replace(root, "@") for text in texts]

    def both(words):
        result = run_in(bucket.url, words)
        assert result == run_in("local", words)
        return result

    return both


def sketch_of(*updates):
    return filled(DiffSketch(), list(updates))


@pytest.mark.parametrize(
    "pattern",
    ["@", "@/", "@/in/top.csv", "@/in/**/*.csv", "@/in/day=*", "@/in/x[1].csv", "@/*/x?.*"],
)
def test_a_pattern_reads_the_same_files(pattern, both):
    status, output, _ = both(f"sample {pattern} {COLUMNS} --json")
    assert (status, bool(json.loads(output)["items"])) == (0, True)


def test_sketches_are_written_merged_shown_and_compared(both, bucket):
    for day in (1, 2):
        assert both(f"sketch @/in/day={day} {COLUMNS} -o @/out/{day}.blp")[0] == 0
    assert both("merge @/out/*.blp -o @/sum.blp")[0] == 0
    assert both("merge @/sum.blp @/out/1.blp --minus @/out/1.blp -o @/sum.blp")[0] == 0
    assert bucket["sum.blp"] == Path("local/sum.blp").read_bytes()
    assert "pin" in both("show @/sum.blp")[1]
    assert both("diff @/sum.blp @/in/day=*")[0] == 0
    assert both(f"diff @/in/top.csv @/in/day=2 {COLUMNS} --report @/page.html")[0] == 1
    assert bucket["page.html"].startswith(Path("local/page.html").read_bytes()[:100])
    assert set(bucket.names()) - set(FILES) == {"out/1.blp", "out/2.blp", "page.html", "sum.blp"}


def test_a_new_process_needs_only_the_environment(bucket):
    bucket["a.blp"] = sketch_of(("bolt", 3)).to_bytes()
    words = ["merge", *[f"{bucket.url}/a.blp"] * 2, "-o", f"{bucket.url}/b.blp"]
    subprocess.run([sys.executable, "-m", "beam_lp.cli", *words], check=True)
    assert bucket["b.blp"] == sketch_of(("bolt", 6)).to_bytes()


def test_bad_rows_and_temporary_files(both, bucket):
    flags = f"{COLUMNS} --bad-rows @/bad --temp_location=@"
    assert (both(f"norm @/in/top.csv {flags}")[0], bucket["bad"]) == (0, b"")
    bucket["z.csv"] = Path(write(Path("local/z.csv"), "k,n\na,1\nb,?\n")).read_bytes()
    assert (both(f"norm @/z.csv {flags}")[0], json.loads(bucket["bad"])["line"]) == (0, 3)
    assert both(f"norm @/z.csv {COLUMNS} --temp_location=@/tmp")[0] == 2
    assert set(bucket.names()) - set(FILES) == {"bad", "z.csv"}


def test_a_failed_upload_is_aborted_and_the_old_object_stays(bucket):
    bucket.fail(fault("PUT .*partNumber=2", 403))
    with pytest.raises(PermissionError), paths.replacing(f"{bucket.url}/in/top.csv") as file:
        file.write(bytes(9 << 20))
    assert (bucket["in/top.csv"], bucket.names()) == (FILES["in/top.csv"], sorted(FILES))


def test_errors_name_the_path(bucket, command):
    assert "no.csv: there is no such file" in command(f"norm {bucket.url}/no.csv")[2]
    assert "s3://missing: An error occurred (NoSuchBucket)" in command("norm s3://missing")[2]
    assert "give a file's name" in command(f"sketch local/in/top.csv -o {bucket.url}")[2]
    bucket.fail(fault("HEAD .*top.csv", 503))
    assert "top.csv: the service is not available" in command(f"norm {bucket.url}/in/t*")[2]


def test_a_download_that_ends_early_is_repeated(bucket):
    bucket.fail(fault("GET .*top.csv", "cut", times=2))
    with paths.open_to_read(f"{bucket.url}/in/top.csv") as file:
        assert file.read() == FILES["in/top.csv"]


def test_two_versions_of_an_object_are_not_mixed(bucket):
    with paths.open_to_read(f"{bucket.url}/in/top.csv") as file:
        file.read(4)
        bucket["in/top.csv"] = FILES["in/top.csv"].upper()
        with pytest.raises(OSError, match="replaced while it was being read"):
            file.read()


def test_parquet_costs_its_wanted_columns_and_a_sketch_its_size(both, bucket):
    random, rows = np.random.default_rng(0), 1_400_000
    columns = {"k": random.integers(0, 50_000, rows), "n": random.integers(0, 100, rows)}
    table = pa.table(columns | {name: random.random(rows) for name in "abc"})
    bucket["t"] = data = parquet(table, row_group_size=300_000)
    write(Path("local/t"), data)
    wanted = len(parquet(table.select(["k", "n"]), row_group_size=300_000))
    bucket.served()
    assert both(f"sketch @/t {COLUMNS} -o @/t.blp")[0] == 0
    assert bucket.served()["bytes"] < 1.1 * wanted < len(data) / 7
    assert both("show @/t.blp")[0] == 0
    assert bucket.served()["bytes"] == len(bucket["t.blp"])
    assert bucket["t.blp"] == Path("local/t.blp").read_bytes()


def last_reading(lines):
    readings = [record for record in map(json.loads, lines) if record["kind"] == "reading"]
    return max(readings, key=lambda reading: reading["updates"])


def test_a_watched_bucket_with_faults_counts_what_a_folder_does(bucket, command, monkeypatch):
    monkeypatch.setattr(watched_folder, "_WAITS", (0, 0), raising=False)
    flags = f"{COLUMNS} --deletions --every 1 --json"
    late = write(Path("local/in/late.csv"), "k,n\nlate,11\n")
    local = last_reading(command(f"monitor --source local/in {flags} --duration 2")[1].splitlines())

    bucket["in/secret.csv"] = b"k,n\nsecret,1\n"
    bucket.fail(
        fault("HEAD .*secret", 403),
        fault("GET .*top.csv", 503, times=2),
        fault("prefix=in(/|%2F)(&|$)", 503, times=1),
    )
    arrival = threading.Timer(2.5, bucket.__setitem__, ["in/late.csv", Path(late).read_bytes()])
    arrival.start()
    flags += f" --duration 7 --output {bucket.url}/out/r --bad-rows {bucket.url}/bad/r"
    with pytest.warns(UserWarning, match="can be listed again"):
        status, output, _ = command(f"monitor --source {bucket.url}/in {flags}")
    arrival.join()

    def lines_in(folder):
        names = [name for name in bucket.names() if name.startswith(folder)]
        return b"".join(bucket[name] for name in names).splitlines()

    assert status == 0
    for reading in (last_reading(output.splitlines()), last_reading(lines_in("out/"))):
        assert (reading["updates"], reading["value"]) == (local["updates"], local["value"])
    bad = [json.loads(line) for line in lines_in("bad/")]
    assert [item["element"] for item in bad] == [f"{bucket.url}/in/secret.csv"]


def test_a_service_that_stays_down_makes_a_bad_element(bucket, monkeypatch):
    monkeypatch.setattr(watched_folder, "_WAITS", (0,), raising=False)
    bucket.fail(fault("GET .*top.csv", "cut"))
    (bad,) = watched_folder.read_file(f"{bucket.url}/in/top.csv", Request())
    assert "the service is not available" in bad.reason


def test_transforms_read_and_write(bucket):
    bucket["s/a.blp"], bucket["s/b.blp"] = (sketch_of((key, 1)).to_bytes() for key in "ab")
    with beam.Pipeline("FnApiRunner", PipelineOptions([])) as pipeline:
        sketches = pipeline | ReadSketches(f"{bucket.url}/s")
        _ = sketches | WriteSketches.Globally(f"{bucket.url}/sum.blp") | WriteJsonLines(bucket.url)
    assert bucket["sum.blp"] == sketch_of(("a", 1), ("b", 1)).to_bytes()
    (name,) = [name for name in bucket.names() if name.endswith(".jsonl") and name not in FILES]
    assert b"sum.blp" in bucket[name]


def test_worker_processes_use_the_endpoint_of_the_flag(bucket, command, monkeypatch):
    """A worker that ignored the flag would ask the same server for a bucket that it lacks."""
    expected = command(f"sample local/in/top.csv {COLUMNS}")
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"{bucket.endpoint}/wrong")
    flags = f"--s3_endpoint_url={bucket.endpoint} --direct_running_mode=multi_processing"
    assert command(f"sample {bucket.url}/in/top.csv {COLUMNS} {flags} --direct_num_workers=1")[
        :2
    ] == (0, expected[1])


@pytest.mark.parametrize("runner", ["a job server", "PrismRunner", "DirectRunner"])
def test_workers_on_this_machine_need_no_temp_location(runner, bucket, command, request):
    if runner == "a job server":
        flags = engines.flags_for(request.getfixturevalue("prism"))
    else:
        flags = [f"--runner={runner}", f"--prism_location={engines.PRISM}"]
    expected = command(f"sample local/in/top.csv {COLUMNS}")
    found = command(["sample", f"{bucket.url}/in/top.csv", *COLUMNS.split(), *flags])
    assert found[:2] == (0, expected[1])
