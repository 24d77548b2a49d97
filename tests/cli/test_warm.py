"""`beam-lp warm` fills a cache that later processes use, even where nothing can be written."""

import ctypes
import io
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest

import beam_lp
from beam_lp.cli import progress
from beam_lp.kernels import compiler

pytestmark = pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled")

PACKAGE = Path(beam_lp.__file__).parent
ROOT = Path(__file__).parents[2]
USES = """
import hashlib, os
import beam_lp
from beam_lp.cli.main import main
from beam_lp.kernels.compiler import BEFORE_COMPILING
from tests import golden_stream

assert not os.access(os.path.dirname(beam_lp.__file__), os.W_OK)
BEFORE_COMPILING.append(lambda: print("compiling"))
for name in golden_stream.SKETCHES:
    stored = (golden_stream.FOLDER / f"{name}.blp").read_bytes()
    assert golden_stream.digest(name).startswith(hashlib.sha256(stored).hexdigest())
for words in ["sample a.csv --key k --delta n", "heavy a.csv --exact", "diff a.csv a.csv"]:
    assert main(words.split()) == 0
"""


def obeying_permissions():
    """Root may write anywhere until it drops the capability CAP_DAC_OVERRIDE."""
    if os.geteuid() == 0:
        assert ctypes.CDLL(None).prctl(24, 1) == 0


def python(folder, *arguments, **settings):
    if "avx2" in Path("/proc/cpuinfo").read_text():  # As in docs/guides/deploy.md.
        settings |= {"NUMBA_CPU_NAME": "x86-64-v3", "NUMBA_CPU_FEATURES": "+avx2"}
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    return subprocess.run(
        [sys.executable, *arguments],
        cwd=folder,
        env=environment | {"PYTHONPATH": str(ROOT)} | settings,
        capture_output=True,
        text=True,
        preexec_fn=obeying_permissions,
    )


def set_writable(folder, is_writable):
    for path in [folder, *folder.rglob("*")]:
        path.chmod(0o755 if is_writable else 0o555)


@pytest.mark.long
@pytest.mark.skipif(sys.platform != "linux", reason="root cannot be made to obey permissions")
def test_a_read_only_install_uses_what_was_compiled_ahead(tmp_path):
    install, home = tmp_path / "install", tmp_path / "home"
    shutil.copytree(PACKAGE, install / "beam_lp", ignore=shutil.ignore_patterns("__pycache__"))
    (install / "a.csv").write_text("k,n\n" + "".join(f"k{n % 900},{n}.5\n" for n in range(20_000)))
    count = sum(path.read_text().count("@kernel\n") for path in PACKAGE.rglob("*.py"))
    warm = python(install, "-m", "beam_lp.cli", "warm")
    assert warm.stdout.startswith(f"{count} kernels are ready, of which {count} were"), warm.stderr
    assert len(list(install.rglob("*.nbc"))) == count
    for source in install.rglob("*.py"):  # As when an image's layer is unpacked.
        os.utime(source, (0, 0))
    set_writable(install, False)
    try:
        for writable_home in (False, True):
            folder = str(home if writable_home else install / "none")
            used = python(install, "-c", USES, HOME=folder, XDG_CACHE_HOME=folder)
            assert used.returncode == 0, used.stderr
            assert "compiling" not in used.stdout
        folder = str(install / "none")
        warm = python(install, "-m", "beam_lp.cli", "warm", HOME=folder, XDG_CACHE_HOME=folder)
        assert (warm.returncode, "NUMBA_CACHE_DIR" in warm.stderr) == (2, True)
        filling = "from beam_lp.kernels import compiler\nwith compiler.filling_cache():\n"
        filling += "    import beam_lp; beam_lp.CountSketch(8, 1).estimate(0)"
        python(install, "-c", filling, NUMBA_CACHE_DIR=str(tmp_path / "fresh"))
        assert list((tmp_path / "fresh").rglob("*.nbc"))
    finally:
        set_writable(install, True)


def test_it_takes_no_arguments(command):
    assert command("warm now") == (2, "", "beam-lp: warm takes no arguments, but got now\n")


@pytest.mark.parametrize("is_terminal", [True, False])
def test_compiling_is_announced_once_and_only_at_a_terminal(monkeypatch, is_terminal):
    class Errors(io.StringIO):
        def isatty(self):
            return is_terminal

    monkeypatch.setattr(sys, "stderr", Errors())
    monkeypatch.setattr(compiler, "KERNELS", [])
    with progress.announcing_compilation():
        assert sys.stderr.getvalue() == ""
        for number in range(2):
            assert compiler.kernel(eval(f"lambda: {number}"))() == number  # Never cached.
    assert sys.stderr.getvalue().count("compiling") == is_terminal
    assert not compiler.BEFORE_COMPILING
