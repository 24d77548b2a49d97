"""The factories for Beam YAML, run by Beam's own YAML."""

import datetime
import inspect
import json
import re
import subprocess
import sys
from pathlib import Path

import apache_beam as beam
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from apache_beam.yaml import yaml_provider, yaml_transform

import beam_lp
from beam_lp import yaml
from beam_lp.transforms.base import TransformPair
from tests.helpers import pipelines
from tests.helpers.sketches import filled

ROOT = Path(__file__).parent.parent
PAYMENTS = [("n", "a", 5), ("n", "b", 9), ("n", "a", 2), ("s", "c" * 99, 1)]
COLUMNS = {"key": "account", "delta": "amount"}


@pytest.fixture(scope="module")
def listing(tmp_path_factory):
    path = tmp_path_factory.mktemp("yaml") / "beam-lp.yaml"
    path.write_bytes(subprocess.check_output([sys.executable, "-m", "beam_lp.yaml"]))
    return path


@pytest.fixture
def rows_of(listing):
    """Runs steps, which may read `Rows`. Gives an output of the last, which is called `Last`."""

    def rows_of(*steps, payments=PAYMENTS, output="Last"):
        elements = [dict(zip(("branch", *COLUMNS.values()), row, strict=True)) for row in payments]
        source = {"type": "Create", "name": "Rows", "config": {"elements": elements}}
        steps = [{"input": "Rows"} | step for step in steps]
        steps[-1]["name"] = "Last"
        spec = {"type": "composite", "transforms": [source, *steps], "output": output}
        providers = yaml_provider.merge_providers(yaml_provider.load_providers(str(listing)))
        pipelines.OUTPUT.clear()
        with pipelines.pipeline_on() as pipeline:
            rows = pipeline | yaml_transform.YamlTransform(json.dumps(spec), providers=providers)
            _ = rows | beam.Map(pipelines.keep)
        return list(pipelines.OUTPUT)

    return rows_of


def step(name, **config):
    return {"type": name, "config": config}


@pytest.mark.long
def test_there_is_a_factory_for_each_transform_and_the_listing_has_them_all(listing):
    classes = [getattr(beam_lp, name) for name in beam_lp.__all__]
    pairs = {
        cls.__name__ for cls in classes if inspect.isclass(cls) and issubclass(cls, TransformPair)
    }
    (provider,) = yaml_provider.load_providers(str(listing))
    assert (
        set(provider.provided_transforms())
        == set(yaml.__all__)
        == pairs | {"Reconcile", "SampledRows"}
    )
    for name in yaml.__all__:
        assert provider.description(name)
        wanted = "primary_key" if name == "Reconcile" else "group"
        assert wanted in [field.name for field in provider.config_schema(name).fields]


@pytest.mark.long
@pytest.mark.parametrize(
    ("last", "expected"),
    [
        (step("LpSample", p=1, k=9, exact=True), {"a": 7, "b": 9, "c" * 99: 1}),
        (step("TopKeys", k=2), {"a": 7, "b": 9}),
        (step("HeavyHitters", p=1, phi=0.5), {"b": 9}),
        (step("FindDuplicates", n=None, max_key_bytes=99), {"a": 7, "b": 9, "c" * 99: 1}),
        (step("LpNorm", p=0), {None: 3}),
        (step("Summarize", sketch={"type": "DistinctSketch", "eps": 0.1}), {None: 3}),
    ],
    ids=lambda value: value.get("type", ""),
)
def test_results_come_as_rows(rows_of, last, expected):
    last["config"] |= COLUMNS
    assert {getattr(row, "key", None): row.value for row in rows_of(last)} == expected


@pytest.mark.long
def test_samplers_by_a_measure_and_streams(rows_of):
    options = {"group": "branch", "key": "branch"}
    for last in (
        step("GSample", g="huber:2", **options),
        step("SlidingSample", g="distinct", window=2, time="amount", **options),
    ):
        assert {(row.group, row.key) for row in rows_of(last)} == {("n", "n"), ("s", "s")}
    stamp = step("AssignTimestamps", language="python", timestamp="amount")
    windows = step("WindowInto", windowing={"type": "fixed", "size": "5s"}) | {
        "input": stamp["type"]
    }
    changes = step("WindowChanges", key="branch", phi=0.9) | {"input": "WindowInto"}
    assert {row.window_end for row in rows_of(stamp, windows, changes)} == {5, 10}
    readings = step("TrackNorm", p=2, every=5, **COLUMNS) | {"input": stamp["type"]}
    assert [(row.end, row.updates) for row in rows_of(stamp, readings)] == [(5, 2), (10, 4)]


@pytest.mark.long
def test_steps_with_two_inputs(rows_of):
    before = step("Filter", language="python", keep="amount > 1")
    diff = step("Diff", **COLUMNS) | {"input": {"after": "Rows", "before": "Filter"}}
    named = step("NameKeys", **COLUMNS) | {"input": {"results": "Diff", "updates": "Rows"}}
    assert [(row.key, row.value) for row in rows_of(before, diff, named)] == [("c" * 99, 1)]
    with pytest.raises(ValueError, match=r"Diff needs input: \{before: STEP, after: STEP\}"):
        rows_of(step("Diff"))
    with pytest.raises(ValueError, match="straight from a step of beam_lp"):
        rows_of(before, step("SampledRows") | {"input": {"sample": "Filter", "rows": "Rows"}})


