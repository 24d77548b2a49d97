"""beam-lp monitor, with its sources and its files."""

import gzip
import json
import signal
import subprocess
import sys

import apache_beam as beam
import pytest

from beam_lp import BadElement, Estimate, WriteJsonLines
from beam_lp.cli.main import main
from beam_lp.io import events
from tests.beam_support import output_of


def lines_in(folder, prefix):
    paths = sorted(folder.glob(f"{prefix}-*.jsonl"))
    return [json.loads(line) for path in paths for line in path.read_text().splitlines()]


def test_the_planted_attack_raises_one_alert_and_is_named(capsys, tmp_path):
    flags = "--source traffic?ago=60&attack=20 --duration 40 --threshold 10000 --json"
    assert main(["monitor", *flags.split(), f"--output={tmp_path}/out"]) == 0
    records = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
    readings = [own for own in records if own["kind"] == "reading"]
    assert readings[-1]["updates"] == 50 * 2000
    (alert,) = [own for own in readings if own["alert"]]
    assert 28 * 2000 <= alert["updates"] <= 42 * 2000
    moves = [
        item["value"]
        for own in records
        if own["kind"] == "change"
        for item in own["keys"]["items"]
        if item["key"] == "203.0.113.7"
    ]
    assert min(moves) < -3000 < 3000 < max(moves)
    assert sorted(map(str, lines_in(tmp_path, "out"))) == sorted(map(str, records))


def test_a_watched_folder_prints_as_files_come_and_counts_each_once(tmp_path):
    (folder := tmp_path / "in").mkdir()
    (folder / "a.jsonl").write_text('{"who": {"id": "x\\u001b"}, "n": 1000}\n\nnot json\n')
    flags = f"--source {folder} --key who.id --delta n --every 1 --dead-letters {tmp_path}/bad"
    command = [sys.executable, "-m", "beam_lp.cli", "monitor", *flags.split()]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            assert "of 1 updates" in process.stdout.readline()
            (folder / ".b").write_bytes(gzip.compress(b'{"who": {"id": "y"}, "n": 2.5}\r\n' * 2))
            (folder / ".b").rename(folder / "b.jsonl.gz")
            assert "of 3 updates" in next(line for line in process.stdout if "norm" in line)
            process.send_signal(signal.SIGINT)
            assert (process.wait(30), process.stderr.read()) == (130, "")
        finally:
            process.kill()
    assert [own["element"] for own in lines_in(tmp_path, "bad")] == ["not json"]


@pytest.mark.parametrize(
    ("record", "reason"),
    [
        (b"[1]", "no field 'k'"),
        (b'{"k": "a"}', "no field 'n'"),
        (b'{"k": 1.5, "n": 1}', "a key must be"),
        (b'{"k": "a", "n": "1"}', "a delta must be"),
        (b'{"k": "a", "n": NaN}', "a delta must be"),
        (b'{"k": "a", "n": 1e999999999999999999999}', "not JSON"),
        (b'{"k": "a", "n": 1e30}', "63 bits"),
        (b'{"k": "a", "n": -1}', "negative"),
        (b'{"k": "\xff", "n": 1}', "not JSON"),
        (b"[" * 100_000, "not JSON"),
    ],
    ids=lambda own: str(own)[:30],
)
def test_a_bad_record_is_a_dead_letter(record, reason):
    (letter,) = events._Parse("k", "n", False, 6).process(record)
    assert reason in letter.value.reason
    assert letter.value.element == record.decode("utf-8", "backslashreplace")


def test_a_huge_line_is_one_dead_letter_and_a_broken_file_another(tmp_path):
    good, parse = b'{"key": 7}', events._Parse("key", None, True, 6)
    (tmp_path / "a").write_bytes(b"\xef\xbb\xbf" + good + b"\n" + b"x" * 5_000_000 + b"\n" + good)
    (tmp_path / "b.gz").write_bytes(b"not gzip")
    records = [own for name in ("a", "b.gz") for own in events._lines(str(tmp_path / name))]
    first, huge, last, broken = [own for record in records for own in parse.process(record)]
    assert first == last == (7, 1)
    assert "over the limit" in huge.value.reason
    assert "cannot be read" in broken.value.reason


def test_json_lines_are_strict_and_a_repeated_bundle_replaces_its_file(tmp_path):
    elements = [("group", Estimate(float("nan"), 0, float("inf"), 0)), BadElement(b"\0", "why")]
    for _ in range(2):
        output_of(elements, WriteJsonLines(str(tmp_path / "new/out")) | beam.Map(print))
    assert lines_in(tmp_path / "new", "out") == [
        ["group", {"value": None, "lower": 0, "upper": None, "confidence": 0}],
        {"element": "b'\\x00'", "reason": "why"},
    ]
    assert len(list((tmp_path / "new").iterdir())) == 1


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--source kafka://localhost:1/topic", "give --runner"),
        ("--source nowhere", "there is no folder 'nowhere'"),
        ("--source traffic?speed=1", "no option 'speed'; it has rate"),
        ("--source traffic?rate=many", "rate must be"),
        ("--every 0", "every must be"),
    ],
)
def test_errors(flags, message, capsys):
    assert main(["monitor", *flags.split()]) == 2
    assert message in capsys.readouterr().err
