"""Keys that were recovered from a table of any kind, and the results made of them."""

import abc
import math
import sys
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from beam_lp.core.deltas import from_units, rounding_error
from beam_lp.core.key_columns import encode_keys
from beam_lp.core.keys import Key, fits
from beam_lp.core.results import Item, KeyResult, SampleItem, SampleResult, Status
from beam_lp.kernels.compiler import Floats, Words
from beam_lp.tables.bottom_k import draw

# For a 95% interval. Student's t gives 2.0, but rows are weighted by their estimated noise, and
# the keys reported are those that noise favoured. Checked by `benchmarks.accuracy`.
_STANDARD_ERRORS = 2.2


class RecoveredKeys(abc.ABC):
    """Keys of a sketch's vector, numbered from 0.

    Attributes:
        fingerprints: By key.
        units: By key, the estimated net value. It is never 0.
        errors: By key, the standard error of `units`: 0 where that is exact.
        hidden: The largest |units| * rank^(-1/p) that may have been missed: 0 if no key was.
        depth: How many keys of least rank are sure to be here, if fewer than a sample may use.
    """

    fingerprints: Words
    units: list[int]
    errors: Floats
    hidden: float
    depth: int | None = None

    @abc.abstractmethod
    def _decode(self, wanted: Sequence[int]) -> "Mapping[int, Key | None]":
        """Those of these keys that can be read, as they went in, with None for one too long."""

    def readable(self, wanted: Sequence[int]) -> list[int]:
        """Those of these keys that can be read."""
        return list(self._decode(wanted))

    def masses(self, p: float) -> Floats:
        """By key, |units|^p."""
        return np.array([float(abs(value)) ** p for value in self.units])

    def items(self, wanted: Sequence[int], decimals: int) -> list[Item] | None:
        """These keys by name, with their values. None if one cannot be read."""
        if len(names := self._decode(wanted)) < len(set(wanted)):
            return None
        return self._items(wanted, names, decimals)

    def items_named_or_not(self, wanted: Sequence[int], decimals: int) -> list[Item]:
        """The same, with the key None for each one that cannot be read."""
        return self._items(wanted, self._decode(wanted), decimals)

    def _items(
        self, wanted: Sequence[int], names: "Mapping[int, Key | None]", decimals: int
    ) -> list[Item]:
        errors = (_STANDARD_ERRORS * self.errors / 10**decimals).tolist()
        return [
            Item(
                names.get(key),
                from_units(self.units[key], decimals),
                errors[key] + rounding_error(self.units[key], decimals),
                int(self.fingerprints[key]),
            )
            for key in wanted
        ]

    def largest_first(self, wanted: Iterable[int]) -> list[int]:
        """These keys by the size of their values, with ties in the order of their fingerprints."""
        fingerprints, units = self.fingerprints.tolist(), self.units
        return sorted(wanted, key=lambda key: (-abs(units[key]), fingerprints[key]))

    def listed(self, wanted: Iterable[int], decimals: int) -> KeyResult:
        """These keys as a result, largest first."""
        items = self.items(self.largest_first(wanted), decimals)
        return KeyResult(Status.FAILED, ()) if items is None else KeyResult(Status.OK, tuple(items))

    def sample(
        self, p: float, k: int, replace: bool, seed: int, decimals: int, slack: float = math.inf
    ) -> SampleResult:
        """k draws. It fails if a hidden key may have arrived `slack` times sooner than the last."""
        if not self.units and not self.hidden:
            return SampleResult(Status.EMPTY, (), replace)
        draws = draw(
            self.fingerprints, self.masses(p), seed, k, replace, not self.hidden, self.depth
        )
        if (
            draws is None
            or (self.hidden and self.hidden**p * draws.finish > slack)
            or (items := self.items(draws.keys, decimals)) is None
        ):
            return SampleResult(Status.FAILED, (), replace)
        chosen = tuple(map(drawn, items, draws.probabilities))
        threshold = draws.threshold / 10 ** (decimals * p)
        return SampleResult(Status.OK, chosen, replace, p=p, threshold=threshold, seed=seed)


class ExactKeys(RecoveredKeys):
    """Keys at hand with their exact values: so few that a table would only give them all back."""

    def __init__(
        self, values: Sequence[tuple[Key, int]], seed: int, max_key_bytes: int = sys.maxsize
    ) -> None:
        self._keys, self._max_key_bytes = [key for key, _ in values], max_key_bytes
        self.fingerprints = encode_keys(self._keys).fingerprints(seed)
        self.units = [units for _, units in values]
        self.errors, self.hidden = np.zeros(len(values)), 0.0

    def _decode(self, wanted: Sequence[int]) -> "Mapping[int, Key | None]":
        keys = self._keys
        return {
            index: keys[index] if fits(keys[index], self._max_key_bytes) else None
            for index in wanted
        }


def drawn(item: Item, probability: float) -> SampleItem:
    """An item as a draw."""
    return SampleItem(item.key, item.value, item.error, item.fingerprint, probability)
