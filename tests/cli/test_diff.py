"""beam-lp diff, sketch, merge and show."""

import io
import json
import subprocess
import sys
from pathlib import Path
from unittest.mock import Mock

import pyarrow as pa
import pytest

from beam_lp import DiffSketch, HeavyHitterSketch, InsertionLpSampler, from_bytes
from beam_lp.cli import stored_sketches
from beam_lp.cli.arguments import SKETCH_TYPES
from beam_lp.reports.as_json import to_json
from tests.helpers.bucket import Bucket
from tests.helpers.files import changes
from tests.helpers.sketches import filled

pytestmark = pytest.mark.long

BEFORE = [(f"{n:05}", n % 97 + 0.25) for n in range(20_000)]
AFTER = [*BEFORE[2:], ("00001", 1.5), ("new", -7)]
CHANGES = {"new": -7, "00000": -0.25, "00001": 0.25}
COLUMNS = "--key id --delta n"
LONG = "y" * 300


def as_csv(updates):
    return "id,n\n" + "".join(f"{key},{delta}\n" for key, delta in updates)


@pytest.fixture
def lp(command):
    Path("before.csv").write_text(as_csv(BEFORE))
    Path("after.jsonl").write_text("\n".join(json.dumps({"n": n, "id": key}) for key, n in AFTER))
    return command


def test_data_and_stored_sketches_give_one_answer(lp):
    assert lp(f"sketch before.csv {COLUMNS} -o before.blp") == (0, "", "")
    lp(f"sketch after.jsonl {COLUMNS} -o after.blp")
    assert from_bytes(Path("before.blp").read_bytes()) == filled(DiffSketch(), BEFORE)
    answers = {
        lp(f"diff before.{old} after.{new} {COLUMNS} --json")
        for old in ("csv", "blp")
        for new in ("jsonl", "blp")
    }
    ((status, output, notes),) = answers
    assert (status, changes(output), notes) == (1, CHANGES, "")
    result = json.loads(output)
    assert list(result)[:5] == ["differing", "l1", "l2", "complete", "changes"]
    assert result["l1"] == {"value": 7.5, "lower": 7.5, "upper": 7.5, "confidence": 1}
    assert lp("diff before.blp before.blp") == (0, "Nothing differs.\n", "")


def test_a_stored_sketch_is_loaded_once(lp, monkeypatch):
    lp(f"sketch before.csv {COLUMNS} --capacity 10 -o before.blp")
    monkeypatch.setattr(stored_sketches, "load", load := Mock(wraps=stored_sketches.load))
    assert changes(lp("diff before.blp after.jsonl --json")[1]) == CHANGES
    assert load.call_count == 1


def test_the_text(lp):
    lines = lp(f"diff before.csv after.jsonl {COLUMNS}")[1].splitlines()
    assert lines[0].split() == ["keys", "that", "differ", "3", "(exact)"]
    assert [line.split() for line in lines[5:7]] == [["id", "change"], ["new", "-7"]]
    output = lp(f"diff before.csv empty.csv {COLUMNS} --capacity 10", {"empty.csv": "id,n\nz,9e6"})[
        1
    ]
    assert "with 95% confidence" in output
    assert output.index("The largest changes") < output.index("\nz ") < output.index("A uniform")


def test_whole_rows_match_by_column_name_and_long_ones_are_named(lp):
    files = {
        "a.csv": f"id,note\n1,{LONG}\n2,\n3,c\n3,c\n",
        "b.parquet": pa.table({"NOTE": [None, "c", LONG + "!"], "id": [2, 3, 1]}),
    }
    expected = {("1", LONG): -1, ("1", LONG + "!"): 1, ("3", "c"): -1}
    assert changes(lp("diff a.csv b.parquet --json", files)[1]) == expected
    lp("sketch a.csv -o a.blp")
    _, output, notes = lp("diff a.blp c.csv --json", {"c.csv": f"id,note\n2,\n9,{LONG}\n"})
    assert changes(output) == {None: -1, ("9", LONG): 1, ("3", "c"): -2}
    assert "--max-key-bytes" in notes


def test_columns_whose_names_differ_in_case_are_told_apart(lp):
    assert lp("diff a.csv b.csv", {"a.csv": "id,ID\na,b\n", "b.csv": "ID,id\nb,a\n"})[0] == 0


def test_a_list_that_is_not_whole_says_so(lp):
    line, files = f"diff none.csv before.csv {COLUMNS} --csv", {"none.csv": "id,n\n"}
    assert "only some of about" in lp(line, files)[2]
    assert lp(f"diff before.csv after.jsonl {COLUMNS} --csv")[2] == ""


def test_standard_input_and_a_stored_sketchs_own_parameters(lp, monkeypatch):
    lp(f"sketch before.csv {COLUMNS} -o a.blp --seed 5 --decimals 2 --capacity 50")
    data = as_csv([*AFTER, (LONG, 1)]).encode()
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))
    assert changes(lp(f"diff a.blp - {COLUMNS} --json")[1]) == CHANGES | {LONG: 1}


def test_merge_adds_and_subtracts_also_in_place(lp):
    parts = {"days/1.csv": as_csv(BEFORE[:9000]), "days/2/x.csv": as_csv(BEFORE[9000:])}
    lp(f"sketch days {COLUMNS} -o all.blp --type heavy -p 2", parts | {"days/_SUCCESS": "x"})
    for number, name in enumerate(parts):
        lp(f"sketch {name} {COLUMNS} -o parts/{number}.blp --like all.blp")
    assert lp("merge parts -o sum.blp") == (0, "", "")
    assert Path("sum.blp").read_bytes() == Path("all.blp").read_bytes()
    lp("merge sum.blp --minus parts/0.blp -o sum.blp")
    assert from_bytes(Path("sum.blp").read_bytes()) == filled(
        HeavyHitterSketch(2, 0.01), BEFORE[9000:]
    )


