"""`diff --primary-key`, and the flags for tables."""

import csv
import io
import json
import random
from pathlib import Path

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import beam_lp
from beam_lp.cli.diffs import by_primary_key
from tests.helpers import tables
from tests.helpers.files import changes

pytestmark = pytest.mark.long

FILES = {
    "a.csv": "id,city,tax\n1,Oslo,5\n2,Lima,6\n3,Rome,7\n",
    "b.csv": "tax,id,city\n5,1,Oslo\n6,2,Pune\n8,9,Oslo\n",
}
BY_ID = "diff a.csv b.csv --primary-key id"


def rows_of(command, words, files=None):
    return json.loads(command(f"{words} --json", files)[1])["rows"]


def numbered(size, edit=lambda n: n):
    return pa.table({"id": range(size), "n": [edit(n) for n in range(size)], "same": [1] * size})


def test_json_has_rows_and_cells(command):
    status, output, errors = command(f"{BY_ID} --json", FILES)
    found = json.loads(output)
    assert (status, errors) == (1, "")
    assert [found[name] for name in ("complete", "added", "removed", "edited")] == [True, 1, 1, 1]
    assert found["edits"] == {"city": 1}
    assert found["rows"] == [
        {"key": "2", "change": "edited", "columns": {"city": ["Lima", "Pune"]}},
        {"key": "3", "change": "removed", "columns": {"city": ["Rome", None], "tax": ["7", None]}},
        {"key": "9", "change": "added", "columns": {"city": [None, "Oslo"], "tax": [None, "8"]}},
    ]


def test_the_terminal_shows_figures_and_then_cells(command):
    assert command(BY_ID, FILES)[1].split("\n\n") == [
        "rows added    1\nrows removed  1\nrows edited   1",
        "column  edits  share of edited rows\ncity        1  100%",
        "Edited rows:\nid  column  before  after\n2   city    Lima    Pune",
        "Added rows:\nid  city  tax\n9   Oslo  8",
        "Removed rows:\nid  city  tax\n3   Rome  7\n",
    ]
    assert command("diff a.csv a.csv --primary-key id") == (0, "Nothing differs.\n", "")


def test_cells_that_differ_look_different(command):
    long = "x" * 100
    pairs = [(None, "null"), ("a", "a "), ("é", "e\u0301"), (f"{long}1{long}", f"{long}2{long}")]
    pairs += [("", '""'), ("a\x1b[2J", "a")]
    old, new = (pa.table({"id": range(6), "cell": cells}) for cells in zip(*pairs, strict=True))
    output = command("diff a.pq b.pq --primary-key id", {"a.pq": old, "b.pq": new})[1]
    lines = output.split("after\n")[1].splitlines()
    cells = [[cell.strip() for cell in line.split("  ") if cell][2:] for line in lines]
    assert len(cells) == 6
    assert all(before != after for before, after in cells)
    assert "\x1b" not in output
    assert max(map(len, lines)) <= 100


def test_keys_that_are_spelled_differently_get_a_hint(command):
    files = {"a.csv": "id,v\n1,a\n", "b.csv": "id,v\n1.0,a\n"}
    assert "the column 'id' are only spelled differently" in command(BY_ID, files)[2]


def test_an_interval_that_duckdb_wrote_is_a_duration(command):
    duckdb.sql("copy (select 1 as id, interval 90 second as wait) to 'a.parquet'")
    rows = rows_of(
        command, "diff a.parquet b.csv --primary-key id", {"b.csv": "id,wait\n1,PT91S\n"}
    )
    assert rows[0]["columns"] == {"wait": ["P0M0DT90S", "PT91S"]}


def test_swapped_cells_are_noticed(command):
    files = {"a.csv": "id,x,y\n1,a,b\n2,c,d\n3,e,f\n", "b.csv": "id,x,y\n1,b,a\n2,e,d\n3,c,f\n"}
    edited = [list(row["columns"]) for row in rows_of(command, BY_ID, files)]
    assert edited == [["x", "y"], ["x"], ["x"]]
    assert len(changes(command("diff a.csv b.csv --json")[1])) == 6
    swapped_key = {"a.csv": "x,y,v\n1,2,a\n", "b.csv": "x,y,v\n2,1,a\n"}
    found = rows_of(command, "diff a.csv b.csv --primary-key x,y", swapped_key)
    assert [(row["key"], row["change"]) for row in found] == [
        (["1", "2"], "removed"),
        (["2", "1"], "added"),
    ]


