"""Debezium's messages as signed rows, with no pipeline."""

import datetime
import json
import pickle
import random
from collections import Counter
from decimal import Decimal
from pathlib import Path

import pyarrow as pa
import pytest

from beam_lp.files.changelogs.debezium import Wanted, decoded
from beam_lp.files.changelogs.feed import Feed, FeedOptions
from beam_lp.files.changelogs.repeats import ListBag
from tests.helpers.changelogs import FIELDS, LiveTable, as_lines, encoded, message

ROW = {"id": 1, "owner": "ana", "balance": "AQ==", "opened": 3}
STATE = Path(__file__).parents[1] / "golden/v1-feed-state.pickle"


class Read:
    """The net rows of some lines, and the reasons for those that did not count."""

    def __init__(self, lines, size=10**9, wanted=None, feed=None, **options):
        self.feed = feed or Feed(FeedOptions("debezium", **options))
        self.reasons, self.counts, net = [], Counter(), Counter()
        for start in range(0, len(lines), size):
            batch = pa.array(lines[start : start + size], pa.large_binary())
            found = self.feed.accepted(decoded(batch, wanted or Wanted()))
            self.reasons += [why for _, why in sorted((found.refused | found.conflicts).items())]
            self.counts += found.counts
            for rows in found.rows:
                for *cells, change in zip(*rows.batch.to_pydict().values(), strict=True):
                    cells = [tuple(cell) if isinstance(cell, list) else cell for cell in cells]
                    net[tuple(cells)] += 1 if change == "insert" else -1
        self.rows = {row: count for row, count in net.items() if count}


def read(*messages, **options):
    return Read(as_lines(messages), **options)


def rows_of(table):
    return {tuple(row.values()): 1 for row in table.rows.values()}


@pytest.mark.long
@pytest.mark.parametrize("size", [1, 17, 10**9])
def test_a_feed_with_restarts_adds_up_to_its_table(size):
    table = LiveTable(size).worked(120, restarts=6)
    found = Read(table.lines(), size)
    assert (found.rows, found.reasons) == (rows_of(table), [])
    sent = [line for line in table.lines() if line != "null"]
    assert found.counts["repeats"] == len(sent) - len(set(sent)) > 0


def test_the_order_of_arrival_does_not_matter():
    table = LiveTable(0).worked(300, restarts=3)
    lines = table.lines() * 2
    random.Random(0).shuffle(lines)
    assert Read(lines, 50).rows == rows_of(table)


@pytest.mark.long
@pytest.mark.parametrize("remember", [3, 20, 100])
def test_a_repeat_beyond_the_memory_is_refused_and_never_counted(remember):
    table = LiveTable(1).worked(400)
    found = Read(table.lines(), 3, remember=remember)
    assert (found.rows, found.reasons) == (rows_of(table), [])
    assert sum(len(part) for bag in found.feed.bags for part in bag) <= 8 * 4 * (remember + 3)
    changes = [line for line in table.lines() if line != "null"]
    assert Read(changes[-remember:], feed=found.feed).counts["repeats"] == remember
    again = Read(changes, 7, feed=found.feed)
    assert again.rows == {}
    assert len(again.reasons) + again.counts["repeats"] == len(changes)
    assert "cannot be told whether it is a repeat" in again.reasons[0]


@pytest.mark.long
def test_a_new_message_that_is_too_far_out_of_order_is_not_taken_for_a_repeat():
    table = LiveTable(2).worked(100)
    lines = [line for line in table.lines() if line != "null"]
    found = Read([*lines[:60], *lines[61:], lines[60]], 1, remember=5)
    assert (len(found.reasons), found.counts["repeats"]) == (1, 0)


def test_equal_rows_of_a_snapshot_both_count_and_its_repeated_message_does_not():
    first, second = (message("r", None, {"a": 1}, 5, ts_ns=time) for time in (1, 2))
    assert read(first, second, second).rows == {("1",): 2}