@pytest.mark.parametrize("kind", SKETCH_TYPES)
def test_each_type_is_stored_and_shown(lp, kind):
    rare = " --failure 1e-6" if kind in ("perfect", "precision") else ""  # By default 5% fail.
    lp(f"sketch a.csv {COLUMNS} --type {kind} -o a.blp{rare}", {"a.csv": "id,n\nx,3\ny,4\n"})
    status, output, _ = lp("show a.blp")
    assert (status, output.partition("(")[0]) == (0, SKETCH_TYPES[kind])
    assert len(lp("show a.blp --csv")[1].splitlines()) >= 2


@pytest.mark.parametrize(("kind", "name"), [("sample", "L0Sampler"), ("norm", "DistinctSketch")])
def test_p_may_be_0_as_for_the_command_of_that_name(lp, kind, name):
    lp(f"sketch a.csv {COLUMNS} --type {kind} -p 0 -o a.blp", {"a.csv": "id,n\nx,3\n"})
    assert lp("show a.blp")[1].startswith(name)


def test_show_does_not_load_beam(tmp_path):
    sketch = filled(DiffSketch(), CHANGES.items())
    (path := tmp_path / "a.blp").write_bytes(sketch.to_bytes())
    script = "import sys, beam_lp.cli.main as m; m.main(); sys.exit('apache_beam' in sys.modules)"
    output = subprocess.check_output([sys.executable, "-c", script, "show", path, "--json"])
    expected = {"sketch": "DiffSketch", "parameters": dict(sketch.parameters)}
    assert json.loads(output) == expected | {"result": to_json(sketch.result())}


def test_every_path_may_be_in_a_bucket(lp, monkeypatch):
    monkeypatch.setattr(
        Bucket, "objects", {"bucket://b/in/a.csv": as_csv(BEFORE).encode() + b"z,?"}
    )
    flags = f"{COLUMNS} --temp_location=bucket://b/tmp --bad-rows bucket://b/bad"
    assert lp(f"sketch bucket://b/in {flags} -o bucket://b/a.blp")[0] == 0
    lp("merge bucket://b/*.blp -o bucket://b/c.blp")
    assert changes(lp(f"diff bucket://b/c.blp after.jsonl {COLUMNS} --json")[1]) == CHANGES
    assert sorted(path[11:] for path in Bucket.objects) == ["a.blp", "bad", "c.blp", "in/a.csv"]
    assert json.loads(Bucket.objects["bucket://b/bad"])["line"] == 20_002


STORED = {
    "a.blp": filled(DiffSketch(10), [("x", 1)]).to_bytes(),
    "seeded.blp": DiffSketch(10, seed=1).to_bytes(),
    "heavy.blp": HeavyHitterSketch(1, 0.1).to_bytes(),
    "insertion.blp": InsertionLpSampler(1, 1).to_bytes(),
    "cut.blp": DiffSketch(10).to_bytes()[:-1],
    "other.csv": "id,x\n",
    "plain.txt": "id,n\n",
}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (
            "diff a.blp seeded.blp",
            "seeded.blp and a.blp: cannot combine sketches that differ in --seed",
        ),
        ("diff a.blp before.csv", "the data has keys of 2 columns, and a.blp has keys of 1 column"),
        ("diff a.blp before.csv --key id --capacity 9", "--capacity is 9, and a.blp has 10"),
        ("diff heavy.blp heavy.blp", "use merge --minus"),
        ("diff cut.blp a.blp", "cut.blp: the sketch is damaged"),
        ("sketch before.csv other.csv -o x", "other.csv: it has the columns 'id', 'x', and an"),
        ("diff plain.txt before.csv", "plain.txt would be read as plain lines"),
        ("diff . before.csv", "matches one kind"),
        ("diff before.csv none.csv", "none.csv: there is no such file"),
        ("diff before.csv before.csv --max-key-bytes -1", "--max-key-bytes must be"),
        ("sketch before.csv -o before.csv", "would replace a file that this command uses"),
        ("sketch -o before.csv after.jsonl", "before.csv: it exists and is no sketch"),
        ("merge a.blp -o before.csv", "before.csv: it exists and is no sketch"),
        ("diff before.csv other.csv plain.txt", "put that in quotes"),
        ("sketch before.csv -o .", "not a folder's"),
        ("sketch before.csv -o a.blp --type norm -k 3", "-k does not apply to this type of sketch"),
        ("sketch before.csv --key id --delta id -o before.csv/x", "before.csv/x: "),
        (
            "sketch after.jsonl --key n --delta id -o a.blp",
            "line 20,000, column 'id': 'new' is not",
        ),
        ("merge a.blp heavy.blp -o a.blp", "the classes differ"),
        ("merge insertion.blp --minus insertion.blp -o a.blp", "cannot be subtracted"),
        ("show before.csv", "not a stored sketch"),
        ("sample a.blp", "it is a stored sketch"),
    ],
)
def test_a_mistake_gets_one_line_and_changes_no_file(lp, line, message):
    status, output, errors = lp(line, STORED)
    assert (status, output, errors.count("\n")) == (2, "", 1)
    assert message in errors
    assert Path("a.blp").read_bytes() == STORED["a.blp"]
    assert Path("before.csv").read_text() == as_csv(BEFORE)
