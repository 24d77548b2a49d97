"""Summarize, BuildSketch and LpSample in the global window."""

import pickle
from typing import NamedTuple

import apache_beam as beam
import pyarrow as pa
import pyarrow.compute as pc
import pytest
from apache_beam.testing.util import assert_that, equal_to, is_empty
from apache_beam.transforms.display import DisplayData

from beam_lp import (
    BadElement,
    BuildSketch,
    CountSketch,
    Estimate,
    LpSample,
    LpSampler,
    MergeSketches,
    SampleResult,
    SketchCombineFn,
    Summarize,
)
from beam_lp.testing import has_values, is_sample_of, is_sketch_of, per_key
from beam_lp.transforms.steps import partial_sketches
from beam_lp.transforms.steps.elements import UpdateReader
from tests.helpers.pipelines import UPDATES, both_runners, counters_of, outputs_of, pipeline_on
from tests.helpers.sketches import every_sketch, filled

EMPTY = LpSampler(p=1, k=10)


class Payment(NamedTuple):
    year: int
    account: str
    amount: int


beam.coders.registry.register_coder(Payment, beam.coders.RowCoder)

PAYMENTS = [Payment(2020, key, delta) for key, delta in UPDATES]
TABLE = pa.table(list(zip(*PAYMENTS, strict=True)), names=Payment._fields)
BY_NAME = {"key": "account", "delta": "amount"}


@pytest.mark.long
@both_runners
@pytest.mark.parametrize("replace", [False, True])
def test_the_main_job(runner, replace):
    options = {"p": 0.5, "k": 20, "seed": 3, "replace": replace}
    with pipeline_on(runner) as pipeline:
        sample = pipeline | beam.Create(UPDATES) | LpSample.Globally(**options)
        assert_that(sample, is_sample_of(UPDATES, **options))


@pytest.mark.long
@every_sketch
def test_any_sketch_has_the_bytes_and_result_of_a_local_run(make):
    found = outputs_of(
        beam.Create([UPDATES[start::9] for start in range(9)]) | beam.FlatMap(list),
        BuildSketch.Globally(make()),
        beam.CombineGlobally(SketchCombineFn(make())).with_fanout(3),
        Summarize.Globally(make()),
        direct_num_workers=3,
    )
    local = filled(make(), UPDATES)
    assert found == [[local], [local], [local.result()]]


@pytest.mark.long
def test_workers_in_other_processes():
    with pipeline_on(direct_num_workers=2, direct_running_mode="multi_processing") as pipeline:
        sketch = pipeline | beam.Create(UPDATES) | BuildSketch.Globally(EMPTY)
        assert_that(sketch, is_sketch_of(UPDATES, EMPTY))


FORMS = {
    "named tuples": (PAYMENTS, BY_NAME),
    "rows": ([beam.Row(**payment._asdict()) for payment in PAYMENTS], BY_NAME),
    "dicts": ([payment._asdict() for payment in PAYMENTS], BY_NAME),
    "default names": ([{"delta": delta, "other": 0, "key": key} for key, delta in UPDATES], {}),
    "one default name": ([{"n": delta, "key": key} for key, delta in UPDATES], {}),
    "rows of two": ([beam.Row(a=key, b=delta) for key, delta in UPDATES], {}),
    "functions": (PAYMENTS, {"key": lambda row: row[1], "delta": lambda row: row[2]}),
    "tables": ([TABLE[:10], TABLE[10:10], TABLE[10:]], BY_NAME),
    "record batches": (TABLE.to_batches(500), BY_NAME),
    "tables of two": ([TABLE.drop_columns("year")], {}),
    "batch functions": ([TABLE], {"key": "account", "delta": lambda t: pc.add(t["amount"], 0)}),
    "a mixture": ([*UPDATES[:50], TABLE.drop_columns("year")[50:], "key-1", ("key-1", -1)], {}),
}