@pytest.mark.parametrize(
    "positions",
    [
        [{"file": f"bin.00000{file}", "pos": 4, "row": row} for file in (1, 2) for row in (0, 1)],
        [{"change_lsn": f"0:{n}", "event_serial_no": m, "ts_ms": 5} for n in "ab" for m in (1, 2)],
        [{"scn": str(number), "ts_ms": 5} for number in range(4)],
    ],
    ids=["MySQL", "SQL Server", "Oracle"],
)
def test_repeats_of_other_connectors(positions):
    messages = [message("c", None, {"a": 1}, None, **source) for source in positions]
    assert read(*messages, *messages[1:], size=1).rows == {("1",): 4}


def test_messages_with_no_position_all_count_and_that_is_told():
    found = read(*[{"op": "c", "after": {"a": 1}}] * 2)
    assert (found.rows, found.counts) == ({("1",): 2}, {"no position": 2})


def test_a_second_snapshot_is_refused():
    table = LiveTable(3).worked(20)
    table.snapshot()
    found = Read(table.lines(), 9)
    assert (found.rows, len(found.reasons)) == (rows_of(table), len(table.rows))
    assert "second snapshot" in found.reasons[0]


def test_so_is_one_at_the_same_position_or_after_changes():
    marks = ["first", "true", "last"]
    rows = [message("r", None, {"a": n % 3}, 5, snapshot=marks[n % 3], ts_ns=n) for n in range(6)]
    assert read(*rows).rows == {("0",): 1, ("1",): 1, ("2",): 1}
    change = message("c", None, {"a": 0}, 4, sequence='["3","4"]')
    assert len(read(change, *rows[:3]).reasons) == 3


@pytest.mark.parametrize(
    ("lsn", "source"),
    [(4, {"sequence": '[null,"4"]'}), (None, {"scn": "4"}), (None, {"commit_lsn": "0:4"})],
)
def test_when_the_connector_read_a_change_tells_whether_a_snapshot_follows_it(lsn, source):
    row = message("r", None, {"a": 1}, lsn and 5, **source, ts_ns=20)
    for time, refused in [(10, 1), (30, 0)]:
        assert (
            len(read(message("c", None, {"a": 2}, lsn, **source, ts_ns=time), row).reasons)
            == refused
        )


def test_a_column_may_get_more_digits_but_not_another_scale():
    def sent(lsn, scale, digits):
        parameters = {"scale": str(scale), "connect.decimal.precision": str(digits)}
        return message(
            "c", None, {"balance": "AQ=="}, lsn, [FIELDS[2] | {"parameters": parameters}]
        )

    found = read(sent(1, 2, 12), sent(2, 2, 14), sent(3, 3, 14))
    assert (found.rows, len(found.reasons)) == ({(Decimal("0.01"),): 2}, 1)


@pytest.mark.parametrize(
    ("bad", "reason"),
    [
        (message("u", None, ROW, 2, FIELDS), "no before image.*REPLICA IDENTITY FULL"),
        (message("d", None, None, 2, FIELDS), "no before image"),
        (message("t", None, None, 2, FIELDS), "truncated"),
        (message("r", None, ROW, 2, FIELDS, snapshot="incremental"), "incremental snapshot"),
        (message("u", {"id": 1}, ROW, 2, FIELDS), "lacks the column 'owner'"),
        (message("c", None, None, 2, FIELDS), "not a row"),
        (message("c", None, ROW | {"balance": "A"}, 2, FIELDS), "'balance' has a value that"),
        (message("c", None, ROW | {"id": 2**31}, 2, FIELDS), "'id' has a value that"),
        (message("c", None, ROW, 2, [{"field": "id"}]), "its schema does not"),
        (message("c", None, ROW, 2, FIELDS[:2]), "'balance', 'opened' was added, dropped"),
        (message("c", None, ROW, 2, FIELDS, table="other"), "several tables"),
        (message("d", {"id": 1} | dict.fromkeys(list(ROW)[1:]), None, 2, FIELDS), "--full-rows"),
        (ROW, "ExtractNewRecordState"),
        ([1], "JsonConverter"),
    ],
)
def test_what_cannot_be_counted_is_refused_with_its_cause(bad, reason):
    found = read(message("c", None, ROW, 1, FIELDS), bad)
    assert list(found.rows.values()) == [1]
    with pytest.raises(AssertionError, match=reason):
        assert not found.reasons, found.reasons[0]


