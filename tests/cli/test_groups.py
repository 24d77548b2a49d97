"""`--group-by`, `heavy -k` and a sample's total."""

import csv
import io
import json
from collections import Counter

import pyarrow as pa
import pyarrow.csv
import pytest

from beam_lp.io import group_limit

pytestmark = pytest.mark.long

ROWS = [
    {
        "month": [10, 9, None][n % 3],
        "origin": "EJ"[n % 2],
        "plane": f"N{n % 401}",
        "delay": n % 17 - 4,
    }
    for n in range(6000)
]
TABLE = pa.Table.from_pylist(ROWS)
pyarrow.csv.write_csv(TABLE, _text := io.BytesIO())
FILES = {
    "a.csv": _text.getvalue(),
    "a.parquet": TABLE,
    "a.jsonl": "".join(json.dumps(row) + "\n" for row in ROWS),
}
COLUMNS = "--key plane --delta delay"


@pytest.mark.parametrize("words", ["sample -k 5", "sample -k 5 --exact", "heavy -k 3", "norm"])
def test_a_group_has_the_result_of_its_own_rows_in_any_format(command, words):
    expected = []
    for month in ("9", "10", ""):
        flags = [*f"{words} a.csv {COLUMNS} --json".split(), "--where", f"month='{month}'"]
        alone = json.loads(command(flags, FILES)[1])
        if words.startswith("heavy"):  # Its bound holds only for the rows that were read.
            assert alone.pop("left_out") == [
                f"the only rows read were those where month = '{month}'"
            ]
        expected.append({"group": month} | alone)
    for name in FILES:
        status, out, err = command(f"{words} {name} {COLUMNS} --group-by month --json")
        assert (status, json.loads(out), err) == (0, {"groups": expected}, "")


def test_the_largest_keys_of_several_columns_groups_are_those_of_exact_sums(command, tmp_path):
    words = f"heavy a.parquet {COLUMNS} -k 2 --group-by origin,month"
    groups = json.loads(command(f"{words} --json --report a.html", FILES)[1])["groups"]
    assert [each["group"] for each in groups] == [[o, m] for o in "EJ" for m in ("9", "10", "")]
    for each in groups:
        sums = Counter()
        for row in ROWS:
            if [row["origin"], str(row["month"] or "")] == each["group"]:
                sums[row["plane"]] += row["delay"]
        largest = sorted(map(abs, sums.values()), reverse=True)
        assert [sums[item["key"]] for item in each["items"]] == largest[:2]
        assert (each["bound"], each["complete"]) == (largest[2], True)
    text = command(words)[1]
    assert text.startswith("origin | month: E | 9\nkey ")
    assert f"No other key has a |value| over {groups[0]['bound']}." in text
    assert "<h2>J | 10</h2>" in (tmp_path / "a.html").read_text()
    rows = list(csv.DictReader(io.StringIO(command(f"{words} --csv")[1])))
    assert [[row["group_1"], row["group_2"]] for row in rows[::2]] == [g["group"] for g in groups]


def test_groups_stay_text_and_long_keys_are_named(command, tmp_path):
    files = {"a.csv": f"g,k\n=1+1,{'x' * 99}\n<b>\x1b[2J,y\n"}
    out = command("heavy a.csv --key k --group-by g --csv --report a.html", files)[1]
    assert f'"\'=1+1","{"x" * 99}",1' in out
    assert "<b>" not in (tmp_path / "a.html").read_text()
    for words in ("heavy", "norm", "sample --measure huber:2", "sample --measure l1l2 --window 5"):
        out = command(f"{words} a.csv --key k --group-by g")[1]
        assert "<b>\\x1b[2J" in out


def test_a_group_that_fails_is_shown_in_every_form(command):
    files = {"a.csv": "g,k\nfew,a\n" + "".join(f"many,{n}\n" for n in range(500))}
    words = "heavy a.csv --key k --group-by g -k 2 --width 4"
    status, out, err = command(words, files)
    assert status == 1
    assert "g: many\nNo key stands out" in out
    assert "in 1 of 2 groups, the values are too even to rank: try a larger --width" in err
    assert command(f"{words} --csv")[1].endswith('"many",,,,,,,failed\n')
    assert (
        "g: many\nThe sketch failed."
        in command("sample a.csv --key k --group-by g -k 3 --width 3")[1]
    )