def test_repeated_and_null_keys_are_never_paired(command):
    before = "id,v\n1,a\n1,b\n2,a\n2,b\n3,a\n4,a\n,x\n,same\n"
    after = "id,v\n1,a\n1,c\n2,b\n2,a\n3,a\n3,a\n4,b\n,y\n,same\n"
    found = json.loads(command(f"{BY_ID} --json", {"a.csv": before, "b.csv": after})[1])
    assert [found[name] for name in ("edited", "repeated", "null_key", "differing")] == [1, 2, 2, 5]
    rows = [row for row in found["rows"] if row["change"] != "edited"]
    shown = {(row["key"], row["change"], *row["columns"]["v"], *row["copies"]) for row in rows}
    assert shown == {
        ("1", "repeated", "b", None, 2, 2),
        ("1", "repeated", None, "c", 2, 2),
        ("3", "repeated", None, "a", 1, 2),
        ("", "null key", "x", None, 1, 0),
        ("", "null key", None, "y", 0, 1),
    }
    assert "1   2 before, 2 after   before  b" in command(BY_ID)[1]


def test_random_tables_with_repeated_keys_agree_with_a_join(command):
    rng = random.Random(1)
    before = [{"id": rng.randrange(900), "int8": rng.randrange(3)} for _ in range(1000)]
    after = [row for row in before if rng.random() < 0.9] + rng.sample(before, 30)
    after = [row | {"int8": 5} if rng.random() < 0.1 else row for row in after]
    files = {"a.pq": tables.as_table(before, ["int8"]), "b.pq": tables.as_table(after, ["int8"])}
    for flags in ("", "--capacity 10 --all"):
        rows = rows_of(command, f"diff a.pq b.pq --primary-key id {flags}", files)
        assert tables.as_joined(rows) == tables.full_join(before, after)