@pytest.mark.long
def test_reconcile_gives_a_row_for_each_cell(rows_of):
    before = step("Filter", language="python", keep="amount > 1")
    inputs = {"input": {"after": "Rows", "before": "Filter"}}
    rows = rows_of(before, step("Reconcile", primary_key=["account", "amount"]) | inputs)
    assert [(row.change, row.column) for row in rows] == [("added", "branch")]


@pytest.mark.long
def test_sketches_come_as_bytes(rows_of, tmp_path):
    build = step(
        "BuildSketch", sketch={"type": "LpSampler", "p": 1, "k": 5}, group="branch", **COLUMNS
    )
    (row,) = rows_of(build, step("MergeSketches") | {"input": "BuildSketch"})
    updates = [payment[1:] for payment in PAYMENTS]
    assert row.sketch == filled(beam_lp.LpSampler(1, 5), updates).to_bytes()
    rows = rows_of(build, step("MergeSketches", group="group") | {"input": "BuildSketch"})
    assert {row.group for row in rows} == {"n", "s"}
    for name, group, count in (("all", None, 1), ("{group}", "group", 2)):
        write = step("WriteSketches", path=f"{tmp_path}/{name}.blp", group=group)
        paths = [Path(each.path) for each in rows_of(build, write | {"input": "BuildSketch"})]
        first, *others = [beam_lp.from_bytes(path.read_bytes()) for path in paths]
        assert (len(paths), sum(others, first).to_bytes()) == (count, row.sketch)


@pytest.mark.long
def test_arrow_batches_of_any_types_from_beams_own_reader(tmp_path):
    table = pa.table(
        {"day": [datetime.date(2026, 1, 1)], "plane": pa.array(["N1"], pa.large_string())}
    )
    pq.write_table(table, tmp_path / "flights.parquet")
    (text,) = re.findall(
        r"```yaml\n(.*?)```", (ROOT / "docs/guides/pipelines.md").read_text(), re.DOTALL
    )
    flags = [f"--yaml_pipeline={text.replace(', delta: delay', '')}", "--runner=FnApiRunner"]
    command = [sys.executable, "-m", "apache_beam.yaml.main", *flags]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    (row,) = pq.read_table(list(tmp_path.glob("top*"))).to_pylist()
    assert (row["group"], row["key"], row["value"]) == ("2026-01-01", "N1", 1)


@pytest.mark.long
def test_error_handling(rows_of):
    payments = [*PAYMENTS, ("n", None, 4)]
    last = step("TopKeys", k=1, error_handling={"output": "bad"}, **COLUMNS)
    last["name"], keep = "Top", step("Filter", language="python", keep="True")
    good = rows_of(last, keep | {"input": "Top.bad"}, payments=payments, output="Top")
    assert [row.key for row in good] == ["b"]
    (row,) = rows_of(last, keep | {"input": "Top.bad"}, payments=payments)
    assert (row.element.amount, "a key must be" in row.msg, row.stack) == (4, True, "")
    with pytest.raises(Exception, match="a key must be"):
        rows_of(step("TopKeys", k=1, **COLUMNS), payments=payments)


@pytest.mark.parametrize(
    ("last", "why"),
    [
        (step("LpSample", p=1, k=1, keys="a"), "no option 'keys'; it has p, k, method"),
        (step("LpSample", p=1), "missing a required .*'k'"),
        (step("LpSample", p=1, k=1, key="acount"), "no field 'acount'; it has branch, account"),
        (step("GSample", g="huber"), "g must be power:P"),
        (step("Summarize", sketch={"type": "Item"}), "sketch must be like"),
    ],
)
def test_a_bad_config_is_refused_when_the_pipeline_is_built(rows_of, last, why):
    with pytest.raises(ValueError, match=why):
        rows_of(last)


def test_an_option_of_error_handling_that_would_be_ignored_is_refused():
    with pytest.raises(ValueError, match="error_handling must be"):
        yaml.LpNorm(p=1, error_handling={"output": "a", "threshold": 0.1})


@pytest.mark.long
def test_the_pipeline_in_pipelines(tmp_path):
    rows = [{"branch": "ns"[n % 2], "account": n % 301, "amount": n % 9 - 2.5} for n in range(2000)]
    bad_row = {"branch": "n", "account": None, "amount": 1.0}
    pq.write_table(pa.Table.from_pylist([*rows, bad_row]), tmp_path / "payments.parquet")
    variables = json.dumps({"payments": "payments.parquet", "output": "audit"})
    flags = [f"--yaml_pipeline_file={ROOT}/pipelines/audit_sample.yaml", "--runner=FnApiRunner"]
    command = [sys.executable, "-m", "apache_beam.yaml.main", f"--jinja_variables={variables}"]
    subprocess.run([*command, *flags], cwd=tmp_path, check=True, capture_output=True)
    accounts, payments, bad = (
        pq.read_table(list(tmp_path.glob(f"audit-{name}*"))).to_pylist()
        for name in ("accounts", "payments", "bad")
    )
    chances = {}
    for branch in "ns":
        updates = [(row["account"], row["amount"]) for row in rows if row["branch"] == branch]
        items = filled(beam_lp.LpSampler(1, 25), updates).result().items
        chances |= {(branch, item.key): item.probability for item in items}
    assert {(row["group"], row["key"]): row["probability"] for row in accounts} == chances
    assert payments == [
        row | {"probability": chances[row["branch"], row["account"]]}
        for row in rows
        if (row["branch"], row["account"]) in chances
    ]
    assert len(bad) == 1
