"""`python -m tests.fuzz NAME [libFuzzer's options]`, for one of `targets.TARGETS`.

The corpus, and any input that shows a fault, go to build/fuzz.
"""

import os
import pkgutil
import random
import sys
import warnings
from pathlib import Path

import atheris

NAME = sys.argv[1]
# The text kernels run as Python, so that their branches guide the search. Those of the sketches
# would be too slow for that, and are compiled with checks on every index.
os.environ.setdefault("NUMBA_DISABLE_JIT", str(int(NAME in ("text", "array", "cell"))))
os.environ |= {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": "build/fuzz/numba"}
COMPILED = os.environ["NUMBA_DISABLE_JIT"] == "0"
LIMITS = ["-max_total_time=300", "-timeout=10", "-rss_limit_mb=2000", "-malloc_limit_mb=500"]


def main():
    import beam_lp.kernels

    if COMPILED:  # numba cannot compile instrumented code.
        for module in pkgutil.walk_packages(beam_lp.kernels.__path__, "beam_lp.kernels."):
            __import__(module.name)
    with atheris.instrument_imports(include=["beam_lp"]):
        from tests.fuzz.targets import TARGETS

        target, seeds, mutated = TARGETS[NAME]
        corpus = Path("build/fuzz", NAME)
        corpus.mkdir(parents=True, exist_ok=True)
        for number, seed in enumerate(seeds()):
            target(seed)  # Compiles, before the clock runs.
            (corpus / f"seed-{number}").write_bytes(seed)
    warnings.simplefilter("ignore")
    longest = "-max_len=" + {"sketch": "40000", "avro": "1500", "change": "2400"}.get(NAME, "400")
    flags = [*LIMITS, longest, f"-artifact_prefix={corpus}-", *sys.argv[2:], str(corpus)]

    def mutate(data, most, seed):
        source = random.Random(seed)
        is_own = mutated and source.random() < 0.6
        return mutated(data, source)[:most] if is_own else atheris.Mutate(data, most)

    atheris.Setup([sys.argv[0], *flags], target, custom_mutator=mutate)
    atheris.Fuzz()


main()
