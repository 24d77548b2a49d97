"""Finding the rows of a sample's keys, and each one's chance of having been included."""

import math

import numpy as np

from beam_lp.core import columns
from beam_lp.core.columns import Sliceable
from beam_lp.core.errors import UpdateError, show
from beam_lp.core.key_columns import encode_keys
from beam_lp.core.keys import identity, plain_key
from beam_lp.core.results import SampleResult, Status
from beam_lp.kernels.compiler import Floats, Ints
from beam_lp.sketches.two_pass.second_pass import places_among

_BATCH = 1 << 16


class DrawnKeys:
    """The keys of one sample. One that was too long to be named is known by its fingerprint."""

    def __init__(self, sample: SampleResult) -> None:
        _check(sample)
        items, self._seed = sample.items, sample.seed or 0
        chances = [_inclusion(item.probability, sample) for item in items]
        self._by_key = {
            identity(item.key): chance
            for item, chance in zip(items, chances, strict=True)
            if item.key is not None
        }
        self._has_unnamed = any(item.key is None for item in items)
        fingerprints = np.array([item.fingerprint for item in items], np.uint64)
        if items and not self._has_unnamed:
            fingerprints = encode_keys([item.key for item in items]).fingerprints(self._seed)
        self._wanted, firsts = np.unique(fingerprints, return_index=True)
        self._chances = np.array(chances, np.float64)[firsts]

    def probability(self, key: object) -> float | None:
        """None if the key was not drawn. What is no key cannot have been."""
        try:
            key = plain_key(key)
        except UpdateError:
            return None
        if (chance := self._by_key.get(identity(key))) is None and self._has_unnamed:
            return next(iter(self._among([key])[1].tolist()), None)
        return chance

    def rows_of(self, keys: Sliceable) -> tuple[Ints, Floats]:
        """The rows of a column that have drawn keys, and their probabilities."""
        rows, chances = [np.empty(0, np.int64)], [np.empty(0)]
        for start in range(0, len(keys) if len(self._wanted) else 0, _BATCH):
            places, found = self._in_part(columns.cut(keys, start, start + _BATCH))
            rows.append(start + places)
            chances.append(found)
        return np.concatenate(rows), np.concatenate(chances)

    def _in_part(self, keys: Sliceable) -> tuple[Ints, Floats]:
        try:
            return self._among(keys)
        except UpdateError:  # Some rows have no key.
            each = np.array(list(map(self.probability, columns.to_list(keys))), np.float64)
            places = np.flatnonzero(~np.isnan(each))
            return places, each[places]

    def _among(self, keys: Sliceable) -> tuple[Ints, Floats]:
        fingerprints = encode_keys(keys).fingerprints(self._seed)
        places = places_among(self._wanted, fingerprints)[0]
        return places, self._chances[self._wanted.searchsorted(fingerprints[places])]


def _check(sample: SampleResult) -> None:
    if not isinstance(sample, SampleResult):
        raise ValueError(f"expected a sample, as LpSample gives, not {show(sample)}")
    if sample.status == Status.FAILED:
        raise ValueError("the sampler failed, so no rows were drawn")
    if any(item.probability is None for item in sample.items):
        raise ValueError(
            "this sampler does not know its draws' probabilities: "
            "use LpSample, or GSample(..., exact=True)"
        )
    if sample.seed is None and any(item.key is None for item in sample.items):
        raise ValueError("the sample has long keys and no seed to find them by: apply NameKeys")


def _inclusion(probability: float, sample: SampleResult) -> float:
    """With replacement, the chance of being drawn at least once."""
    if not sample.replace or probability >= 1:
        return probability
    return -math.expm1(len(sample.items) * math.log1p(-probability))
