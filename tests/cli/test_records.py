"""A sketch stored by the command records how its input was read."""

import json
import shutil
from pathlib import Path

import pyarrow as pa
import pytest

from beam_lp import DiffSketch, from_bytes
from beam_lp.core import envelope
from tests.golden_kept import FOLDER
from tests.helpers.files import changes

TABLE = "item,qty,cost\nbolt,5,1\nnut,7,2\n"


@pytest.fixture
def lp(command):
    def lp(words, files=None):
        is_new = words.startswith("sketch") and "--like" not in words
        return command(f"{words} --capacity 10" if is_new else words, files)

    return lp


@pytest.mark.long
@pytest.mark.parametrize(
    ("flags", "name", "before", "after", "expected"),
    [
        ("--key item --delta qty", "t.csv", TABLE, "qty,ITEM\n5,bolt\n8,nut\n", {"nut": 1}),
        ("--key 1 --delta 2", "t.csv", TABLE, "qty,item\n5,bolt\n8,nut\n", {"nut": 1}),
        ("", "t.csv", "a,b\nx,y\n", "b,a\ny,x\nx,y\n", {("y", "x"): 1}),
        ("--key 1 --no-header", "t.csv", "a\nb\n", "c\nb\n", {"a": -1, "c": 1}),
        (
            "--key k --delta n --decimal-mark ,",
            "t.tsv",
            "k\tn\na\t1,234\n",
            "k\tn\na\t2,234\n",
            {"a": 1},
        ),
        ("--key item --skip-lines 1", "t.csv", f"May\n{TABLE}", "item\nbolt\n", {"nut": -1}),
        ("--key k --delta n --decimal-mark ,", "t.csv", "k;n\na;1,5\n", "k,n\na,2.500\n", {"a": 1}),
        ("--words", "t.txt", "a b\n", "b\na c\n", {"c": 1}),
        ("--format lines", "t.csv", "a,b\n", "a,b\nc\n", {"c": 1}),
        ("--key k --clean-keys", "t.csv", "k\n a\n", "k\na \nb\n", {"b": 1}),
    ],
)
def test_diff_needs_no_flags(lp, flags, name, before, after, expected):
    lp(f"sketch {name} {flags} -o t.blp", {name: before})
    assert lp(f"diff t.blp {name}")[0] == 0
    assert changes(lp(f"diff t.blp {name} --json", {name: after})[1]) == expected
    lp(f"sketch {name} --like t.blp -o later.blp")
    assert changes(lp("diff t.blp later.blp --json")[1]) == expected


@pytest.mark.long
@pytest.mark.parametrize(
    ("stored_with", "flags"),
    [
        ("--key item --delta qty", "--key cost"),
        ("--key item --delta qty", "--key item,cost"),
        ("--key item --delta qty", "--delta cost"),
        ("--key item --delta qty", "--key 3 --delta 2"),
        ("--key item --delta qty", "--clean-keys"),
        ("--key item", "--delta qty"),
        ("", "--key item"),
        ("--key item,qty", "--key qty,item"),
    ],
)
def test_flags_that_conflict_are_refused(lp, stored_with, flags):
    lp(f"sketch t.csv {stored_with} -o t.blp", {"t.csv": TABLE})
    for other in ["t.csv"] if "3" in flags else ["t.csv", "t.blp"]:
        status, output, errors = lp(f"diff t.blp {other} {flags}")
        assert (status, output, "t.blp was made with" in errors) == (2, "", True)
    assert "(--force)" in lp(f"diff t.blp t.csv {flags} --force")[1]


@pytest.mark.long
def test_flags_that_agree_are_taken_and_so_is_a_renamed_column(lp):
    lp("sketch t.csv --key item --delta qty -o t.blp", {"t.csv": TABLE})
    for flags in ("--key item", "--key ITEM --delta 2", "--delta qty"):
        assert lp(f"diff t.csv t.blp {flags}")[::2] == (0, "")
    status, _, notes = lp("diff t.blp u.csv --key part", {"u.csv": "part,qty\nbolt,5\nnut,7\n"})
    assert (status, "the key 'part'" in notes) == (0, True)