@pytest.mark.parametrize(
    "cell",
    [
        "__debezium_unavailable_value",
        "X19kZWJleml1bV91bmF2YWlsYWJsZV92YWx1ZQ==",
        ["__debezium_unavailable_value"],
        list(b"__debezium_unavailable_value"),
        '{"__debezium_unavailable_value":"__debezium_unavailable_value"}',
    ],
)
def test_a_placeholder_is_refused_only_in_a_column_that_is_needed(cell):
    change = message("c", None, {"id": 1, "text": cell}, 1)
    (reason,) = read(change).reasons
    assert "'text' has a placeholder" in reason
    assert read(change, wanted=Wanted(names=("id",))).rows == {("1",): 1}
    assert read(change, wanted=Wanted(ignored=("text",))).rows == {("1",): 1}


def test_a_deletion_with_blank_cells_counts_once_before_images_are_known_to_be_whole():
    blank, other = {"id": 1, "n": 0, "note": None}, {"id": 2, "n": 5, "note": None}
    deletion = message("d", blank, None, 9)
    only_n = Wanted(names=("n",))
    assert len(read(deletion, wanted=only_n).reasons) == 1
    assert read(deletion, wanted=Wanted(names=("id",))).reasons == []
    assert read(deletion, full_rows=True).reasons == []
    assert read(message("d", other, None, 8), deletion, wanted=only_n, size=1).reasons == []
    assert read(message("u", other, other, 8), deletion, size=1).reasons == []
    assert read(deletion, message("u", other, other, 8)).reasons == []
    assert len(read(deletion, message("u", other, other, 10)).reasons) == 1
    assert len(read(message("d", other, None, 10), deletion, wanted=only_n).reasons) == 1
    partly = message("d", other, None, 9)
    assert (
        len(read(partly).reasons),
        read(partly, wanted=Wanted(primary_key=("id",))).reasons,
    ) == (1, [])


def test_a_default_in_a_deleted_row_is_no_sign_of_a_whole_image():
    fields = [FIELDS[0], {"type": "int32", "optional": True, "default": 7, "field": "n"}]
    assert len(read(message("d", {"id": 1, "n": 7}, None, 1, fields)).reasons) == 1


def test_tombstones_heartbeats_and_other_tables_are_passed_over():
    others = [None, {"schema": None, "payload": None}, {"ts_ms": 1}]
    others += [{"status": "BEGIN", "id": "7", "ts_ms": 1}, {"source": {}, "ddl": "alter"}]
    others += [{"schema": {}, "payload": {"ts_ms": 1}}, message("t", None, None, 3, table="b")]
    found = Read(
        ["", " ", *as_lines([*others, message("c", None, {"a": 1}, 1)])],
        wanted=Wanted("public.accounts"),
    )
    assert (found.rows, found.reasons) == ({("1",): 1}, [])


def test_any_spelling_of_a_message_gives_its_row():
    whole = message(
        "c",
        None,
        {"é": 'x"\n😀', "n": 1},
        1,
        [FIELDS[1] | {"field": "é"}, FIELDS[0] | {"field": "n"}],
    )
    spellings = [json.dumps(whole), json.dumps(whole, indent=1), json.dumps(whole, sort_keys=True)]
    spellings += [json.dumps(whole | {"more": {}}), *as_lines([whole])]
    for lines in [[line] for line in spellings] + [[spellings[0], spellings[3]]]:
        assert Read(lines).rows == {('x"\n😀', 1): 1}


