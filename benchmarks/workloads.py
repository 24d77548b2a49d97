"""The streams that speed is measured on: keys that repeat as real ones do, and distinct ones."""

import functools

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from beam_lp.core.spelling import uuid_text
from benchmarks import text
from benchmarks.measure import updates

WORDS = 4_000_000
IDS = 4_000


def _with_deltas(keys):
    return pa.table({"key": keys, "delta": updates(len(keys))["delta"]})


@functools.cache
def words(count=WORDS):
    """English text in its own order."""
    return _with_deltas(pa.concat_arrays([text.word_column()[:count]]))


def coded_words():
    table = words()
    return table.set_column(0, "key", table["key"].dictionary_encode())


def coded_ids(count, seed=0):
    """Like the tail numbers in a table of flights: log-normal shares, in random order."""
    names = np.random.default_rng(0)
    shares = names.lognormal(0, 1, IDS)
    ids = pa.array([f"N{number}" for number in names.choice(100_000, IDS, replace=False)])
    rows = np.random.default_rng(seed).choice(IDS, count, p=shares / shares.sum())
    return pa.DictionaryArray.from_arrays(rows.astype(np.int32), ids)


def short_ids(count=WORDS):
    return _with_deltas(coded_ids(count).dictionary_decode())


def pairs():
    """Each word with a month, drawn at random."""
    months = np.random.default_rng(1).integers(1, 13, WORDS)
    return words().add_column(1, "month", [months])


def uuids(count=2_000_000):
    data = pa.py_buffer(np.random.default_rng(0).bytes(16 * count))
    return _with_deltas(uuid_text(pa.Array.from_buffers(pa.binary(16), count, [None, data])))


def few_ints(count=10_000_000):
    """The exact method's best case: 128 small ints."""
    return _with_deltas(pc.bit_wise_and(updates(count)["key"], 127))


def flights(count, seed=0):
    """A table of 19 columns and about 96 bytes a row, like a year's flights."""
    random = np.random.default_rng(seed)
    columns = {f"time_{place}": random.integers(0, 2400, count) for place in range(5)}
    columns["delta"] = updates(count)["delta"]
    columns |= {f"minutes_{place}": random.integers(-20, 900, count) for place in range(8)}
    columns["key"] = coded_ids(count, seed).dictionary_decode()
    for name in ("carrier", "origin", "destination"):
        columns[name] = pa.array(["EWR", "LGA", "JFK"]).take(random.integers(0, 3, count))
    columns["hour"] = pa.array(random.integers(1.3e9, 1.4e9, count), pa.timestamp("s"))
    return pa.table(columns)
