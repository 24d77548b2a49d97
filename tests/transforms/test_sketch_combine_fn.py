"""SketchCombineFn."""

import pickle

from beam_lp import (
    LpSampler,
    SketchCombineFn,
)
from beam_lp.transforms.steps.combine import MergeFn
from tests.helpers.pipelines import UPDATES
from tests.helpers.sketches import filled

EMPTY = LpSampler(p=1, k=10)


def test_the_combine_fn_keeps_beams_rules():
    combine = SketchCombineFn(EMPTY)
    assert combine.merge_accumulators(iter([])) == EMPTY
    first, second = (combine.add_input(combine.create_accumulator(), key) for key in "ab")
    output = combine.extract_output(first)
    assert combine.merge_accumulators(iter([first, second])) == filled(
        EMPTY.copy(), [("a", 1), ("b", 1)]
    )
    assert MergeFn(None).merge_accumulators(iter([None, output, second])) == first
    assert [output, second] == [filled(EMPTY.copy(), [(key, 1)]) for key in "ab"]
    shipped = SketchCombineFn(LpSampler(p=1, k=100))
    accumulator = shipped.add_inputs(shipped.create_accumulator(), UPDATES[:3])
    assert (
        max(
            len(pickle.dumps(accumulator)), len(shipped.get_accumulator_coder().encode(accumulator))
        )
        <= 1000
    )
