"""`make accuracy`: the sketches against exact arithmetic, as Markdown tables and plots.

`python -m benchmarks.accuracy bias norms` runs only the studies named. With --save, each replaces
its page and its plot in benchmarks/results/accuracy.
"""

import sys
from concurrent.futures import ProcessPoolExecutor

from benchmarks import (
    diff_accuracy,
    draw_accuracy,
    insertion_accuracy,
    norm_accuracy,
    plots,
    promises,
    reconcile_accuracy,
    recording,
    sampler_accuracy,
    table_accuracy,
    text_draws,
    tracker_accuracy,
)

# By name: a function that gives one row, the table's headings, and the function's arguments.
# What a row has beyond the headings is for its plot.
STUDIES = (
    text_draws.STUDIES
    | promises.STUDIES
    | sampler_accuracy.STUDIES
    | draw_accuracy.STUDIES
    | norm_accuracy.STUDIES
    | insertion_accuracy.STUDIES
    | tracker_accuracy.STUDIES
    | diff_accuracy.STUDIES
    | reconcile_accuracy.STUDIES
    | table_accuracy.STUDIES
)


def main(names):
    if unknown := set(names) - STUDIES.keys():
        sys.exit(f"there is no study {', '.join(unknown)}: choose from {', '.join(STUDIES)}")
    with ProcessPoolExecutor() as pool:
        for name in names or STUDIES:
            row_of, heads, cases = STUDIES[name]
            with recording.recorded("accuracy", name, row_of):
                print(f"| {' | '.join(heads)} |\n|{' --- |' * len(heads)}")
                rows = []
                for row in pool.map(row_of, *zip(*cases, strict=True)):
                    print(f"| {' | '.join(map(str, row[: len(heads)]))} |", flush=True)
                    rows.append(row)
                if "--save" in sys.argv:
                    plots.draw(name, rows)


if __name__ == "__main__":
    main(recording.arguments())
