"""`make accuracy`: the sketches against exact arithmetic, as Markdown tables.

`python -m benchmarks.accuracy bias norms` runs only the studies named.
"""

import sys
from concurrent.futures import ProcessPoolExecutor

from benchmarks import (
    diff_accuracy,
    draw_accuracy,
    insertion_accuracy,
    norm_accuracy,
    sampler_accuracy,
    tracker_accuracy,
)

# By name: a function that gives one row, the table's heads, and the function's arguments.
STUDIES = (
    sampler_accuracy.STUDIES
    | draw_accuracy.STUDIES
    | norm_accuracy.STUDIES
    | insertion_accuracy.STUDIES
    | tracker_accuracy.STUDIES
    | diff_accuracy.STUDIES
)


def main(names):
    if unknown := set(names) - STUDIES.keys():
        sys.exit(f"there is no study {', '.join(unknown)}: choose from {', '.join(STUDIES)}")
    with ProcessPoolExecutor() as pool:
        for name in names or STUDIES:
            row_of, heads, cases = STUDIES[name]
            print(f"\n{name}\n\n| {' | '.join(heads)} |\n|{' --- |' * len(heads)}")
            for row in pool.map(row_of, *zip(*cases, strict=True)):
                print(f"| {' | '.join(map(str, row))} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
