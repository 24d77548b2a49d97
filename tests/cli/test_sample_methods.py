"""The methods of `beam-lp sample`, and --exact."""

import json

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from beam_lp import L0Sampler, PerfectLpSampler, PrecisionSampler
from beam_lp.cli.main import main
from beam_lp.reports.as_json import to_json
from beam_lp.testing import exact_sample
from tests.helpers.pipelines import UPDATES
from tests.helpers.sketches import filled

pytestmark = pytest.mark.long

METHODS = [
    ({"p": 0, "k": 9}, L0Sampler(9)),
    ({"p": 0, "k": 9, "replace": True, "failure": 0.01}, L0Sampler(9, 0.01, replace=True)),
    ({"p": 1, "k": 2, "method": "perfect"}, PerfectLpSampler(1, 2)),
    ({"p": 2, "k": 2, "method": "precision", "eps": 0.5}, PrecisionSampler(2, 2, 0.5)),
]


@pytest.fixture
def run(tmp_path, capsys):
    def run(command, columns, *flags):
        pq.write_table(pa.table(columns), tmp_path / "in", row_group_size=4000)
        return main([command, str(tmp_path / "in"), "--key=k", *flags]), *capsys.readouterr()

    return run


COLUMNS = dict(zip("kn", zip(*UPDATES, strict=True), strict=True))


@pytest.mark.parametrize(("options", "sampler"), METHODS)
def test_the_sample_command_takes_each_method(run, options, sampler):
    flags = [
        f"--{name}" if value is True else f"{'-' * min(len(name), 2)}{name}={value}"
        for name, value in options.items()
    ]
    status, output, _ = run("sample", COLUMNS, "--delta=n", "--json", *flags)
    assert (status, json.loads(output)) == (0, to_json(filled(sampler.copy(), UPDATES).result()))


def test_the_exact_flag(run):
    output = run("sample", COLUMNS, "--delta=n", "--exact", "-k=7", "--json")[1]
    items = [(item["key"], item["value"]) for item in json.loads(output)["items"]]
    assert items == [(item.key, item.value) for item in exact_sample(UPDATES, p=1, k=7).items]
    output = run("heavy", {"k": [*COLUMNS["k"], *["x" * 500] * 900]}, "--exact")[1]
    assert output.splitlines()[1].split() == ["x" * 500, "900", "0"]
