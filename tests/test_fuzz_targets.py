"""The targets of `make fuzz` on their first inputs, and on seeded changes to those."""

import random

import pytest

from tests.fuzz import targets


def test_changed_sketches_open_or_are_refused():
    source, seeds = random.Random(0), list(targets.sketch_seeds())
    assert all(map(targets.stored_sketch, seeds))
    opened = [targets.stored_sketch(targets.mutated_sketch(seed, source)) for seed in seeds]
    assert set(opened) == {True, False}


@pytest.mark.long
@pytest.mark.parametrize("flipped", [0, 1])
def test_texts_give_rows_or_are_refused(flipped):
    source, read = random.Random(0), []
    for seed in map(bytearray, targets.text_seeds()):
        seed[source.randrange(len(seed))] ^= flipped << source.randrange(8)
        read.append(targets.text_file(bytes(seed)))
    assert set(read) == {True, False}


@pytest.mark.long
@pytest.mark.parametrize("name", ["array", "packed", "avro", "cell"])
def test_arrays_archives_avro_and_cells_are_read_or_refused(name):
    target, seeds, _ = targets.TARGETS[name]
    assert all(map(target, seeds()))
    assert {target(seed[:end]) for seed in seeds() for end in range(len(seed))} == {True, False}


def test_changed_filters_are_parsed_or_refused():
    seeds = list(targets.where_seeds())
    assert all(map(targets.where_flag, seeds))
    cut = [targets.where_flag(seed[:end]) for seed in seeds for end in range(len(seed))]
    assert set(cut) == {True, False}


@pytest.mark.long
def test_changed_messages_are_counted_as_python_reads_them_or_refused():
    source, seeds, counted = random.Random(0), list(targets.change_seeds()), set()
    assert all(map(targets.change_messages, seeds))
    for seed in map(bytearray, seeds * 150):
        seed[source.randrange(len(seed))] = source.choice(b'{}[]",:\\ 0n\xff')
        counted.add(targets.change_messages(bytes(seed)))
    assert counted == {True, False}
