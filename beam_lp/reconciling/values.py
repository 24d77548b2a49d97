"""A column as values: for each cell a tag and two words, which equal cells share."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from beam_lp.core.arrow import text_buffers
from beam_lp.kernels import hashing
from beam_lp.kernels.cells import numbers, words
from beam_lp.kernels.compiler import Bytes, Floats, Words

NAN_BITS = np.uint64(0x7FF8000000000000)

Rows = NDArray[Any]  # A mask, or numbers.


class Values(NamedTuple):
    """The arrays are its own, and may be changed. `texts` has the cells whose tag is TEXT."""

    tags: Bytes
    low: Words
    high: Words
    texts: pa.Array | None = None

    @classmethod
    def nulls(cls, count: int) -> "Values":
        return cls(np.zeros(count, np.uint8), *np.zeros((2, count), np.uint64))

    @classmethod
    def of(cls, tag: int, low: Rows, high: Rows | None = None) -> "Values":
        """Values of one tag. It takes over arrays of 64-bit items, and copies constant ones."""
        high = np.zeros(len(low), np.uint64) if high is None else high
        both = (np.require(part, requirements=["C", "W"]).view(np.uint64) for part in (low, high))
        return cls(np.full(len(low), tag, np.uint8), next(both), next(both))

    @classmethod
    def of_floats(cls, floats: Floats) -> "Values":
        """Adding zero makes -0.0 positive."""
        with np.errstate(invalid="ignore"):
            values = cls.of(words.FLOAT, floats + 0.0)
        if (is_nan := np.isnan(floats)).any():
            values.low[is_nan] = NAN_BITS
        return values

    @classmethod
    def of_texts(cls, texts: pa.Array, seed: int) -> "Values":
        """Text or bytes, as they are written."""
        kinds = np.full(len(texts), hashing.BYTES, np.uint8)
        fingerprints = hashing.fingerprint_keys(*text_buffers(texts), kinds, np.uint64(seed))
        return cls.of(words.TEXT, fingerprints)._replace(texts=texts)

    def put(self, rows: Rows, other: "Values") -> None:
        """Replaces some of them."""
        self.tags[rows], self.low[rows], self.high[rows] = other.tags, other.low, other.high

    def take(self, rows: Rows) -> "Values":
        return Values(self.tags[rows], self.low[rows], self.high[rows])

    def hashed(self, seed: int, use: int = words.INNER_SALT) -> Words:
        return words.hash_values(self.tags, self.low, self.high, np.uint64(seed), use)


class Notation(NamedTuple):
    """How an input writes its cells."""

    marks: int = numbers.POINT  # Its decimal marks.
    has_nulls: bool = True  # Whether it can tell a null from empty text.


@dataclass(frozen=True)
class Rules:
    """How one column is read. `seen` gathers the remarks on it."""

    seed: int
    kept_apart: frozenset[str] = frozenset()  # The blanks that differ from a null.
    notation: Notation = Notation()  # noqa: RUF009
    seen: set[str] = field(default_factory=set)
