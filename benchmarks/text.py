"""Real text for the studies: the GCIDE dictionary, from Debian's package dict-gcide."""

import functools
import gzip
import re
from collections import Counter
from pathlib import Path

import numpy as np
import pyarrow as pa

from tests.helpers import vectors

DICTIONARY = Path("/usr/share/dictd/gcide.dict.dz")


def dictionary_text():
    if not DICTIONARY.exists():
        raise SystemExit(f"the real text is {DICTIONARY}: install Debian's package dict-gcide")
    return gzip.decompress(DICTIONARY.read_bytes()).decode("latin-1")


@functools.cache
def english(most_words=None):
    return vectors.of_text(dictionary_text(), most_words)


@functools.cache
def word_column():
    return pa.array(re.findall("[a-z]+", dictionary_text().lower()))


@functools.cache
def words():
    """The text in its own order, with each word as a number."""
    return word_column().dictionary_encode().indices.to_numpy().astype(np.int64)


@functools.cache
def changed_words(length):
    """The word counts of the second `length` words, minus those of the first."""
    before, after = (
        Counter(word_column()[start : start + length].to_pylist()) for start in (0, length)
    )
    net = {word: after[word] - before[word] for word in before | after}
    net = {word: value for word, value in net.items() if value}
    deltas = np.array([*after.values(), *[-count for count in before.values()]])
    return vectors.Vector(pa.array([*after, *before]), deltas, list(net), np.array([*net.values()]))
