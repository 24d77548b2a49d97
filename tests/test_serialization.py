"""Stored bytes: golden files, and damage."""

import random
import struct
import tracemalloc

import numpy as np
import pytest

from beam_lp import (
    DistinctSketch,
    EntropySketch,
    FastMomentSketch,
    FormatError,
    HeavyHitterSketch,
    LpSampler,
    PerfectLpSampler,
    PrecisionSampler,
    SparseRecovery,
    StableSketch,
    from_bytes,
)
from beam_lp.core.key_columns import KeyColumn
from beam_lp.core.updates import Batch
from beam_lp.kernels import packing
from beam_lp.kernels.compiler import read_only
from beam_lp.kernels.hashing import STR, TUPLE
from tests import golden_stream
from tests.helpers import reference
from tests.helpers.sketches import every_sketch, filled


@pytest.mark.parametrize("name", golden_stream.SKETCHES)
def test_golden_files_open_and_are_made_again(name):
    data = (golden_stream.FOLDER / f"{name}.blp").read_bytes()
    fresh = golden_stream.feed(golden_stream.SKETCHES[name]())
    assert fresh.to_bytes() == data == from_bytes(data).to_bytes()
    assert from_bytes(memoryview(bytearray(data))).result() == fresh.result()


@pytest.mark.parametrize(
    ("p", "k", "width"),
    [(0.1, 100, 300), (0.5, 100, 300), (1, 1, 34), (1, 100, 392), (1.5, 100, 1057), (2, 100, 7651)],
)
def test_default_widths_stay_as_they_are(p, k, width):
    """Otherwise a new sketch could not be merged with one stored under the same arguments."""
    assert LpSampler(p=p, k=k).width == width


@pytest.mark.parametrize(
    ("make", "widths"),
    [
        (StableSketch, [192576, 10816, 3776, 1984, 960]),
        (FastMomentSketch, [403008, 17280, 5248, 3072, 4224]),
        (PerfectLpSampler, [32, 32, 32, 55, 434]),
        (PrecisionSampler, [4, 4, 4, 4, 33]),
        (lambda p: HeavyHitterSketch(p, 0.01), [250, 250, 317, 563, 1000]),
    ],
)
def test_default_widths_of_the_others_stay_too(make, widths):
    assert [make(p).width for p in (0.1, 0.5, 1, 1.5, 2)] == widths


def test_default_widths_without_p_stay_too():
    assert (DistinctSketch().width, EntropySketch().width) == (832, 3008)


def test_default_repetitions_stay_too():
    assert [PerfectLpSampler(p, k).repetitions for p, k in [(1, 1), (2, 100)]] == [2, 172]
    assert [PrecisionSampler(p, k).repetitions for p, k in [(1, 1), (2, 100)]] == [40, 1587]


@pytest.fixture
def no_kernel(monkeypatch):
    monkeypatch.setattr(packing, "add_packed", lambda *_: pytest.fail("a kernel ran"))


@pytest.mark.long
@every_sketch
def test_any_cut_or_flipped_bit_is_refused(make, no_kernel):
    data = filled(make(), [(1, 1)]).to_bytes()
    for damaged in [*(data[:size] for size in range(len(data))), data + b"\0"]:
        with pytest.raises(FormatError):
            from_bytes(damaged)
    for bit in range(8 * len(data)):
        damaged = bytearray(data)
        damaged[bit // 8] ^= 1 << bit % 8
        with pytest.raises(FormatError):
            from_bytes(damaged)


def cell(index, size, length=None):
    return struct.pack("<IB", index, size) + b"\1" * (64 * size if length is None else length)


PARAMETERS = dict(LpSampler(p=1, k=1, width=10, max_key_bytes=8).parameters)


def sealed(body=b"", name="LpSampler", version=1, **changes):
    return reference.envelope(name, PARAMETERS | changes, body, version)


REFUSALS = {
    "newer": (sealed(version=2), "version 2.*newer beam-lp"),
    "terabytes of body": (sealed()[:8] + struct.pack("<Q", 5 << 40) + sealed()[16:], "cut short"),
    "terabytes of table": (sealed(width=2**31), "parameters are not valid"),
    "huge k": (sealed(k=10**12), "parameters are not valid"),
    "unknown parameter": (sealed(colour=1), "parameters are not valid"),
    "missing parameter": (sealed(width=None), "not complete"),
    "unknown class": (sealed(name="os.system"), "no sketch named"),
    "cell beyond the table": (sealed(cell(60, 1)), "do not fit"),
    "cells out of order": (sealed(cell(2, 1) + cell(2, 1)), "do not fit"),
    "counter too wide": (sealed(cell(0, 17)), "do not fit"),
    "counter of no width": (sealed(cell(0, 0)), "do not fit"),
    "cell cut short": (sealed(cell(0, 2, 127)), "do not fit"),
    "other file": (b"key,delta\na,1\n", "not a beam-lp sketch"),
    "text": ("BLP", "is bytes, not str"),
}


@pytest.mark.parametrize(("data", "message"), REFUSALS.values(), ids=REFUSALS)
def test_a_right_checksum_is_not_enough(data, message, no_kernel):
    with pytest.raises(FormatError, match=message):
        from_bytes(data)


def test_opening_allocates_no_table_however_many_planes_the_file_has():
    cells = [cell(index, 16) for index in (*range(40), 30 * 513 - 1)]
    data = sealed(b"".join(cells), max_key_bytes=4096)
    tracemalloc.start()
    sketch = from_bytes(data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10 * len(data)  # The table is 380 times as large.
    assert sketch.to_bytes() == data


def test_each_block_has_its_own_counter_width(no_kernel):
    parameters = dict(FastMomentSketch(p=0.5, width=768).parameters)
    last_row_cell = 8 * 768 // 64 - 1
    from_bytes(reference.envelope("FastMomentSketch", parameters, cell(last_row_cell + 1, 24)))
    with pytest.raises(FormatError, match="do not fit"):
        from_bytes(reference.envelope("FastMomentSketch", parameters, cell(last_row_cell, 24)))


@every_sketch
@pytest.mark.parametrize("filling", ["one cell", "all", "random"])
def test_counters_that_no_stream_made_give_some_result(make, filling):
    sketch, source = make(), random.Random(0)
    cells = [
        struct.pack("<IB", first + cell, 8 * block.words)
        + (source.randbytes if filling == "random" else b"\1".__mul__)(512 * block.words)
        for block, first in sketch._buffer.layout.shape.numbered()
        for cell in range(block.cells)
    ]
    body = cells[-1] if filling == "one cell" else b"".join(cells)
    loaded = from_bytes(reference.envelope(type(sketch).__name__, sketch.parameters, body))
    assert not getattr(loaded.result(), "items", ())


@pytest.mark.parametrize("make", [lambda: LpSampler(1, 1), lambda: SparseRecovery(1)])
@pytest.mark.parametrize(("kind", "data"), [(STR, b"\xff"), (TUPLE, b"\x80")])
def test_counters_that_decode_to_what_is_no_key_are_refused(make, kind, data):
    sketch = make()
    keys = KeyColumn(read_only(data), np.array([0, 1]), np.array([kind], np.uint8))
    sketch._buffer.add_batch(Batch(keys, np.array([1])))
    with pytest.raises(FormatError, match="forged"):
        from_bytes(sketch.to_bytes()).result()


def test_counters_that_decode_to_nothing_give_no_key():
    data = sealed(b"".join(cell(index, 16) for index in range(60)))
    assert from_bytes(data).to_bytes() == data
    assert from_bytes(data).result().status == "failed"