@pytest.mark.parametrize("key", ["--primary-key id", ""])
class TestWithOrWithoutAPrimaryKey:
    def test_ignore_and_rename(self, command, key):
        files = {"a.csv": "id,town,seen\n1,Oslo,1\n", "b.csv": "id,city,seen\n1,Oslo,2\n"}
        status, output, _ = command(f"diff a.csv b.csv {key} --ignore seen", files)
        assert status == 0
        assert "'town' is only in the table before" in output
        assert "'city' is only in the table after" in output
        assert "'seen' was ignored" in output
        assert command(f"diff a.csv b.csv {key} --rename town=city")[0] == 1
        output = command(f"diff a.csv b.csv {key} --rename town=city --ignore seen")[1]
        assert output == "Nothing differs in what was compared: the column 'seen' was ignored.\n"

    def test_text_is_compared_as_written_unless_by_value(self, command, key):
        files = {"a.csv": "id,zip\n1,007\n", "b.csv": "id,zip\n1,7\n"}
        status, _, errors = command(f"diff a.csv b.csv {key}", files)
        assert status == 1
        assert "see --by-value" in errors
        status, output, _ = command(f"diff a.csv b.csv {key} --by-value")
        assert (status, "leading zeros of numbers were ignored" in output) == (0, True)

    def test_text_takes_the_type_of_the_other_side(self, command, key):
        files = {"a.pq": pa.table({"id": [1], "zip": [7]}), "b.csv": "id,zip\n1.0,007\n"}
        status, output, _ = command(f"diff a.pq b.csv {key}", files)
        assert status == 0
        assert "leading zeros of numbers were ignored in the column 'zip'" in output

    def test_retyped_columns_are_named(self, command, key):
        files = {"a.pq": pa.table({"id": [1]}), "b.pq": pa.table({"id": [1.0]})}
        status, _, errors = command(f"diff a.pq b.pq {key}", files)
        assert status == 0
        assert "'id' from int64 to float64" in errors

    def test_a_tolerance_clears_exactly_the_near_numbers(self, command, key):
        rng = random.Random(2)
        old = [rng.uniform(-5, 5) for _ in range(500)]
        new = [value + rng.uniform(-0.012, 0.012) for value in old]
        files = {name: pa.table({"id": [f"k{n}" for n in range(500)], "x": cells})
                 for name, cells in (("a.pq", old), ("b.pq", new))}  # fmt: skip
        far = {f"k{n}" for n in range(500) if abs(old[n] - new[n]) > 0.01}
        for tolerance in ("0.01", "x=0.01"):
            output = command(f"diff a.pq b.pq {key} --tolerance {tolerance} --json", files)[1]
            if key:
                assert {row["key"] for row in json.loads(output)["rows"]} == far
            else:
                assert {row[0] for row in changes(output)} == far
        status, output, _ = command(f"diff a.pq b.pq {key} --tolerance 0.012")
        assert status == 0
        assert "numbers within 0.012 were taken for equal" in output

    def test_max_differences(self, command, key):
        count = 3 if key else 4  # Without a key, an edit is two rows.
        assert command(f"diff a.csv b.csv {key} --max-differences {count}", FILES)[0] == 0
        assert command(f"diff a.csv b.csv {key} --max-differences {count - 1}")[0] == 1

    def test_options_for_one_side(self, command, key):
        files = {"a.pq": pa.table({"id": [1], "x": [1.5]}), "b.txt": "title\nid|x\n1|1,5\n"}
        flags = "--after-delimiter | --after-skip-lines 1 --after-decimal-mark , --after-format csv"
        assert command(f"diff a.pq b.txt {key} {flags}", files)[0] == 0

    def test_a_json_field_that_comes_late_is_compared(self, command, key):
        rows = "".join(f'{{"id": {n}, "pad": "{"x" * 500}"}}\n' for n in range(4000))
        files = {"a.jsonl": rows + '{"id": -1}\n', "b.jsonl": rows + '{"id": -1, "late": 5}\n'}
        status, output, _ = command(f"diff a.jsonl b.jsonl {key}", files)
        assert status == 1
        assert "late" in output

    def test_empty_sides(self, command, key):
        files = FILES | {"none.csv": "", "header.csv": "id,city,tax\n"}
        for name in ("none.csv", "header.csv"):
            assert command(f"diff {name} {name} {key}", files)[0] == 0
            assert command(f"diff {name} a.csv {key} --max-differences 2")[0] == 1
            assert command(f"diff a.csv {name} {key} --max-differences 3")[0] == 0

    def test_where_and_bad_rows(self, command, key):
        files = {"a.csv": FILES["a.csv"] + "4,too,many,cells\n", "b.csv": FILES["b.csv"]}
        status, output, _ = command(f"diff a.csv b.csv {key} --where tax<6 --bad-rows bad", files)
        assert status == 0
        assert "in what was compared" in output
        assert Path("bad").read_text().count("too,many") == 1


@pytest.mark.parametrize(
    ("before", "after", "expected"),
    [
        ("1.04 0.96", "1.13 1.13", {"0.96": -1, "1.13": 1}),
        ("0.96 1.04", "1.13 1.13", {"0.96": -1, "1.13": 1}),
        ("0.96 1.04", "0.96 1.13", {}),
        ("1.04 1.04 1.04", "1.06 1.06", {"1.04": -1}),
    ],
)
def test_a_tolerance_pairs_whole_rows_by_their_own_numbers(command, before, after, expected):
    files = {"a.csv": "\n".join(["v", *before.split()]), "b.csv": "\n".join(["v", *after.split()])}
    output = command("diff a.csv b.csv --header --tolerance 0.1 --json", files)[1]
    assert changes(output) == expected


def test_a_tolerance_finds_a_pairing_that_is_not_the_greedy_one(command):
    files = {"a.csv": "x,y\n0,1\n0.1,0\n", "b.csv": "x,y\n0.2,0.5\n0.3,1.5\n"}
    assert command("diff a.csv b.csv --tolerance 0.6", files)[0] == 0


