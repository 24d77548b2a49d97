"""No step loses an update that is behind the watermark while its window is still open."""

import apache_beam as beam
import pytest
from apache_beam.transforms import window

from tests.helpers.pipelines import streamed
from tests.helpers.shuffling import SHUFFLING

pytestmark = pytest.mark.long


@pytest.mark.parametrize("combiner", ["EARLIEST", "LATEST"])
@pytest.mark.parametrize(
    ("windows", "count"),
    [(window.FixedWindows(10), 1), (window.SlidingWindows(10, 5), 2)],
    ids=["fixed", "sliding"],
)
@pytest.mark.parametrize("name", SHUFFLING)
def test_under_another_timestamp_combiner(name, windows, count, combiner):
    combiner = getattr(window.TimestampCombiner, f"OUTPUT_AT_{combiner}")
    transform = beam.WindowInto(windows, timestamp_combiner=combiner) | SHUFFLING[name]()
    results, _ = streamed([7, (("b", 1), 6), 8, 30], transform)
    expected = [["b"]] * count
    if name == "changes" and count == 2:  # Both windows have the same update.
        expected = [[], ["b"]]
    assert sorted([item.key for item in result.items] for result in results) == expected
