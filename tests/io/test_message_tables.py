"""Messages decoded a bundle at a time give what they give one by one."""

import json
from collections import Counter
from decimal import Decimal

import apache_beam as beam
import pytest
from apache_beam.utils.timestamp import Timestamp
from hypothesis import given, settings
from hypothesis import strategies as st

import beam_lp
from beam_lp import BadElement
from beam_lp.files.request import Limits, Request
from beam_lp.io import message_tables, parse_steps
from beam_lp.io.message_tables import read_messages
from beam_lp.io.messages import read_message
from beam_lp.io.parse_steps import ParseBundle, ParseEach
from tests.helpers.pipelines import both_runners, output_of, stamp

REQUESTS = [
    Request(("k",), "n"),
    Request(("k",)),
    Request(("a.b",), "n", decimals=0),
    Request(("k", "a.b"), "n", decimals=2, limits=Limits("no deletions")),
    Request(("a", "a.b"), "n"),
    Request(("n",), "n", decimals=18),
    Request(("é.k",), "a.b"),
]
GOOD = '{"k": "good", "a": {"b": 7}, "é": {"k": true}, "n": 2}'.encode()
NUMBERS = [
    *["0", "-0", "1", "-1", "1.50", "1.234", "0.0000005", "-0.0000004", "0.30000000000000004"],
    *["1e3", "1E+3", "25e-2", "1e-30", "0e99", "0e999999999", "1e30", "1e400", "1e99999999999"],
    *["9223372036854775807", "9223372036854775807.3", "-9223372036854775808", "9" * 400],
    *["9223372036854.775807", "9223372036854.7758075", "999999999999999999.5", "0." + "1" * 50],
    *["01", "1.", ".5", "+1", "-", "1e", "1.2.3", "1-2", "0x10", "NaN", "Infinity", "-Inf"],
]
VALUES = [
    *[number.encode() for number in NUMBERS],
    *[f'"{text}"'.encode() for text in [*NUMBERS, "", " 1", "1,000", "(1)", "NA", "é", "\u0661"]],
    *[b"true", b"false", b"null", b"truex", b"true1", b"[]", b"[1,]", b"[1 2]", b"[1}", b"{}"],
    *[rb'"1\n"', rb'"\u0000"', rb'"\ud83d\ude00"', rb'"\ud83d"', rb'"\ude00"', rb'"\x"', rb'"\"}"'],
    *[b'"\xff"', b'"\xed\xa0\xbd"', b'"\xc0\x80"', b'"\n"', b'"\0"', b'"\x7f"', b'"}{"', b'"\\\\"'],
    *[b'{"b": 1}', b'{"b": null, "b": 1}', b'{"b": {"c": 1}}', b'{"b" 1}', b'{"b": 1,}', b"{1: 2}"],
    b"[" * 150 + b"]" * 150,
    b"[" * 5000 + b"]" * 5000,
]
NAMES = [b"k", b"n", b"a", b"b", b"x", b"a.b", rb"a\u002eb", rb"\u006b", b"", b"k.x", b"\xff"]
NAMES += ["é".encode(), "é.k".encode()]
WHOLE = [
    *[None, b"", b" ", b"\n", b"\x0b", b"null", b"1", b"[]", b"{}", b"{", b"}", b'{"x":', b'"'],
    *[GOOD + between + GOOD for between in (b"", b"\n", b",", b" null ")],
    *[GOOD + end for end in (b"\n", b"\r\n", b"}", b",", b"\0", b"\x0c", b" " * 2**20)],
    *[start + GOOD for start in (b"\n", b"\xef\xbb\xbf", b'{"x": ', b'{"x": [')],
    GOOD.replace(b" ", b"\n"),
    GOOD[:-1],
]


def as_object(members):
    return b"{" + b",".join(b'"%s": %s' % member for member in members) + b"}"


