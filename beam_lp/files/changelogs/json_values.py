"""Many JSON values, which are taken apart only as far as they are needed."""

import contextlib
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
from beam_lp.kernels.compiler import Bytes, Ints, read_only
from beam_lp.kernels.json_members import MALFORMED, NONE

Mask = NDArray[np.bool_]

_MOST_NAMES = 4096  # MySQL's limit on columns.
_NAME = re.compile(rb'"(?:[^"\\]|\\.)*"', re.DOTALL)


class Members(NamedTuple):
    """By name, the values in some objects. Among what is not a valid object, all are absent."""

    values: dict[str, "JsonValues"]
    is_valid: Mask


class JsonValues(NamedTuple):
    """Spans of one buffer. One that is absent starts and ends at NONE."""

    data: Bytes
    starts: Ints
    ends: Ints

    @classmethod
    def of(cls, texts: pa.Array) -> "JsonValues":
        data, offsets = text_buffers(texts)
        offsets = offsets.astype(np.int64)
        return cls(read_only(data), offsets[:-1].copy(), offsets[1:].copy())

    def take(self, rows: Ints) -> "JsonValues":
        return JsonValues(self.data, self.starts[rows], self.ends[rows])

    def where(self, is_kept: Mask, others: "JsonValues") -> "JsonValues":
        starts = np.where(is_kept, self.starts, others.starts)
        return JsonValues(self.data, starts, np.where(is_kept, self.ends, others.ends))

    def is_present(self) -> Mask:
        return self.ends > self.starts

    def begins_with(self, letters: bytes) -> Mask:
        if not len(self.data):
            return np.zeros(len(self.starts), bool)
        is_letter = np.zeros(256, bool)
        is_letter[list(letters)] = True
        return is_letter[self.data.take(self.starts, mode="clip")] & self.is_present()

    def is_null(self) -> Mask:
        """Or absent."""
        return self.begins_with(b"n") | ~self.is_present()

    def raw(self, *others: "JsonValues") -> pa.Array:
        """The bytes as they are written, followed by those of the `others`."""
        parts = [self, *others]
        starts, ends = np.array([p.starts for p in parts]), np.array([p.ends for p in parts])
        return as_array(*json_members.joined_spans(self.data, starts, ends))

    def numbers(self) -> Ints:
        """See `numbers_in`."""
        return json_members.numbers_in(self.data, self.starts, self.ends)

    def texts(self) -> pa.Array:
        """A string's text, a null, or anything else as it is written. It may raise ValueError."""
        is_string, is_null = self.begins_with(b'"'), self.is_null()
        ends = np.where(is_null, self.starts, self.ends - is_string)
        bare = JsonValues(self.data, self.starts + is_string, ends).raw()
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
        starts, ends, others = self._find([b'"%s"' % name.encode() for name in names])
        values = {name: JsonValues(self.data, starts[n], ends[n]) for n, name in enumerate(names)}
        return Members(values, others != MALFORMED)

    def all_members(self, spellings: list[bytes]) -> Members:
        """Those of every name. `spellings` has names that may occur, and is added to."""
        while True:
            starts, ends, others = self._find(spellings)
            if not len(rows := np.flatnonzero(others >= 0)) or len(spellings) >= _MOST_NAMES:
                break
            while len(spellings) < _MOST_NAMES:
                if (start := self.take(rows[:1])._find(spellings)[2][0]) < 0:
                    break
                name = _NAME.match(self.data.data, start)
                assert name is not None
                spellings.append(bytes(name[0]))
        values: dict[str, JsonValues] = {}
        is_valid = others == NONE
        for place, spelling in enumerate(spellings):
            found = JsonValues(self.data, starts[place], ends[place])
            if not found.is_present().any():
                continue
            with contextlib.suppress(ValueError):
                (text := json.loads(spelling)).encode()
                other = values.get(text, found)
                values[text] = found.where(found.starts > other.starts, other)
                continue
            is_valid &= ~found.is_present()
        return Members(values, is_valid)

    def _find(self, spellings: Sequence[bytes]) -> tuple[Ints, Ints, Ints]:
        names, offsets = read_only(b"".join(spellings)), np.cumsum([0, *map(len, spellings)])
        starts, ends, others = json_members.find_members(*self, names, offsets)
        if (is_malformed := others == MALFORMED).any():
            starts[:, is_malformed] = ends[:, is_malformed] = NONE
        return starts, ends, others
