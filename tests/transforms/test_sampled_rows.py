"""SampledRows against a plain filter of the input."""

import datetime as dt

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pytest
from apache_beam.typehints.schemas import named_fields_from_element_type

import beam_lp
from beam_lp import LpSample, LpSampler, SampledRows, measures
from tests.helpers.pipelines import output_of, outputs_of, pipeline_on
from tests.helpers.reference import fingerprint
from tests.helpers.sketches import filled

# A third of the keys are too long to be named.
ROWS = [
    {"id": n, "day": dt.date(2013, 1, 1 + n % 2), "account": str(n % 501) * (1 + 40 * (n % 3 == 0))}
    | {"amount": n % 13 - 3}
    for n in range(3000)
]
COLUMNS = {"key": "account", "delta": "amount"}


@beam.ptransform_fn
def drawn(rows, sampler, **options):
    return (rows | sampler, rows) | SampledRows(**options)


def expected_of(rows, **parameters):
    sampler = LpSampler(1, 20, **parameters)
    sample = filled(sampler, [(row["account"], row["amount"]) for row in rows]).result()
    assert None in [item.key for item in sample.items]
    chances = {item.fingerprint: item.probability for item in sample.items}
    if sample.replace:
        chances = {word: pytest.approx(1 - (1 - each) ** 20) for word, each in chances.items()}
    words = [fingerprint(row["account"], sampler.seed) for row in rows]
    pairs = zip(rows, words, strict=True)
    return [row | {"probability": chances[word]} for row, word in pairs if word in chances]


def as_dicts(elements):
    rows = [row for e in elements for row in ([e] if isinstance(e, dict) else e.to_pylist())]
    return sorted(rows, key=lambda row: row["id"])


FORMS = {"rows": ROWS, "batches": pa.Table.from_pylist(ROWS).to_batches(700)}
every_form = pytest.mark.parametrize("elements", FORMS.values(), ids=FORMS)


@pytest.mark.long
@every_form
@pytest.mark.parametrize("replace", [False, True])
def test_all_rows_of_the_drawn_keys_with_their_inclusion_probabilities(elements, replace):
    sampler = LpSample.Globally(1, 20, replace=replace, seed=5, **COLUMNS)
    found = output_of(elements, drawn(sampler, key="account"))
    assert as_dicts(found) == expected_of(ROWS, replace=replace, seed=5)


@pytest.mark.long
@every_form
def test_each_group_has_its_own_sample(elements):
    sampler = LpSample.PerKey(1, 20, group="day", **COLUMNS)
    found = output_of(elements, drawn(sampler, key="account", group="day"))
    assert as_dicts(found) == as_dicts(expected_of(ROWS[::2]) + expected_of(ROWS[1::2]))


@pytest.mark.long
def test_each_window_has_its_own_sample():
    stamp = beam.Map(lambda row: beam.window.TimestampedValue(row, row["id"]))
    windows = beam.WindowInto(beam.window.FixedWindows(1500))
    found = output_of(
        ROWS, stamp | windows | drawn(LpSample.Globally(1, 20, **COLUMNS), key="account")
    )
    assert as_dicts(found) == expected_of(ROWS[:1500]) + expected_of(ROWS[1500:])


def test_a_schema_gains_the_field_and_the_rows_are_not_shuffled():
    pipeline = pipeline_on()
    rows = pipeline | beam.Create([beam.Row(account="a", amount=1)])
    sample = rows | LpSample.Globally(1, 5, **COLUMNS)
    output = (sample, rows) | SampledRows("account", probability="chance")
    fields = named_fields_from_element_type(output.element_type)
    assert fields == [*named_fields_from_element_type(rows.element_type), ("chance", np.float64)]
    steps = pipeline.to_runner_api().components.transforms.values()
    urns = {step.spec.urn for step in steps if step.unique_name.startswith("SampledRows/")}
    assert urns == {"beam:transform:pardo:v1"}
    for options, why in (
        ({"key": "acount"}, "it has account, amount"),
        ({"probability": "amount"}, "have a field"),
    ):
        with pytest.raises(ValueError, match=why):
            (sample, rows) | why >> SampledRows(**options)


def test_a_batch_keeps_its_schema_and_another_key_gets_a_warning():
    schema = pa.schema([pa.field("k", pa.int64(), nullable=False), ("other", pa.int64())])
    batch, sampler = pa.table([[1], [1]], schema=schema), LpSample.Globally(1, 5, key="k")
    with pytest.warns(UserWarning, match="drawn with key='k', and not 'other'"):
        (found,) = output_of([batch], drawn(sampler, key="other"))
    assert found.schema == schema.append(pa.field("probability", pa.float64()))


@pytest.mark.long
def test_pairs_and_rows_with_no_key():
    (found,) = outputs_of(
        beam.Create([("a", 2), ("b", 1), ("b", -1)]), drawn(LpSample.Globally(1, 5))
    )
    assert found == [(("a", 2), 1.0)]

    @beam.ptransform_fn
    def good(rows):
        sample, _ = rows | LpSample.Globally(1, 5, key="k", dead_letters=True)
        return {"sample": sample, "rows": rows} | SampledRows("k")

    rows = [{"id": n, "k": key} for n, key in enumerate([None, 1, True, 1.0])]
    found = output_of([pa.Table.from_pylist(rows[:2]), *rows[2:]], good())
    assert [row["id"] for row in as_dicts(found)] == [1, 2]


@pytest.mark.long
@pytest.mark.parametrize(
    ("sampler", "options", "why"),
    [
        (LpSample.Globally(1, 20, width=20, key="id"), {}, "the sampler failed"),
        (beam_lp.GSample.Globally(measures.Power(0.5), key="id"), {}, "does not know its draws'"),
        (beam_lp.TopKeys.Globally(3, key="id"), {}, "expected a sample"),
        (LpSample.PerKey(1, 2, group="day", key="id"), {}, "give group="),
        (LpSample.Globally(1, 2, key="id"), {"group": "day"}, "leave out group="),
        (LpSample.PerKey(1, 2, group="day", key="id"), {"group": ["day"]}, "the same group="),
        (LpSample.Globally(1, 2, key="id"), {"key": ["id"]}, "the same key="),
        (LpSample.Globally(1, 2, key="id") | beam_lp.ToRows(), {}, "not what ToRows made"),
        (LpSample.Globally(1, 2, key="id"), {"key": "ID"}, "no field 'ID'; it has 'id'"),
    ],
)
def test_no_rows_is_never_the_answer_to_a_mistake(sampler, options, why):
    with pytest.raises(Exception, match=why):
        output_of(ROWS, drawn(sampler, **{"key": "id"} | options))
