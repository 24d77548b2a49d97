"""beam-lp monitor, with its sources and its files."""

import csv
import gzip
import json
import signal
import subprocess
import sys
from decimal import Decimal

import apache_beam as beam
import pytest

from beam_lp import (
    BadElement,
    Draw,
    Estimate,
    SampleResult,
    Status,
    WriteJsonLines,
)
from beam_lp.cli.commands import monitor
from beam_lp.cli.main import main
from beam_lp.files.request import Limits, Request
from beam_lp.io.drop_late import Dropped
from beam_lp.io.messages import read_message
from beam_lp.io.watched_folder import read_file
from beam_lp.reports import as_csv
from tests.helpers.files import write
from tests.helpers.pipelines import output_of


def lines_in(folder, prefix):
    paths = sorted(folder.glob(f"{prefix}-*.jsonl"))
    return [json.loads(line) for path in paths for line in path.read_text().splitlines()]


@pytest.mark.long
def test_the_planted_attack_raises_one_alert_and_is_named(capsys, tmp_path):
    flags = "--source traffic?ago=60&attack=20 --duration 40 --threshold 10000 --json"
    assert main(["monitor", *flags.split(), f"--output={tmp_path}/out"]) == 0
    records = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
    readings = [record for record in records if record["kind"] == "reading"]
    assert readings[-1]["updates"] == 50 * 2000
    (alert,) = [record for record in readings if record["alert"]]
    assert 28 * 2000 <= alert["updates"] <= 42 * 2000
    moves = [
        item["value"]
        for record in records
        if record["kind"] == "change"
        for item in record["heavy"]["items"]
        if item["key"] == "203.0.113.7"
    ]
    assert min(moves) < -3000 < 3000 < max(moves)
    written = lines_in(tmp_path, "out")
    assert len({line.pop("record_id") for line in written}) == len(records)
    assert sorted(map(str, written)) == sorted(map(str, records))


@pytest.mark.long
def test_counting_late_updates_changes_no_record(capsys):
    def records(*more):
        flags = "--source traffic?ago=60&rate=100 --duration 4 --every 1 --json"
        assert main(["monitor", *flags.split(), *more]) == 0
        lines = map(json.loads, capsys.readouterr().out.splitlines())
        return sorted((line["kind"], line.get("distance", line)["value"]) for line in lines)

    assert records("--max-delay", "0") == records() != []


def test_a_report_of_late_updates_in_each_form():
    record = monitor._dropped_record(Dropped(60.0, 120.0, 1234, 5000))
    assert monitor._as_text(record) == "00:02:00Z  1,234 too late for this change"
    assert as_csv.record_to_csv(record) == "dropped,60.0,120.0,5000,,,,,1234,,,,,"


@pytest.mark.long
def test_a_silent_change_has_no_updates_in_csv(capsys):
    flags = "--source traffic?ago=60&rate=100 --duration 4 --every 2 --silent-windows --csv"
    assert main(["monitor", *flags.split()]) == 0
    rows = csv.DictReader(capsys.readouterr().out.splitlines())
    changes = sorted((row["start"], row["updates"]) for row in rows if row["kind"] == "change")
    *others, last = [updates for _, updates in changes]
    assert (set(others), last) == ({""}, "0")


def test_written_samples_keep_their_payloads(tmp_path):
    draws = (Draw("a", 1, 0.0, 0, None, {"url": "/"}), Draw("b", 1, 0.0, 0, None))
    with beam.Pipeline("FnApiRunner") as pipeline:
        samples = pipeline | beam.Create([SampleResult(Status.OK, draws, replace=True)])
        _ = samples | WriteJsonLines(f"{tmp_path}/out")
    (line,) = lines_in(tmp_path, "out")
    assert line["replace"]
    assert [item.get("payload") for item in line["items"]] == [{"url": "/"}, None]


@pytest.mark.long
def test_a_watched_folder_prints_as_files_come_and_counts_each_once(tmp_path):
    (folder := tmp_path / "in").mkdir()
    (folder / "a.jsonl").write_text('{"who": {"id": "x\\u001b"}, "n": 1000}\n\nnot json\n')
    flags = f"--source {folder} --key who.id --delta n --every 1 --bad-rows {tmp_path}/bad"
    command = [sys.executable, "-m", "beam_lp.cli", "monitor", *flags.split()]
    # A shell starts a background job with Ctrl-C ignored, and the command would inherit that.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
    signal.signal(signal.SIGINT, before)
    with process:
        try:
            assert "of 1 updates" in process.stdout.readline()
            (folder / ".b").write_bytes(gzip.compress(b'{"who": {"id": "y"}, "n": 2.5}\r\n' * 2))
            (folder / ".b").rename(folder / "b.jsonl.gz")
            assert "of 3 updates" in next(line for line in process.stdout if "norm" in line)
            process.send_signal(signal.SIGINT)
            assert (process.wait(30), process.stderr.read()) == (130, "")
        finally:
            process.kill()
    assert [bad["element"] for bad in lines_in(tmp_path, "bad")] == ["not json"]


