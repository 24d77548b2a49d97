"""NameKeys: the names of keys that were too long for a sketch, from a second pass."""

import functools
from typing import Any

import apache_beam as beam

from beam_lp.core.errors import show
from beam_lp.core.parameters import whole
from beam_lp.core.results import KeyResult
from beam_lp.sketches.diff_sketch import DiffResult
from beam_lp.sketches.two_pass.second_pass import Shortlist, UnnamedKeys
from beam_lp.transforms.base import TransformForm, TransformPair
from beam_lp.transforms.steps.elements import UpdateReader
from beam_lp.transforms.steps.fields import DeltaSelector, KeySelector
from beam_lp.transforms.steps.groups import encode_group
from beam_lp.transforms.steps.pairs import input_types
from beam_lp.transforms.steps.partial_sketches import InputOptions
from beam_lp.transforms.steps.schemas import Selected
from beam_lp.transforms.steps.second_pass import check_second_pass, second_pass


def _unnamed(seed: int, result: object) -> Shortlist:
    if not isinstance(result, KeyResult | DiffResult):
        raise ValueError(f"NameKeys takes (results, updates), and got the result {show(result)}")
    return UnnamedKeys.of(result, seed, decimals=0)  # type: ignore[arg-type]


def _with_group_encoded(pair: Any) -> Any:
    return encode_group(pair[0]), pair[1]


class _NameKeys(TransformForm):
    def __init__(
        self,
        *,
        seed: int = 0,
        key: KeySelector = None,
        delta: DeltaSelector = None,
        group: KeySelector = None,
    ) -> None:
        super().__init__()
        self._seed = whole("seed", seed, 0, 2**64 - 1)
        self._take_group(group)
        reader = UpdateReader(*self._key_and_delta(key, delta))
        self._input = InputOptions(reader, self._per_key, dead_letters=False, groups=self._groups)

    def expand(self, inputs: Any) -> beam.PCollection:
        self._check_pair(inputs, "results, updates")
        results, updates = inputs
        check_second_pass(results, updates, "NameKeys", "the results and the updates")
        result_type = input_types(results.element_type, self._per_key, self.label)[1]
        to_shortlist = functools.partial(_unnamed, self._seed)
        firsts = results | "Encode" >> beam.Map(_with_group_encoded) if self._groups else results
        named = second_pass(updates, firsts, to_shortlist, self._input, result_type)
        named = self._with_groups_decoded(named, updates)
        named.key_of = getattr(results, "key_of", Selected())
        return named


class NameKeys(TransformPair):
    """Names the keys that were too long for a sketch, by looking for their fingerprints.

    Apply it to (results, updates), both bounded, with one result for each group and window. It
    gives each result again, with no key None. A fingerprint that no update has is an error.

    For a result of `after - before`, flatten both inputs.

    Args:
        seed: The seed of the sketch that gave the results.
        key, delta, group: As for `Summarize`.

    >>> import apache_beam as beam
    >>> from beam_lp import LpSample
    >>> with beam.Pipeline("FnApiRunner") as pipeline:
    ...     updates = pipeline | beam.Create([("x" * 1000, 3)])
    ...     sample = updates | LpSample.Globally(p=1, k=10, seed=7)
    ...     named = (sample, updates) | NameKeys.Globally(seed=7)
    ...     _ = named | beam.Map(lambda sample: print(len(sample.items[0].key)))
    1000
    """

    class Globally(_NameKeys):
        """Takes results and updates."""

    class PerKey(_NameKeys):
        """Takes (group, result) and (group, update) pairs."""
