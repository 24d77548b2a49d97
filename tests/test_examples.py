"""The jobs in pipelines/, and the Python examples in the docs."""

import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from beam_lp.cli.arguments import parser

ROOT = Path(__file__).parent.parent
MANUAL = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
PAGES = [page for page in MANUAL if "```python" in page.read_text()]


def output_of(script, *arguments, folder=ROOT):
    command = [sys.executable, str(ROOT / "pipelines" / script), *arguments]
    return subprocess.run(command, cwd=folder, stdout=subprocess.PIPE, text=True, check=True).stdout


def test_the_links_in_the_docs_lead_somewhere():
    def anchors(page):
        heads = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
        return [re.sub(r"[^\w -]", "", head.lower()).replace(" ", "-") for head in heads]

    for page in MANUAL:
        for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            assert target.exists(), (page.name, path)
            assert not anchor or anchor in anchors(target), (page.name, path, anchor)


def test_the_table_of_papers_names_real_code_and_tests():
    rows = re.findall(r"`(\S+\.py)` \| `(\S+)::(\w+)`", (ROOT / "docs/papers.md").read_text())
    assert rows
    for code, file, test in rows:
        assert (ROOT / "beam_lp" / code).exists()
        assert f"def {test}(" in (ROOT / "tests" / file).read_text()


def test_the_commands_in_the_docs_have_real_options():
    blocks = re.findall(r"```sh\n(.*?)```", "".join(map(Path.read_text, MANUAL)), re.DOTALL)
    commands = re.findall(r"beam-lp (.*)", "".join(blocks))
    assert commands
    for words in [shlex.split(command, comments=True) for command in commands]:
        assert parser().parse_args(words).command == words[0]


def test_the_batch_job(tmp_path):
    ids = list(range(20_000))
    pq.write_table(pa.table({"id": [*ids, None], "n": [*ids, 5]}), tmp_path / "before")
    pq.write_table(pa.table({"id": [*ids[:-1], -1], "n": [*ids[:-1], 7]}), tmp_path / "after")
    flags = "--before before --after after --key id --delta n --output out --runner FnApiRunner"
    output_of("sample_changes.py", *flags.split(), folder=tmp_path)
    drawn = map(json.loads, (tmp_path / "out.jsonl").read_text().splitlines())
    assert {item["key"]: item["value"] for item in drawn} == {19_999: -19_999, -1: 7}
    assert json.loads((tmp_path / "out-bad.jsonl").read_text())["row"] == {"id": None, "n": 5}


def test_the_demo():
    output = output_of("baby_names.py")
    assert "38,422 names changed" in output
    assert "4,816,628" in output
    rows = re.findall(r"^\w+ +([+-][\d,.]+) +[\d.]+ +([+-][\d,]+) ", output, re.MULTILINE)
    assert len(rows) == 20
    for sampled, exact in rows:
        assert float(sampled.replace(",", "")) == pytest.approx(
            int(exact.replace(",", "")), rel=0.05
        )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_in_the_docs(page, capsys):
    """A page's examples run in order, and print what their `# prints:` comments say."""
    code = "\n".join(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL))
    exec(compile(code, str(page), "exec"), {"__name__": "example"})
    assert capsys.readouterr().out.splitlines() == re.findall(r"# prints: (.*)", code)


def test_the_example_from_a_frame_to_a_plot(tmp_path):
    rows = [line.split() for line in output_of("frame_to_plot.py", folder=tmp_path).splitlines()]
    for _, _, lower, upper, _, exact in rows[-6:]:
        assert float(lower) <= float(exact) <= float(upper)
    assert (tmp_path / "delays.png").read_bytes().startswith(b"\x89PNG")
