"""The jobs in pipelines/."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

pytestmark = pytest.mark.long

ROOT = Path(__file__).parent.parent


def output_of(script, *arguments, folder=ROOT):
    command = [sys.executable, str(ROOT / "pipelines" / script), *arguments]
    return subprocess.run(command, cwd=folder, stdout=subprocess.PIPE, text=True, check=True).stdout


def test_the_batch_job(tmp_path):
    ids = list(range(20_000))
    pq.write_table(pa.table({"id": [*ids, None], "n": [*ids, 5]}), tmp_path / "before")
    pq.write_table(pa.table({"id": [*ids[:-1], -1], "n": [*ids[:-1], 7]}), tmp_path / "after")
    flags = "--before before --after after --key id --delta n --output out --runner FnApiRunner"
    output_of("sample_changes.py", *flags.split(), folder=tmp_path)
    drawn = map(json.loads, (tmp_path / "out.jsonl").read_text().splitlines())
    assert {item["key"]: item["value"] for item in drawn} == {19_999: -19_999, -1: 7}
    assert json.loads((tmp_path / "out-bad.jsonl").read_text())["row"] == {"id": None, "n": 5}


def test_the_demo_prints_no_log_and_writes_a_report(tmp_path):
    command = [sys.executable, str(ROOT / "pipelines/baby_names.py")]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    output = done.stdout
    assert done.stderr == ""
    assert "Changes from 1987.csv" in (tmp_path / "build/demo/report.html").read_text()
    assert "38,422 names changed" in output
    assert "4,816,628" in output
    rows = re.findall(r"^\w+ +([+-][\d,.]+) +[\d.]+ +([+-][\d,]+) ", output, re.MULTILINE)
    assert len(rows) == 10
    for sampled, exact in rows:
        assert float(sampled.replace(",", "")) == pytest.approx(
            int(exact.replace(",", "")), rel=0.05
        )


def test_the_example_from_a_frame_to_a_plot(tmp_path):
    rows = [line.split() for line in output_of("frame_to_plot.py", folder=tmp_path).splitlines()]
    for _, _, lower, upper, _, exact in rows[-6:]:
        assert float(lower) <= float(exact) <= float(upper)
    assert (tmp_path / "delays.png").read_bytes().startswith(b"\x89PNG")