def test_a_line_that_is_cut_short_or_runs_into_the_next_is_refused():
    (line,) = as_lines([message("c", None, ROW, 1, FIELDS)])
    lines = [line[:end] + rest for end in range(1, len(line)) for rest in ("", line)]
    found = Read([line, *lines])
    assert list(found.rows.values()) == [1]
    assert len(found.reasons) == len(lines)


def typed(kind, name=None, **more):
    return {"type": kind, "name": f"io.debezium.{name}", "optional": True, **more}


def decimal(scale):
    return typed("bytes", "Decimal", parameters={"scale": str(scale)})


@pytest.mark.parametrize(
    ("field", "sent", "value"),
    [
        (decimal(2), "+y4=", Decimal("-12.34")),
        (decimal(2), 12.5, "12.5"),
        (decimal(20), encoded(-(10**50) - 1), "-1" + "0" * 30 + "." + "0" * 19 + "1"),
        (decimal(-2), "ew==", "12300"),
        (typed("struct", "VariableScaleDecimal"), {"scale": 1, "value": "Dw=="}, "1.5"),
        (typed("int32", "Date"), -1, datetime.date(1969, 12, 31)),
        (typed("int32", "Date"), 2146033979, "infinity"),
        (typed("int32", "Date"), -735160, "-0043-03-15"),
        (typed("int64", "Timestamp"), -500, datetime.datetime(1969, 12, 31, 23, 59, 59, 500000)),
        (typed("int64", "MicroTimestamp"), -(2**63), "-infinity"),
        (typed("int32", "Time"), 3723400, datetime.time(1, 2, 3, 400000)),
        (typed("int64", "MicroTime"), 86_400 * 10**6, "24:00:00"),
        (typed("int64", "MicroDuration"), 10**6, datetime.timedelta(seconds=1)),
        (
            typed("string", "ZonedTimestamp"),
            "2026-03-01T12:30:00.500000Z",
            "2026-03-01 12:30:00.5Z",
        ),
        (typed("string", "IsoTimestamp"), "2026-03-01T12:30:10.000Z", "2026-03-01 12:30:10"),
        (typed("string", "IsoDate"), "2026-03-01Z", "2026-03-01"),
        (typed("double"), "Infinity", float("inf")),
        (typed("bytes"), "AP8=", b"\0\xff"),
        (typed("bytes"), "", b""),
        (typed("array", items=decimal(1)), ["Dw==", None], (Decimal("1.5"), None)),
        (typed("array", items=typed("double")), [0.1], (0.1,)),
    ],
)
def test_encodings(field, sent, value):
    fields = [field | {"field": "a"}]
    found = read(
        message("c", None, {"a": sent}, 1, fields), message("c", None, {"a": None}, 2, fields)
    )
    assert found.rows == {(value,): 1, (None,): 1}


def test_decimals_of_every_length_and_sign():
    numbers = [sign * 2**bits + step for bits in range(125) for sign in (1, -1) for step in (-1, 0)]
    fields = [decimal(0) | {"field": "a"}]
    for part in (numbers[:470], numbers):
        sent = [message("c", None, {"a": encoded(n)}, lsn, fields) for lsn, n in enumerate(part)]
        assert {int(cell): count for (cell,), count in read(*sent).rows.items()} == Counter(part)


def stored_feed():
    return LiveTable(7).worked(60)


def test_stored_state_still_knows_its_messages():
    """The file has what `Feed.saved` gave for `stored_feed`, in batches of 10, with remember=40."""
    saved, *bags = pickle.loads(STATE.read_bytes())
    feed = Feed.restored(FeedOptions("debezium", remember=40), saved, tuple(map(ListBag, bags)))
    table = stored_feed()
    then, sent = rows_of(table), [line for line in table.lines() if line != "null"]
    again = Read(sent, feed=feed)
    assert (again.rows, again.counts["repeats"] >= 40, len(again.reasons) > 0) == ({}, True, True)
    later = Read(table.worked(20).lines()[-60:], feed=feed)
    now = Counter(then)
    now.update(later.rows)
    assert (later.reasons, +now) == ([], rows_of(table))