def test_a_tolerance_never_parts_equal_numbers(command):
    table = pa.table({"id": [1, 1, None], "v": pa.array([0.1, 0.2, 0.3], pa.float32())})
    files = {"a.pq": table, "b.csv": "id,v\n1,0.1\n1,0.2\n,0.3\n"}
    assert command("diff a.pq b.csv --primary-key id --tolerance 1e-9", files)[0] == 0


def test_max_differences_counts_each_copy_of_a_row(command):
    files = {"a.csv": "id,v\n1,a\n", "b.csv": "id,v\n" + "1,a\n" * 9}
    for key in ("--primary-key id", ""):
        assert command(f"diff a.csv b.csv {key} --max-differences 7", files)[0] == 1


def test_keys_amounts_and_groups_compare_by_value(command):
    old = pa.table({"id": [1, 2], "g": ["x", "y"], "n": [5, 6]})
    files = {"a.pq": old, "b.csv": "id,g,n\n1.0,x,5\n2.0,y,4\n"}
    assert changes(command("diff a.pq b.csv --key id --delta n --json", files)[1]) == {"2": -2}
    assert changes(command("diff a.pq b.csv --delta n --json")[1]) == {("2", "y"): -2}
    output = command("diff a.pq b.csv --key id --delta n --group-by g --json")[1]
    groups = {each["group"]: each["changes"] for each in json.loads(output)["groups"]}
    assert not groups["x"]
    assert [(each["key"], each["value"]) for each in groups["y"]] == [("2", -2)]


class TestBeyondTheCapacity:
    @pytest.fixture
    def diff(self, command):
        files = {"a.pq": numbered(6000), "b.pq": numbered(6000, lambda n: n + n % 2)}
        words = "diff a.pq b.pq --primary-key id --capacity 200"
        return lambda flags: command(f"{words} {flags}", files)

    def test_it_estimates_and_samples(self, diff):
        status, output, errors = diff("--json -k 5")
        found = json.loads(output)
        assert status == 1
        assert not found["complete"]
        assert "--all" in errors
        assert found["edited"]["lower"] < found["edited"]["value"] < found["edited"]["upper"]
        assert found["shares"]["n"]["value"] == 1
        assert found["shares"]["same"]["value"] == 0
        cells = [(row["key"], row["columns"]) for row in found["rows"]]
        assert len(cells) == 5
        assert all(columns == {"n": [key, str(int(key) + 1)]} for key, columns in cells)
        assert "from a uniform sample" in diff("")[1]

    def test_all_are_written_in_parts(self, diff, monkeypatch):
        monkeypatch.setattr(by_primary_key, "_PART_ROWS", 1500)
        status, output, _ = diff("--all -o found.parquet --json")
        assert status == 1
        assert json.loads(output)["edited"] == 3000
        rows = pq.read_table("found.parquet").to_pylist()
        assert [row["key"] for row in rows] == [{"id": str(n)} for n in range(1, 6000, 2)]
        assert (rows[0]["edited"], rows[0]["after"]) == (["n"], {"id": "1", "n": "2", "same": "1"})

    def test_max_differences_is_decided_by_an_exact_count(self, diff):
        assert [diff(f"--max-differences {most}")[0] for most in (2999, 3000, 10)] == [1, 0, 1]

    def test_rows_that_a_tolerance_clears_do_not_overflow_it(self, diff):
        status, output, _ = diff("--tolerance 1.5")
        assert status == 0
        assert output.startswith("Nothing differs in what was compared")

    def test_a_key_that_is_none_is_explained_and_can_be_listed(self, command):
        files = {"a.pq": numbered(3000), "b.pq": numbered(3000, lambda n: -n - 1)}
        words = "diff a.pq b.pq --primary-key same --ignore id --capacity 50"
        status, _, errors = command(words, files)
        assert status == 1
        assert "primary key repeats" in errors
        assert len(rows_of(command, f"{words} --all")) == 6000