def pairs_of(table):
    rows = [(row["key"], row.get("delta", 1)) for row in table.to_pylist()]
    return [(key if isinstance(key, str) else tuple(key.values()), delta) for key, delta in rows]


def check(messages, request):
    expected = [
        (place, output)
        for place, message in enumerate(messages)
        for output in read_message(message, request)
    ]
    good, bad = read_messages(messages, request)
    updates = list(zip(good.places.tolist(), pairs_of(good.table), strict=True)) if good else []
    assert bad == [each for each in expected if isinstance(each[1], BadElement)]
    assert updates == [each for each in expected if not isinstance(each[1], BadElement)]


@pytest.fixture
def _no_message_is_too_few(monkeypatch):
    monkeypatch.setattr(message_tables, "_FEW", 2)


@pytest.mark.long
@pytest.mark.usefixtures("_no_message_is_too_few")
@pytest.mark.parametrize("asked", REQUESTS, ids=lambda request: ",".join(request.named))
def test_each_odd_message_among_good_ones(asked):
    usual = {b"k": b'"key"', b"a": b'{"b": 3}', b"n": b"5"}
    odd = [
        as_object((usual | {name: value}).items())
        for name in b"k n a x".split()
        for value in VALUES
    ]
    for name in NAMES:
        for value in (b"null", b"1", b'{"b": 1}', b"{}"):
            odd += [as_object([(name, value), *usual.items()])]
            odd += [as_object([*usual.items(), (name, value)])]
    for message in [*WHOLE, *odd]:
        check([GOOD, message, GOOD], asked)
    check([*WHOLE, *odd], asked)


values = st.recursive(
    st.sampled_from(VALUES)
    | st.from_regex(rb"-?[0-9]{1,20}(\.[0-9]{1,20})?(e-?[0-9])?", fullmatch=True)
    | st.text(max_size=4).map(lambda text: json.dumps(text).encode()),
    lambda inner: st.lists(st.tuples(st.sampled_from(NAMES), inner), max_size=3).map(as_object),
    max_leaves=4,
)


@st.composite
def messages(draw):
    members = [(b"k", b'"key"'), (b"a", b'{"b": 3}'), (b"n", b"5")]
    members = [(name, draw(st.just(value) | values)) for name, value in members]
    members += draw(st.lists(st.tuples(st.sampled_from(NAMES), values), max_size=2))
    message = as_object(draw(st.permutations(members)))
    if draw(st.booleans()):
        return message
    place = draw(st.integers(0, len(message)))
    inserted = draw(st.sampled_from([b"", *[bytes([byte]) for byte in b'{}[],:"\\\n 0.e\xff']]))
    return message[:place] + inserted + message[place + draw(st.integers(0, 1)) :]


@pytest.mark.long
@settings(deadline=None, max_examples=300)
@given(st.lists(messages() | st.sampled_from(WHOLE), max_size=8), st.sampled_from(REQUESTS))
def test_any_messages(odd, asked):
    check([GOOD] * 10 + odd + [GOOD] * 10, asked)


def test_an_object_that_spans_two_messages_does_not_make_up_for_two_in_one():
    check(
        [GOOD] * 20 + [GOOD + GOOD, b'{"x": [' + GOOD, b'{"y": 1}], "k": 1, "n": 1}'], REQUESTS[0]
    )


def test_usual_messages_are_not_read_one_by_one(monkeypatch):
    seen = []
    monkeypatch.setattr(
        message_tables, "read_message", lambda message, _: seen.append(message) or ()
    )
    fields = {"k": 'Zoë "Z"', "a": {"b": 1.5, "c": [1, None]}, "host.name": "x", "n": 0.1 + 0.2}
    usual = [json.dumps(fields, indent=indent).encode() for indent in (None, 2)] * 20
    good, _ = read_messages([*usual, b"{not json", b'{"k": "a"}'], REQUESTS[3])
    assert pairs_of(good.table) == [(('Zoë "Z"', "1.5"), Decimal("0.30000000000000004"))] * 40
    assert seen == [b"{not json", b'{"k": "a"}']