@pytest.mark.parametrize(
    ("record", "reason"),
    [
        (b"[1]", "not a JSON object"),
        (b'{"k": "a"}', "no field 'n'"),
        (b'{"k": [], "n": 1}', "is a list"),
        (b'{"k": "a", "n": "one"}', "not a number"),
        (b'{"k": "a", "n": NaN}', "not a number"),
        (b'{"k": "a", "n": 1e999999999999999999999}', "not a number"),
        (b'{"k": "a", "n": 1e30}', "63 bits"),
        (b'{"k": "a", "n": -1}', "negative"),
        (b'{"k": "\xff", "n": 1}', "not UTF-8"),
        (b"[" * 100_000, "not JSON"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_message_is_a_dead_letter(record, reason):
    (letter,) = read_message(record, Request(("k",), "n", limits=Limits("no deletions")))
    assert reason in letter.reason
    assert letter.element == record.decode("utf-8", "backslashreplace")


def test_a_message_has_the_key_that_a_file_would():
    message, request = b'{"a": {"b": 1.50}, "c": true, "n": 0.1}', Request(("a.b", "c"), "n")
    assert list(read_message(message, request)) == [(("1.50", "true"), Decimal("0.1"))]
    assert "over the limit" in next(read_message(message + b" " * 2**20, request)).reason


def test_a_bad_row_is_one_dead_letter_and_a_broken_file_another(tmp_path):
    request = Request(("key",), "n")
    with pytest.warns(UserWarning, match="no amount: 1"):
        bad, table = read_file(write(tmp_path / "a.csv", "key;n\n7;1,5\n8;x\n9;\n"), request)
    assert table.to_pylist() == [{"key": "7", "delta": 1.5}]
    assert bad == BadElement("8;x", f"{tmp_path}/a.csv: line 3, column 'n': 'x' is not a number")
    (broken,) = read_file(write(tmp_path / "b.gz", b"\x1f\x8b is not gzip"), request)
    assert "cannot be read" in broken.reason


def test_json_lines_are_strict_and_equal_bundles_are_both_kept(tmp_path):
    elements = [("group", Estimate(float("nan"), 0, float("inf"), 0)), BadElement(b"\0", "why")]
    for _ in range(2):
        output_of(elements, WriteJsonLines(str(tmp_path / "new/out"), ids=False) | beam.Map(print))
    assert lines_in(tmp_path / "new", "out") == 2 * [
        ["group", {"value": None, "lower": 0, "upper": None, "confidence": 0}],
        {"element": "b'\\x00'", "reason": "why"},
    ]
    assert len(list((tmp_path / "new").iterdir())) == 2


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--source kafka://localhost:1/topic", "give --runner"),
        ("--source pubsub://projects/p/subscriptions/s", "only with --runner=DataflowRunner"),
        ("--max-delay 5", "--max-delay is for Kafka or Pub/Sub"),
        ("--max-delay -1", "--max-delay must be"),
        ("--source nowhere", "there is no folder 'nowhere'"),
        ("--source traffic?speed=1", "no option 'speed'; it has rate"),
        ("--source traffic?rate=many", "rate must be"),
        ("--every 0", "every must be"),
    ],
)
def test_errors(flags, message, capsys):
    assert main(["monitor", *flags.split()]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.long
def test_bad_rows_name_their_flag_and_are_counted_in_the_report(command, tmp_path):
    files = {"in/a.csv": "key,n\na,-1\nb,-2\nc,3\n", "in/b.csv": "other,m\na,1\n"}
    status, _, errors = command("monitor --source in --delta n --duration 2 --report m.html", files)
    assert (status, errors.count("--deletions allows that")) == (0, 2)
    assert "left out</dt><dd>3</dd>" in (tmp_path / "m.html").read_text()


def test_a_folder_without_its_flag_is_pointed_to_it(command):
    status, _, errors = command("monitor incoming --key account")
    assert (status, "with --source" in errors) == (2, True)


@pytest.mark.long
def test_columns_without_a_source_get_a_note(command):
    assert "made-up traffic" in command("monitor --key account --duration 1")[2]
