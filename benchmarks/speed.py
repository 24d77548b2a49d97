"""`make bench`: each speed and size target beside its peer, as a Markdown table.

`python -m benchmarks.speed norms` runs only the parts named.
"""

import sys

import pyarrow as pa

from benchmarks import (
    beam_speed,
    compiling,
    file_speed,
    insertion_speed,
    norm_speed,
    sampler_speed,
    scaling,
    sketch_speed,
)
from benchmarks.measure import HEADS, VERDICTS

PARTS = {
    "sampler": sketch_speed.main,
    "scaling": scaling.main,
    "compiling": compiling.main,
    "norms": norm_speed.main,
    "tracker": norm_speed.tracker,
    "others": sampler_speed.main,
    "insertion": insertion_speed.main,
    "beam": beam_speed.main,
    "beam-insertion": beam_speed.measured_samples,
    "files": file_speed.main,
}

if __name__ == "__main__":
    pa.set_cpu_count(1)
    print(HEADS)
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
    print(f"\n{VERDICTS['met']} targets met, {VERDICTS['MISSED']} missed")