@pytest.mark.long
def test_sketches_of_other_keys_are_not_combined(lp):
    for name, flags in {
        "a": "item --delta qty",
        "b": "cost --delta qty",
        "c": "item --delta cost",
    }.items():
        lp(f"sketch t.csv --key {flags} -o {name}.blp", {"t.csv": TABLE})
    assert lp("diff a.blp b.blp")[0] == lp("merge a.blp b.blp -o sum.blp")[0] == 2
    assert lp("merge a.blp b.blp -o sum.blp --force")[0] == 0
    assert "(--force)" in lp("show sum.blp")[1]
    status, _, notes = lp("merge a.blp --minus c.blp -o margin.blp")
    assert (status, "the amount 'cost'" in notes) == (0, True)


def test_show_prints_the_record_and_python_ignores_it(lp):
    lp("sketch t.csv --key item --delta qty --delimiter , -o t.blp", {"t.csv": TABLE})
    assert "Made with the key 'item' and the amount 'qty' (--delimiter=,)." in lp("show t.blp")[1]
    record = json.loads(lp("show t.blp --json")[1])["input"]
    assert (record["rules"], record["columns"], record["unused"]) == (2, ["item"], ["cost"])
    sketch = DiffSketch(10)
    sketch.update_many(["bolt", "nut"], [5, 7])
    assert from_bytes(Path("t.blp").read_bytes()) == sketch


@pytest.mark.long
@pytest.mark.parametrize(
    ("change", "words"), [({"rules": 3}, "upgrade"), ({"columns": [1]}, "damaged")]
)
def test_a_record_that_cannot_be_followed_is_refused(lp, change, words):
    lp("sketch t.csv -o t.blp", {"t.csv": TABLE})
    data = Path("t.blp").read_bytes()
    Path("t.blp").write_bytes(
        envelope.seal(*envelope.unseal(data), envelope.record_of(data) | change)
    )
    assert words in lp("diff t.blp t.csv")[2]


@pytest.mark.long
def test_columns_that_are_too_many_to_store_are_still_checked(lp):
    names = [f"{'long name ' * 30}{number}" for number in range(250)]
    files = {
        name: ",".join(header) + "\n" + "x," * 249 + "x\n"
        for name, header in (("a.csv", names), ("b.csv", names[::-1]))
    }
    lp("sketch a.csv -o a.blp", files)
    assert (lp("diff a.blp a.csv")[0], lp("diff a.blp b.csv")[0]) == (0, 2)


@pytest.mark.long
def test_a_file_of_release_1_keeps_its_rules(lp):
    shutil.copytree(FOLDER / "hive", "hive")
    old = FOLDER / "hive.blp"
    assert "the column 'region' was left out" in lp(f"diff {old} hive")[1]
    lp(f"sketch hive --like {old} -o alike.blp")
    assert lp(f"diff {old} alike.blp")[0] == 0
    lp("sketch hive --max-key-bytes 160 -o new.blp")
    assert "read partition folders otherwise" in lp(f"diff {old} new.blp")[2]
    assert "without their units" in lp(f"diff {FOLDER}/typed-rows.blp {FOLDER}/typed.parquet")[1]


@pytest.mark.long
def test_it_merges_with_todays_where_the_rules_agree(lp):
    lp(f"sketch {FOLDER}/t.csv --key item --delta qty --max-key-bytes 160 -o new.blp")
    assert lp(f"merge {FOLDER}/csv.blp --minus new.blp -o zero.blp")[0] == 0
    assert (
        lp("diff zero.blp none.parquet", {"none.parquet": pa.table({"item": [], "qty": []})})[0]
        == 0
    )
