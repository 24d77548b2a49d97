import numpy as np
import pytest

from beam_lp.tables import stable_counters
from beam_lp.tables.counters import Shape, Table


@pytest.mark.parametrize("p", [0.5, 1.0, 2.0])
@pytest.mark.parametrize("strays", [0, 1, 2])
def test_a_stray_counter_or_two_are_not_taken_for_other_keys(p, strays):
    cells = Table(Shape(stable_counters.stable_block(128, p))).cells(0)
    stable_counters.add_to_all(cells, np.array([7], np.uint64), np.array([5]), 0, p)
    cells[0, 0, :strays] += np.uint64(1)
    assert stable_counters.moment_without(cells, 7, 5, 0, p) == 0