def test_diff(command, tmp_path):
    changed = [*ROWS[1:], ROWS[0] | {"month": 11}]
    files = FILES | {"b.parquet": pa.Table.from_pylist(changed)}
    words = f"diff a.csv b.parquet {COLUMNS} --group-by month"
    status, out, _ = command(f"{words} --json --report a.html", files)
    found = {
        g["group"]: [(i["key"], i["value"]) for i in g["changes"]]
        for g in json.loads(out)["groups"]
    }
    assert (status, found) == (1, {"9": [], "10": [("N0", 4)], "11": [("N0", -4)], "": []})
    assert "Groups that differ: 2 of 4" in command(words)[1]
    assert "Groups that differ: 2 of 4" in (tmp_path / "a.html").read_text()
    assert len(command(f"{words} --csv")[1].splitlines()) == 3
    status, out, _ = command("diff a.csv a.jsonl --group-by month")
    assert (status, out.startswith("Nothing differs in 3 groups")) == (0, True)
    assert command("sketch a.csv -o a.blp")[0] == 0
    assert "a stored sketch has no groups" in command("diff a.blp a.csv --group-by month")[2]


def test_no_rows_and_a_missing_column(command):
    files = {"a.csv": "g,k\n"}
    assert command("sample a.csv --key k --group-by g --json", files)[:2] == (0, '{"groups": []}\n')
    assert "no group" in command("norm a.csv --key k --group-by g")[1]
    assert "no column 'h'; it has 'g', 'k'" in command("norm a.csv --key k --group-by h")[2]


def test_too_many_groups(command, monkeypatch):
    status, out, err = command("norm a.csv --key origin --group-by plane --max-groups 400", FILES)
    assert (status, out) == (2, "")
    assert "over 400 groups" in err
    assert "--max-groups" in err
    monkeypatch.setattr(group_limit, "_machine_memory", lambda: 10**6)
    status, _, err = command("norm a.csv --key origin --group-by plane")
    assert status == 2
    assert "more memory than this machine has: keep fewer with --where" in err


def test_the_k_largest_in_one_pass_in_two_and_from_a_stored_sketch(command):
    sizes = [10**5 + n for n in range(30)] + [100] * 3000
    files = {"a.csv": "k,n\n" + "".join(f"k{key},{-size}\n" for key, size in enumerate(sizes))}
    words = "a.csv --key k --delta n -k 3 --width 128"
    status, out, err = command(f"heavy {words}", files)
    assert (status, "The list may lack a key" in out) == (0, True)
    assert "too even to rank in full: try a larger --width, or --exact" in err
    top = json.loads(command(f"heavy {words} --exact --json")[1])
    assert [(i["key"], i["value"]) for i in top["items"]] == [
        (f"k{n}", -sizes[n]) for n in (29, 28, 27)
    ]
    assert (top["bound"], top["complete"]) == (sizes[26], True)
    assert command(f"sketch {words} --type top -o a.blp")[0] == 0
    assert command("show a.blp")[1].endswith(out)
    assert "--phi does not apply with -k" in command(f"heavy {words} --phi 0.2")[2]


@pytest.mark.parametrize("p", [0, 1, 2])
def test_a_sample_estimates_the_total(command, p):
    sums = Counter()
    for row in ROWS:
        sums[row["plane"]] += row["delay"]
    truth = sum(abs(value) ** p for value in sums.values() if value)
    total = json.loads(command(f"sample a.csv {COLUMNS} -p {p} --json", FILES)[1])["total"]
    assert 0.6 * truth < total["lower"] < truth < total["upper"] < 1.5 * truth
    assert command(f"sample a.csv {COLUMNS} -p {p}")[1].endswith(", with 95% confidence).\n")
    assert command(f"sample a.csv {COLUMNS} -p {p} -k 500")[1].endswith(f" is {truth:,} (exact).\n")
