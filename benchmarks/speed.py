"""`make bench`: each speed and size target beside its peer, as a Markdown table."""

import pyarrow as pa

from benchmarks import beam_speed, sketch_speed

if __name__ == "__main__":
    pa.set_cpu_count(1)
    print("| work | target | measured | verdict | per update, or in all |")
    print("| --- | --- | --- | --- | --- |")
    sketch_speed.main()
    beam_speed.main()
