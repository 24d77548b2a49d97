"""Many JSON values, which are taken apart only as far as they are needed."""

import contextlib
import functools
import json
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from beam_lp.core.arrow import text_buffers
from beam_lp.files.formats.text import as_array
from beam_lp.kernels import json_members
from beam_lp.kernels.compiler import Bytes, Ints, Words, read_only
from beam_lp.kernels.json_members import MALFORMED, NONE

Mask = NDArray[np.bool_]

_MOST_NAMES = 4096  # MySQL's limit on columns.
_NAME = re.compile(rb'"(?:[^"\\]|\\.)*"', re.DOTALL)


class Members(NamedTuple):
    """By name, the values in some objects. Among what is not a valid object, all are absent."""

    values: dict[str, "JsonValues"]
    is_valid: Mask


class JsonValues(NamedTuple):
    """Spans of one buffer, and their first bytes. One that is absent has NONE, NONE and 0."""

    data: Bytes
    starts: Ints
    ends: Ints
    letters: Bytes

    @classmethod
    def of(cls, texts: pa.Array) -> "JsonValues":
        data, offsets = text_buffers(texts)
        starts, ends = offsets[:-1].copy(), offsets[1:].copy()
        letters = np.zeros(len(starts), np.uint8)
        letters[ends > starts] = data[starts[ends > starts]]
        return cls(data, starts, ends, letters)

    def absent(self) -> "JsonValues":
        starts = np.full(len(self.starts), NONE)
        return JsonValues(self.data, starts, starts.copy(), np.zeros(len(starts), np.uint8))

    def take(self, rows: Ints) -> "JsonValues":
        return JsonValues(self.data, self.starts[rows], self.ends[rows], self.letters[rows])

    def where(self, is_kept: Mask, others: "JsonValues") -> "JsonValues":
        starts = np.where(is_kept, self.starts, others.starts)
        ends = np.where(is_kept, self.ends, others.ends)
        return JsonValues(self.data, starts, ends, np.where(is_kept, self.letters, others.letters))

    def is_present(self) -> Mask:
        return np.not_equal(self.letters, 0)

    def begins_with(self, letters: bytes) -> Mask:
        """With any one of them."""
        return functools.reduce(np.logical_or, [self.letters == letter for letter in letters])

    def is_null(self) -> Mask:
        """Or absent."""
        return self.begins_with(b"n\0")

    def raw(self) -> pa.Array:
        """The bytes as they are written."""
        return as_array(*json_members.gathered_spans(self.data, self.starts, self.ends))

    def hashes(self, *others: "JsonValues") -> Words:
        """Of what is written here and in the `others`. Nulls take no part."""
        hashes = np.zeros(len(self.starts), np.uint64)
        for values in (self, *others):
            if not (is_null := values.is_null()).all():
                ends = (
                    np.where(is_null, values.starts, values.ends) if is_null.any() else values.ends
                )
                json_members.hash_spans(self.data, values.starts, ends, hashes)
        return hashes

    def numbers(self) -> Ints:
        """See `numbers_in`."""
        return json_members.numbers_in(self.data, self.starts, self.ends)

    def texts(self) -> pa.Array:
        """A string's text, a null, or anything else as it is written. It may raise ValueError."""
        is_string, is_null = self.begins_with(b'"'), self.is_null()
        ends = np.where(is_null, self.starts, self.ends - is_string)
        bare = self._replace(starts=self.starts + is_string, ends=ends).raw()
        _, offsets, data = bare.buffers()
        validity = pa.array(~is_null).buffers()[1]
        texts = pa.Array.from_buffers(pa.large_binary(), len(bare), [validity, offsets, data])
        texts = texts.cast(pa.string())
        if (np.frombuffer(data, np.uint8) == ord("\\")).any():
            is_escaped = pc.and_(pc.match_substring(texts, "\\"), is_string).fill_null(False)
            escaped = '","'.join(texts.filter(is_escaped).to_pylist())
            plain = pa.array(json.loads(f'["{escaped}"]', strict=False), pa.string())
            texts = pc.replace_with_mask(texts, is_escaped, plain) if escaped else texts
        return texts

    def members(self, names: Sequence[str]) -> Members:
        """Those of some names that need no escape."""
        values, others = self._find([b'"%s"' % name.encode() for name in names])
        return Members(dict(zip(names, values, strict=True)), others != MALFORMED)

    def all_members(self, spellings: list[bytes]) -> Members:
        """Those of every name. `spellings` has names that may occur, and is added to."""
        while True:
            every, others = self._find(spellings)
            if not len(rows := np.flatnonzero(others >= 0)) or len(spellings) >= _MOST_NAMES:
                break
            while len(spellings) < _MOST_NAMES:
                if (start := self.take(rows[:1])._find(spellings)[1][0]) < 0:
                    break
                name = _NAME.match(self.data.data, start)
                assert name is not None
                spellings.append(bytes(name[0]))
        values: dict[str, JsonValues] = {}
        is_valid = others == NONE
        for spelling, found in zip(spellings, every, strict=True):
            if not found.is_present().any():
                continue
            with contextlib.suppress(ValueError):
                (text := json.loads(spelling)).encode()
                if other := values.get(text):
                    found = found.where(found.starts > other.starts, other)
                values[text] = found
                continue
            is_valid &= ~found.is_present()
        return Members(values, is_valid)

    def _find(self, spellings: Sequence[bytes]) -> tuple[list["JsonValues"], Ints]:
        names, offsets = read_only(b"".join(spellings)), np.cumsum([0, *map(len, spellings)])
        starts, ends, letters, others = json_members.find_members(*self[:3], names, offsets)
        if (is_malformed := others == MALFORMED).any():
            starts[:, is_malformed] = ends[:, is_malformed] = NONE
            letters[:, is_malformed] = 0
        return [
            JsonValues(self.data, *each) for each in zip(starts, ends, letters, strict=True)
        ], others
