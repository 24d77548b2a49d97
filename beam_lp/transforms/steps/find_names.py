"""A second pass that names what keys it can: unlike `NameKeys`, it allows some to be absent."""

from typing import Any

import apache_beam as beam
import pyarrow as pa

from beam_lp.sketches.two_pass.second_pass import SecondPass, UnnamedKeys
from beam_lp.transforms.steps.combine import MergeFn


def find_names(inputs: list[beam.PCollection], result: Any, seed: int) -> beam.PCollection:
    """Reads tables with a column `key`. Gives one `SecondPass`, or None if there was no table."""
    step = beam.Map(_second_pass, UnnamedKeys.of(result, seed, decimals=0))
    passes = [tables | f"Tally{number}" >> step for number, tables in enumerate(inputs)]
    return passes | beam.Flatten() | beam.CombineGlobally(MergeFn(None))


def _second_pass(table: pa.Table, wanted: UnnamedKeys) -> SecondPass:
    second_pass = SecondPass(wanted)
    second_pass.update_many(table["key"])
    return second_pass
