"""The members that the kernel finds, beside those that Python's parser does."""

import json
import random

import pyarrow as pa

from beam_lp.files.changelogs.json_values import JsonValues

NAMES = ["a", "b", "a longer name 1", "a longer name 2", "é", '"', ""]


def value_of(source, depth):
    """Its strings have runs of backslashes, quotes and brackets at every place in a block of 64."""
    kind = source.randrange(5 if depth else 3)
    if kind == 0:
        return source.choice([None, True, False, -1.5e-7, 12])
    if kind < 3:
        return "".join(source.choices('\\\\"{}[],x\n', k=source.randrange(90)))
    if kind == 3:
        return [value_of(source, depth - 1) for _ in range(source.randrange(3))]
    return object_of(source, depth - 1)


def object_of(source, depth):
    return {name: value_of(source, depth) for name in source.sample(NAMES, source.randrange(5))}


def test_members_are_those_that_python_reads_and_no_shortened_object_has_any():
    source = random.Random(0)
    objects = [object_of(source, 3) for _ in range(2000)]
    texts = [
        json.dumps(
            each, indent=source.choice([None, 1]), ensure_ascii=source.random() < 0.5
        ).encode()
        for each in objects
    ]
    values, is_valid = JsonValues.of(pa.array(texts)).all_members([])
    cells = {name: each.raw().to_pylist() for name, each in values.items()}
    found = [
        {name: json.loads(cells[name][row]) for name in cells if cells[name][row]}
        for row in range(2000)
    ]
    assert (is_valid.all(), found) == (True, objects)
    shortened = [text[: source.randrange(len(text))] for text in texts]
    assert not JsonValues.of(pa.array(shortened)).all_members([]).is_valid.any()