@pytest.mark.long
@pytest.mark.parametrize(("elements", "options"), FORMS.values(), ids=FORMS)
def test_every_form_of_element(elements, options):
    found = outputs_of(
        beam.Create(elements),
        BuildSketch.Globally(EMPTY, **options),
        beam.WithKeys("all") | BuildSketch.PerKey(EMPTY, **options),
        beam.CombineGlobally(SketchCombineFn(EMPTY, **options)),
    )
    local = filled(EMPTY.copy(), UPDATES)
    assert found == [[local], [("all", local)], [local]]


@pytest.mark.long
@pytest.mark.parametrize(
    "elements", [PAYMENTS, [TABLE], FORMS["dicts"][0]], ids=["rows", "table", "dicts"]
)
def test_tuple_keys_and_deltas_of_one(elements):
    with pipeline_on() as pipeline:
        sketch = (
            pipeline | beam.Create(elements) | BuildSketch.Globally(EMPTY, key=["account", "year"])
        )
        assert_that(sketch, is_sketch_of([((key, 2020), 1) for key, _ in UPDATES], EMPTY))


@pytest.mark.long
def test_bare_keys():
    with pipeline_on() as pipeline:
        sample = pipeline | beam.Create(["a", 1, b"a", "a", "1"]) | LpSample.Globally(p=1, k=5)
        assert_that(sample, has_values({"a": 2, 1: 1, b"a": 1, "1": 1}))


@pytest.mark.long
@both_runners
def test_per_key(runner):
    groups = {"large": UPDATES, ("small", 1): [("a", 2)], None: [("a", 1), ("a", -1)]}
    elements = [(group, update) for group, updates in groups.items() for update in updates]
    with pipeline_on(runner) as pipeline:
        samples = pipeline | beam.Create(elements) | LpSample.PerKey(p=1, k=20)
        assert_that(
            samples,
            per_key({group: is_sample_of(updates, p=1, k=20) for group, updates in groups.items()}),
        )


def test_groups_are_told_apart_as_the_shuffle_does():
    with pipeline_on() as pipeline:
        elements = beam.Create([(1, "a"), (1.0, "b"), (True, "c"), ([1], "d")]).with_output_types(
            object
        )
        samples = (
            pipeline
            | elements
            | beam.Map(lambda pair: (pair[0], pair[1]))
            | LpSample.PerKey(p=1, k=5)
        )
        found = samples | beam.MapTuple(lambda group, sample: (repr(group), sample.items[0].key))
        assert_that(found, equal_to([("1", "a"), ("1.0", "b"), ("True", "c"), ("[1]", "d")]))


@pytest.mark.long
def test_fifty_thousand_groups():
    with pipeline_on() as pipeline:
        groups = (
            pipeline
            | beam.Create([50_000])
            | beam.FlatMap(lambda count: range(count))
            | beam.Map(lambda n: (n, ("a", n + 1)))
        )
        samples = groups | LpSample.PerKey(p=2, k=100, max_key_bytes=56)
        right = samples | beam.MapTuple(lambda n, sample: sample.items[0].value == n + 1)
        assert_that(right | beam.CombineGlobally(sum), equal_to([50_000]))


@pytest.mark.long
def test_partials_are_let_go_when_they_take_too_much_memory(monkeypatch):
    monkeypatch.setattr(partial_sketches, "_MAX_MEMORY", 100_000)
    with pipeline_on() as pipeline:
        tables = pipeline | beam.Create([(n % 2, TABLE) for n in range(12)], reshuffle=False)
        sketches = tables | BuildSketch.PerKey(EMPTY, **BY_NAME)
        assert_that(sketches, per_key(dict.fromkeys([0, 1], is_sketch_of(UPDATES * 6, EMPTY))))
    assert counters_of(pipeline.result) == {
        "updates": 12 * len(UPDATES),
        "partial_sketches": 8,
        "merged_sketches": 8,
    }