def test_csv_has_a_line_for_each_cell_and_no_formula(command):
    files = {"a.csv": "id,v,w\n=1,a,\n", "b.csv": "id,v,w\n=1,=SUM(A1),-5\n"}
    printed = command(f"{BY_ID} --csv", files)[1]
    command(f"{BY_ID} -o found.csv")
    assert Path("found.csv").read_text() == printed
    assert list(csv.reader(io.StringIO(printed))) == [
        ["key", "change", "column", "before", "after", "copies_before", "copies_after"],
        ["'=1", "edited", "v", "a", "'=SUM(A1)", "1", "1"],
        ["'=1", "edited", "w", "", "-5", "1", "1"],
    ]


def test_the_page_marks_the_changed_cells_and_keeps_text_as_text(command):
    files = {"a.csv": "id,<i>,same\n<b>,Lima,s\n", "b.csv": "id,<i>,same\n<b>,<script>,s\n"}
    assert command(f"{BY_ID} --report page.html", files)[0] == 1
    page = Path("page.html").read_text()
    assert "<del><bdi>Lima</bdi></del><ins><bdi>&lt;script&gt;</bdi></ins>" in page
    assert page.count("<del>") == 1
    assert "<script" not in page
    assert "<i>" not in page


class TestAStoredSketch:
    @pytest.fixture(autouse=True)
    def stored(self, command):
        assert command("sketch a.csv --primary-key id -o a.blp", FILES) == (0, "", "")

    def test_the_side_that_is_data_has_cells(self, command):
        assert [(row["key"], row["columns"]) for row in rows_of(command, "diff a.blp b.csv")] == [
            ("2", {"city": [None, "Pune"], "tax": [None, "6"]}),
            ("3", {}),
            ("9", {"city": [None, "Oslo"], "tax": [None, "8"]}),
        ]
        assert "Edited rows, as they were before" in command("diff b.csv a.blp")[1]
        assert command("diff a.blp a.csv --primary-key id") == (0, "Nothing differs.\n", "")

    def test_it_is_shown_and_merged(self, command):
        assert "Made with the primary key 'id'" in command("show a.blp")[1]
        assert json.loads(command("show a.blp --json")[1])["result"]["added"] == 3
        assert command("show a.blp --csv")[1].count("added") == 3
        parts = {"1.csv": "id,city,tax\n1,Oslo,5\n", "2.csv": "tax,city,id\n6,Lima,2\n7,Rome,3\n"}
        for name in parts:
            assert command(f"sketch {name} --like a.blp -o {name}.blp", parts)[0] == 0
        assert command("merge 1.csv.blp 2.csv.blp -o both.blp")[0] == 0
        assert command("diff a.blp both.blp")[:2] == (0, "Nothing differs.\n")

    def test_it_remembers_what_it_ignored(self, command):
        command("sketch a.csv --primary-key id --ignore city -o less.blp")
        command("sketch b.csv --like less.blp -o next.blp")
        for other in ("b.csv", "next.blp"):
            found = json.loads(command(f"diff less.blp {other} --json")[1])
            assert (found["edited"], found["left_out"]) == (0, ["the column 'city' was ignored"])

    def test_one_that_a_program_made_is_compared_too(self, command):
        table = pa.table({"id": [1, 2, 3], "city": ["Oslo", "Lima", "Rome"], "tax": [5.0, 6, 7]})
        sketch = beam_lp.TableSketch("id", table.schema, seed=5)
        sketch.update_rows(table)
        assert command("diff made.blp a.csv", {"made.blp": sketch.to_bytes()})[0] == 0
        assert len(rows_of(command, "diff made.blp b.csv")) == 3

    def test_one_of_text_says_so_beside_types(self, command):
        table = pa.table({"id": [1, 2, 3], "city": ["Oslo", "Lima", "Rome"], "tax": [5.0, 6, 7]})
        assert (
            "the text of the columns 'id', 'tax'" in command("diff a.blp t.pq", {"t.pq": table})[2]
        )

    def test_a_struct_is_compared_with_its_export(self, command):
        table = pa.table({"id": [1], "at": [{"zip": "a", "n": 1}]})
        files = {"s.pq": table, "s.csv": 'id,at\n1,"{""n"":1,""zip"":""a""}"\n'}
        files["s.jsonl"] = '{"id": 1, "at": {"n": 1, "zip": "b"}}\n'
        command("sketch s.pq --primary-key id -o s.blp", files)
        assert [command(f"diff s.blp {name}")[0] for name in files] == [0, 0, 1]
        command("sketch s.pq --primary-key id --ignore at.zip -o less.blp")
        assert command("diff less.blp s.jsonl")[0] == 0
        command("sketch s.csv --primary-key id --ignore at -o none.blp")
        assert "only in the table" not in command("diff none.blp s.pq")[1]

    def test_a_long_key_is_named_only_by_data(self, command):
        files = {
            "long.csv": f"id,v\n{'x' * 99},1\n{'y' * 99},1\n",
            "one.csv": f"id,v\n{'y' * 99},2\n",
        }
        command("sketch long.csv --primary-key id -o long.blp", files)
        assert [row["key"] for row in rows_of(command, "diff long.blp one.csv")] == ["y" * 99, None]
        assert "--max-key-bytes" in command("diff long.blp one.csv")[2]

    def test_it_cannot_list_more_than_its_capacity(self, command):
        files = {"a.pq": numbered(3000), "b.pq": numbered(3000, lambda n: -n)}
        command("sketch a.pq --primary-key id --capacity 100 -o small.blp", files)
        status, output, errors = command("diff small.blp b.pq -o found.parquet")
        assert status == 2
        assert "about" in output
        assert "a larger --capacity" in errors
        assert not Path("found.parquet").exists()
        assert command("diff small.blp b.pq --max-differences 1000000")[0] == 2

    @pytest.mark.parametrize(
        ("words", "message"),
        [
            ("diff a.blp b.csv --primary-key city", "--primary-key was 'id'"),
            ("diff a.blp b.csv --ignore tax", "--ignore did not name 'tax'"),
            ("diff a.blp a.blp --by-value", "--by-value was not given"),
            ("diff a.blp b.csv --tolerance 1", "--tolerance needs the cells of both"),
            ("diff a.blp b.csv --capacity 9", "cannot be changed"),
            ("diff a.blp b.csv --key id", "--key does not go with a primary key"),
            ("diff a.blp b.csv --clean-keys", "cannot match"),
            ("diff a.blp narrow.csv", "covers the column 'city', which the data lacks"),
            ("diff a.blp narrow.blp", "columns"),
            ("diff plain.blp b.csv --primary-key id", "stored without --primary-key"),
            ("diff plain.blp a.blp", "TableSketch"),
        ],
    )
    def test_what_it_cannot_do_is_refused(self, command, words, message):
        command("sketch narrow.csv --primary-key id -o narrow.blp", {"narrow.csv": "id\n1\n"})
        if "plain" in words:
            command("sketch a.csv -o plain.blp")
        status, output, errors = command(words)
        assert (status, output) == (2, "")
        assert message in errors


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("diff a.csv b.csv --primary-key pid", "--primary-key names 'pid', which is no column"),
        (f"{BY_ID} --delta tax", "--delta does not go with a primary key"),
        (f"{BY_ID} --ignore id", "--ignore names 'id', which is in the primary key"),
        (f"{BY_ID} --tolerance tax=1 --tolerance tax=2", "--tolerance is given twice for 'tax'"),
        (f"{BY_ID} --tolerance -1", "--tolerance"),
        (f"{BY_ID} --max-differences -1", "--max-differences"),
        (f"{BY_ID} -o found.txt", "ends in .csv or .parquet"),
        (f"{BY_ID} -o a.csv", "a.csv"),
        (f"{BY_ID} --format lines", "plain lines"),
        ("diff a.csv b.csv --all", "--all needs --primary-key"),
        ("diff a.csv b.csv --key id --ignore tax", "--ignore is for whole rows"),
        ("diff a.csv b.csv --delta tax --tolerance 1", "--tolerance does not go with"),
        ("sketch a.csv --ignore tax -o a.blp", "--ignore needs --primary-key"),
        ("sketch a.csv --primary-key id -k 5 -o a.blp", "-k does not apply"),
    ],
)
def test_flags_that_cannot_work_are_refused(command, words, message):
    status, output, errors = command(words, FILES)
    assert (status, output) == (2, "")
    assert message in errors
    assert Path("a.csv").read_text() == FILES["a.csv"]
