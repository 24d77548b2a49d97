"""The ids by which a repeated bundle is told from a new one."""

import json

import apache_beam as beam
import pytest
from apache_beam.transforms import window

from beam_lp import BadElement, Estimate, WriteJsonLines
from tests.helpers.pipelines import output_of, stamp

NORM, BAD = Estimate(2, 1, 3, 0.95), BadElement("x", "why")


def written(folder, timed, windows=None, **options):
    steps = stamp() | beam.WindowInto(windows or window.FixedWindows(10))
    output_of(timed, steps | WriteJsonLines(f"{folder}/out", **options))
    lines = [line for path in folder.iterdir() for line in path.read_text().splitlines()]
    return list(map(json.loads, lines))


def ids_in(records):
    return sorted((each[1] if isinstance(each, list) else each)["record_id"] for each in records)


@pytest.mark.long
def test_ids_differ_between_records_and_come_again_however_the_bundles_are_cut(tmp_path):
    timed = [
        (BAD, 1),
        (BAD, 1),
        (BAD, 2),
        (NORM, 1),
        (NORM, 11),
        (("a", NORM), 1),
        (("b", NORM), 1),
    ]
    ids = ids_in(written(tmp_path / "whole", timed))
    assert len(set(ids)) == len(timed)
    again = written(tmp_path / "end", timed[:3:-1]) + written(tmp_path / "start", timed[:4])
    assert ids_in(again) == ids


def test_equal_results_of_two_windows_that_end_together_differ(tmp_path):
    short, long = (
        written(tmp_path / str(size), [(NORM, 19)], window.FixedWindows(size)) for size in (10, 20)
    )
    assert ids_in(short) != ids_in(long)


@pytest.mark.long
def test_a_users_data_keeps_its_shape_and_its_own_id(tmp_path):
    mine = {"record_id": 7, "id": 1}
    timed = [(mine, 1), (5, 2), ([1, 2, 3], 3), ({"a": 1}, 4)]
    lines = written(tmp_path / "ids", timed, window.SlidingWindows(10, 5))
    assert lines[:3] == [mine, 5, [1, 2, 3]]
    assert len(lines) == 4
    assert timed[3][0] == {"a": 1}
    assert written(tmp_path / "none", timed, ids=False) == [element for element, _ in timed]