@pytest.mark.parametrize(
    "kind", [partial_sketches.SketchBundle, partial_sketches.SketchWholeBundle]
)
def test_a_retried_bundle_counts_once(kind):
    step = kind(EMPTY, partial_sketches.InputOptions(UpdateReader(None, None), False, False))
    for _ in range(2):
        step.start_bundle()
        step.process(("a", 1))
    assert [partial.value[1] for partial in step.finish_bundle()] == [
        filled(EMPTY.copy(), [("a", 1)])
    ]


@pytest.mark.long
@both_runners
def test_empty_input(runner):
    with pipeline_on(runner) as pipeline:
        nothing = pipeline | beam.Create([])
        assert_that(nothing | LpSample.Globally(p=1, k=3), is_sample_of([], p=1, k=3), "sample")
        assert_that(nothing | LpSample.PerKey(p=1, k=3), is_empty(), "per key")
        assert_that(
            nothing | "Like" >> MergeSketches.Globally(EMPTY), is_sketch_of([], EMPTY), "like"
        )
        assert_that(nothing | MergeSketches.Globally(), is_empty(), "merged")


@pytest.mark.long
@pytest.mark.parametrize(
    ("element", "options", "message"),
    [
        (("b", "3"), {}, r"\('b', '3'\): a delta must be"),
        (("b", None), {}, r"\('b', None\): a delta must be"),
        (1.5, {}, "bad element 1.5.*a key must be"),
        ((1, 2, 3), {}, r"bad element \(1, 2, 3\).*pair"),
        ({"x": 1}, BY_NAME, "bad element {'x': 1}.*no field 'account'; it has 'x'"),
        ((1, 2), BY_NAME, r"bad element \(1, 2\).*no field 'account'"),
        (0, {"key": lambda n: 1 // n}, "bad element 0.*ZeroDivisionError"),
        ({"user": 7, "n": 1}, {}, "name the ones to use"),
        (TABLE, {"key": "account", "delta": lambda table: None}, "deltas must be a list"),
        (TABLE, {}, "7,000 rows.*name the ones to use"),
        (TABLE, {"key": lambda table: ["a"]}, "1 keys for 7,000 rows"),
        (pa.table({"k": ["a", None], "d": [1, 2]}), {}, r"batch of 2 rows.*row 1, \(None, 2\)"),
    ],
)
def test_a_bad_element_is_named(element, options, message):
    with pytest.raises(Exception, match=message), pipeline_on() as pipeline:
        _ = pipeline | beam.Create([element]) | LpSample.Globally(p=1, k=3, **options)


def test_a_bad_element_of_a_group_names_the_group():
    with pytest.raises(Exception, match=r"in group 'g': \(None, 1\)"), pipeline_on() as pipeline:
        _ = pipeline | beam.Create([("g", (None, 1))]) | LpSample.PerKey(p=1, k=3)


@pytest.mark.long
@both_runners
def test_dead_letters(runner):
    batch = pa.table({"key": ["a", None, "b", "c"], "delta": [1, 2, float("inf"), 4]})
    elements = [("a", 1), ("a", "x"), None, batch, pa.table({"x": [1], "y": [1], "z": [1]})]
    with pipeline_on(runner) as pipeline:
        sample, bad = (
            pipeline | beam.Create(elements) | LpSample.Globally(p=1, k=3, dead_letters=True)
        )
        assert bad.element_type is BadElement
        assert_that(sample, has_values({"a": 2, "c": 4}), "sample")
        left_out = bad | beam.Map(lambda letter: letter.element)
        assert_that(
            left_out,
            equal_to(
                [("a", "x"), None, batch[1:2], batch[2:3], elements[-1]],
                lambda a, b: repr(a) == repr(b),
            ),
        )
    counters = counters_of(pipeline.result)
    assert (counters["updates"], counters["bad_elements"]) == (3, 5)


@pytest.mark.long
def test_dead_letters_keep_their_group_and_make_no_result():
    batch = pa.table({"key": ["a", None]})
    with pipeline_on() as pipeline:
        elements = (
            pipeline
            | beam.Create([("good", batch), ("bad", (1.5, 1)), "no group"])
            | beam.Map(lambda x: [x][0]).with_output_types(beam.typehints.Any)
        )
        samples, bad = elements | LpSample.PerKey(p=1, k=3, dead_letters=True)
        assert_that(samples, per_key({"good": has_values({"a": 1})}), "samples")
        described = bad | beam.Map(lambda letter: repr(letter.element))
        assert_that(
            described, equal_to(map(repr, [("good", batch[1:]), ("bad", (1.5, 1)), "no group"]))
        )


@pytest.mark.long
def test_a_dead_row_carries_none_of_its_batch():
    keys = pa.array([None, *map(str, range(20_000))]).dictionary_encode()
    batch = pa.table({"key": keys, "note": pa.array(["x" * 20] * 20_001, pa.string_view())})
    with pipeline_on(runtime_type_check=True) as pipeline:
        _, bad = (
            pipeline
            | beam.Create([batch])
            | LpSample.Globally(p=1, k=3, key="key", dead_letters=True)
        )
        found = bad | beam.Map(
            lambda letter: (letter.element.to_pylist(), len(pickle.dumps(letter)) < 1500)
        )
        assert_that(found, equal_to([([{"key": None, "note": "x" * 20}], True)]))


def test_a_transform_needs_its_form():
    with pytest.raises(TypeError, match=r"LpSample\.Globally"):
        LpSample(p=1, k=3)


@pytest.mark.long
def test_a_failed_result_is_counted():
    with pipeline_on() as pipeline:
        keys = pipeline | beam.Create([pa.table({"key": range(50_000)})])
        statuses = (
            keys | LpSample.Globally(p=2, k=20, width=20) | beam.Map(lambda sample: sample.status)
        )
        assert_that(statuses, equal_to(["failed"]))
    assert counters_of(pipeline.result) == {
        "updates": 50_000,
        "partial_sketches": 1,
        "merged_sketches": 1,
        "failed_results": 1,
    }


def test_type_hints():
    pipeline = pipeline_on()
    pairs = pipeline | beam.Create([("group", ("a", 1))])
    updates = pairs | beam.Values()
    assert (updates | LpSample.Globally(p=1, k=1)).element_type is SampleResult
    assert (updates | BuildSketch.Globally(EMPTY)).element_type is LpSampler
    estimates = pairs | Summarize.PerKey(CountSketch(width=8, depth=1))
    assert estimates.element_type == beam.typehints.KV[str, Estimate]
    with pytest.raises(ValueError, match=r"LpSample\.PerKey"):
        _ = pipeline | "Words" >> beam.Create(["a"]) | LpSample.PerKey(p=1, k=1)


def test_a_field_that_the_schema_lacks_is_reported_at_once():
    rows = pipeline_on() | beam.Create(PAYMENTS[:1])
    with pytest.raises(ValueError, match="no field 'count'; it has year, account, amount"):
        _ = rows | LpSample.Globally(p=1, k=1, key="account", delta="count")


def test_display_data():
    transform = LpSample.Globally(p=0.5, k=7, seed=2**64 - 1, key="account", delta=len)
    shown = {item.key: item.value for item in DisplayData.create_from(transform).items}
    assert (
        shown.items()
        >= {"sketch": "LpSampler", "p": 0.5, "k": 7, "key": "account", "delta": "len"}.items()
    )
    assert len(DisplayData.create_from(transform).to_proto()) == len(shown)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Summarize.Globally(filled(EMPTY.copy(), [("a", 1)])), "must be empty"),
        (lambda: Summarize.Globally(LpSampler), "expected an empty sketch"),
        (lambda: LpSample.Globally(p=3, k=1), "p must be"),
        (lambda: LpSample.Globally(p=1, k=1, key=3), "key must be"),
        (lambda: LpSample.Globally(p=1, k=1, delta="amount"), "without key="),
        (lambda: MergeSketches.Globally(dead_letters=True), "needs an empty sketch"),
    ],
)
def test_bad_options(build, message):
    with pytest.raises(ValueError, match=message):
        build()
