"""Other processes, with other settings, make the same bytes."""

import hashlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import beam_lp
from tests import golden_stream
from tests.helpers.sketches import SKETCHES, filled

ROOT = Path(__file__).parent.parent


def start(arguments, folder=ROOT, **environment):
    return subprocess.Popen(
        [sys.executable, "-W", "error::RuntimeWarning", *arguments],
        cwd=folder,
        env=os.environ | environment,
        stdout=subprocess.PIPE,
        text=True,
    )


def lines_of(process):
    output = process.communicate(timeout=500)[0]
    assert process.returncode == 0
    return output.splitlines()


def expected(names):
    for name in names:
        data = (golden_stream.FOLDER / f"{name}.blp").read_bytes()
        assert golden_stream.digest(name).startswith(hashlib.sha256(data).hexdigest())
    return sorted(map(golden_stream.digest, names))


@pytest.mark.long
@pytest.mark.parametrize(
    "setting",
    [
        "PYTHONHASHSEED=12345",
        "NUMBA_CPU_NAME=generic",
        "NUMBA_DISABLE_JIT=1",
        "NUMBA_BOUNDSCHECK=1",
    ],
)
def test_settings_do_not_reach_the_bytes(setting, tmp_path):
    name, value = setting.split("=")
    cache = {} if name == "PYTHONHASHSEED" else {"NUMBA_CACHE_DIR": str(tmp_path)}
    process = start(
        ["-m", "tests.golden_stream", *golden_stream.SKETCHES], **{name: value}, **cache
    )
    assert lines_of(process)[1:] == expected(golden_stream.SKETCHES)


@pytest.mark.long
def test_eight_threads_on_a_read_only_install_and_home(tmp_path):
    """A file where each cache folder would go stops even root from writing there."""
    for package in ("beam_lp", "tests"):
        shutil.copytree(
            ROOT / package, tmp_path / package, ignore=shutil.ignore_patterns("__pycache__")
        )
    for source in list(tmp_path.rglob("__init__.py")):
        (source.parent / "__pycache__").touch()
    (home := tmp_path / "home").touch()
    before = set(tmp_path.rglob("*"))
    process = start(
        ["-m", "tests.golden_stream", *["v1-lp-sampler"] * 8],
        tmp_path,
        **dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(home)),
    )
    assert lines_of(process) == [
        str(tmp_path / "beam_lp/__init__.py"),
        *expected(["v1-lp-sampler"]),
    ]
    assert set(tmp_path.rglob("*")) == before


@pytest.mark.long
def test_four_processes_share_a_cold_cache(tmp_path):
    def run():
        return start(
            ["-m", "tests.golden_stream", "v1-count-sketch"], NUMBA_CACHE_DIR=str(tmp_path)
        )

    cold = [lines_of(process)[1:] for process in [run() for _ in range(4)]]
    compiled = {path.name.partition(".")[0] for path in tmp_path.rglob("*.nbc")}
    # No others. `grouping` leaves out the keys whose updates have cancelled.
    assert compiled == {"encoding", "summing", "grouping", "hashing", "packing", "count_sketch"}
    assert [*cold, lines_of(run())[1:]] == [expected(["v1-count-sketch"])] * 5


@pytest.mark.long
def test_a_run_may_go_on_in_a_new_process(tmp_path):
    updates = [(f"key-{n % 2500}", n % 11 - 4) for n in range(6000)]
    for name, make in SKETCHES.items():
        half = filled(make(), updates[:3000])
        half.result()
        (tmp_path / name).write_bytes(half.to_bytes())
    script = """
import pathlib, sys, beam_lp
for path in pathlib.Path(sys.argv[1]).iterdir():
    sketch = beam_lp.from_bytes(path.read_bytes())
    for n in range(3000, 6000):
        sketch.update(f"key-{n % 2500}", n % 11 - 4)
    path.write_bytes(sketch.to_bytes())
print("apache_beam" in sys.modules)
"""
    assert lines_of(start(["-c", script, str(tmp_path)])) == ["False"]
    for name, make in SKETCHES.items():
        assert (tmp_path / name).read_bytes() == filled(make(), updates).to_bytes()


@pytest.mark.long
def test_a_warm_start_does_not_load_numbas_compiler():
    script = """
import sys, beam_lp
beam_lp.CountSketch(width=8, depth=1).update_many(range(1000))
print("numba.np.linalg" in sys.modules)
"""
    assert [lines_of(start(["-c", script])) for _ in range(2)][1] == ["False"]


def test_importing_the_package_loads_nothing_heavy():
    script = "import sys, beam_lp.cli.main; print({'apache_beam', 'numba'} & set(sys.modules))"
    assert lines_of(start(["-c", script])) == ["set()"]
    assert not hasattr(beam_lp, "NoSuchName")
