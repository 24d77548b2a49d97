"""Keys that print alike: they differ only in spaces, or in how their accents are composed.

A note says so if two such keys are in the result, or among the first 1,000 unusual keys of one part
of a file. `--clean-keys` trims each key, makes every run of spaces one plain space, and composes
accents, as Unicode's NFC does.
"""

import unicodedata

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from beam_lp.core.arrow import text_buffers, with_dictionary
from beam_lp.kernels.text import find_untidy

_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u2060\ufeff"))  # Spaces with no width.
_MOST_CHECKED = 1000  # How many untidy keys `Lookalikes` keeps.
_TEXTS = (pa.string(), pa.large_string())


def clean(text: str) -> str:
    """In Unicode's form NFC, with one plain space between words and none around them."""
    return unicodedata.normalize("NFC", " ".join(text.translate(_INVISIBLE).split()))


def _is_untidy(keys: pa.Array, any_non_ascii: bool) -> NDArray[np.bool_]:
    if keys.type not in _TEXTS:
        return np.zeros(len(keys), bool)
    return find_untidy(*text_buffers(keys), any_non_ascii).view(bool)


def cleaned(keys: pa.Array) -> pa.Array:
    """A column with `clean` applied to its text."""
    if pa.types.is_dictionary(keys.type):
        if not _is_untidy(keys.dictionary, any_non_ascii=True).any():
            return keys
        is_used = np.zeros(len(keys.dictionary), bool)  # The others may not even be UTF-8.
        is_used[keys.indices.unique().drop_null().to_numpy()] = True
        return with_dictionary(keys, cleaned(pc.if_else(is_used, keys.dictionary, "")))
    is_untidy = _is_untidy(keys, any_non_ascii=True)
    if not is_untidy.any():
        return keys
    untidy = keys.filter(is_untidy).dictionary_encode()
    tidy = pa.array(map(clean, untidy.dictionary.to_pylist()), keys.type)
    return pc.replace_with_mask(keys, is_untidy, tidy.take(untidy.indices))


def _used(keys: pa.Array) -> pa.Array:
    """A plain array of the keys that occur. A dictionary may hold others too."""
    if not pa.types.is_dictionary(keys.type):
        return keys
    return keys.dictionary.take(keys.indices.unique().drop_null())


class Lookalikes:
    """Searches a column's batches for two keys that `clean` would join.

    It keeps the first untidy keys, and looks for their clean forms from the batch before theirs on.
    """

    def __init__(self) -> None:
        self._untidy: dict[str, str] = {}  # By clean form.
        self._previous: list[pa.Array] = []  # The last batch, if there was one.
        self.found = False

    def add(self, keys: pa.Array) -> None:
        values = keys.dictionary if pa.types.is_dictionary(keys.type) else keys
        if self.found or values.type not in _TEXTS:
            return
        previous, self._previous = self._previous, [keys]
        if values is not keys and not (self._untidy or _is_untidy(values, False).any()):
            return
        keys, kept_before = _used(keys), len(self._untidy)
        places = np.flatnonzero(_is_untidy(keys, any_non_ascii=False))[:_MOST_CHECKED]
        for text in keys.take(places).to_pylist():
            tidy = clean(text)
            if tidy != text and (tidy in self._untidy or len(self._untidy) < _MOST_CHECKED):
                self.found |= self._untidy.setdefault(tidy, text) != text
        if not self._untidy:
            return
        for batch in [keys, *map(_used, previous)] if len(self._untidy) > kept_before else [keys]:
            self.found |= pc.any(pc.is_in(batch, pa.array(list(self._untidy), batch.type))).as_py()