@pytest.mark.filterwarnings("ignore:rounding to decimals")
def test_an_amount_with_too_many_places_for_a_column_is_rounded_alike():
    amounts = ["0.4" + "9" * 90, "-0.5" + "0" * 90 + "1", "1e-999999999"]
    sent = [b'{"a": {"b": 1}, "n": %s}' % amount.encode() for amount in amounts]
    good, _ = read_messages(sent, REQUESTS[2])
    sketch = beam_lp.SparseRecovery(4, decimals=0)
    sketch.update_many(good.table["key"], good.table["delta"])
    assert [(item.key, item.value) for item in sketch.result().items] == [("1", -1)]


class Sketched(beam.PTransform):
    """Each window's sketch, and each dead letter with its time."""

    def __init__(self, step, windows):
        super().__init__()
        self.step, self.windows = step, windows

    def expand(self, timed):
        updates, bad = self.step.parse(timed | stamp())
        sketches = (
            updates
            | beam.WindowInto(self.windows)
            | beam_lp.BuildSketch.Globally(beam_lp.CountSketch(64, 3))
            | beam.Map(lambda sketch, at=beam.DoFn.WindowParam: (at.start, sketch.to_bytes()))
            | "Unwindow" >> beam.WindowInto(beam.window.GlobalWindows())
        )
        letters = bad | beam.Map(lambda letter, at=beam.DoFn.TimestampParam: (at, letter))
        return (sketches, letters) | beam.Flatten()


@pytest.mark.long
@both_runners
@pytest.mark.parametrize("windows", [beam.window.FixedWindows(4), beam.window.SlidingWindows(6, 4)])
def test_windows_get_the_same_updates(runner, windows, monkeypatch):
    monkeypatch.setattr(parse_steps, "MAX_HELD_MESSAGES", 100)
    asked = Request(("k", "a.b"), "n")
    sent = [json.dumps({"k": n % 50, "a": {"b": "x"}, "n": n / 7}).encode() for n in range(250)]
    sent[::25] = [None, b"", b"{", b"[]", GOOD + GOOD] * 2
    timed = [(message, n * 37 % 41 / 2 - 6) for n, message in enumerate(sent)]
    each, bundled = (
        Counter(output_of(timed, Sketched(step, windows), runner))
        for step in (ParseEach(read_message, asked), ParseBundle(2 * 10**6, asked))
    )
    assert bundled == each
    assert each.total() >= 6 + 6


def test_a_bundle_gives_one_table_for_each_interval_with_its_latest_time():
    step = ParseBundle(10 * 10**6, REQUESTS[0])
    step.start_bundle()
    step.process(GOOD, Timestamp(5))
    step.start_bundle()  # As when a bundle fails and is tried again.
    for time in (19, 3, -1, 10, 9.5, 0):
        assert not step.process(GOOD, Timestamp(time))
    found = [(output.timestamp, len(output.value)) for output in step.finish_bundle()]
    assert found == [(-1, 1), (9.5, 3), (19, 2)]


@pytest.mark.parametrize(("padding", "most"), [(0, 2**14), (500_000, 9)])
def test_a_long_bundle_is_not_held_whole(padding, most):
    step, message = ParseBundle(10**6, REQUESTS[0]), GOOD + b" " * padding
    step.start_bundle()
    early = [out for _ in range(2 * most + 1) for out in step.process(message, Timestamp(0))]
    assert [len(output.value) for output in [*early, *step.finish_bundle()]] == [most, most, 1]


@pytest.mark.parametrize("seconds", [0, -1, float("nan"), "5"])
def test_bad_batch_seconds(seconds):
    with pytest.raises(ValueError, match="batch_seconds must be"):
        beam_lp.ReadEvents("traffic", batch_seconds=seconds)
