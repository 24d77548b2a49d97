"""`make bench`: each speed and size target beside its peer, as a Markdown table.

`python -m benchmarks.speed norms` runs only the parts named, and `quick` stands for the first four.
With --save, each replaces its page in benchmarks/results/speed.
"""

import pyarrow as pa

from benchmarks import (
    beam_speed,
    bundle_speed,
    compiling,
    file_speed,
    insertion_speed,
    key_speed,
    norm_speed,
    reconcile_speed,
    recording,
    row_speed,
    sampler_speed,
    scaling,
    sketch_speed,
    source_speed,
    summing_speed,
    table_speed,
)
from benchmarks.measure import HEADS, VERDICTS

QUICK = {
    "keys": key_speed.main,
    "heavy": summing_speed.heavy_hitters,
    "beam-repeats": beam_speed.repeating_keys,
    "rows": row_speed.main,
}
PARTS = QUICK | {
    "summing": summing_speed.main,
    "sampler": sketch_speed.main,
    "scaling": scaling.main,
    "bundles": bundle_speed.main,
    "compiling": compiling.main,
    "norms": norm_speed.main,
    "tracker": norm_speed.tracker,
    "others": sampler_speed.main,
    "insertion": insertion_speed.main,
    "beam": beam_speed.main,
    "beam-insertion": beam_speed.measured_samples,
    "tables": table_speed.main,
    "files": file_speed.main,
    "reconcile": reconcile_speed.main,
    "databases": source_speed.databases,
    "feeds": source_speed.feeds,
}

if __name__ == "__main__":
    pa.set_cpu_count(1)
    for asked in recording.arguments() or PARTS:
        for name in QUICK if asked == "quick" else [asked]:
            with recording.recorded("speed", name, PARTS[name]):
                print(HEADS)
                PARTS[name]()
    print(f"\n{VERDICTS['met']} targets met, {VERDICTS['MISSED']} missed")
