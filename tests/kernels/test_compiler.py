"""Cached machine code is never older than the kernels' source."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest

import beam_lp

pytestmark = pytest.mark.long


@pytest.fixture
def install(tmp_path):
    """A copy of the kernels, as a package that a test may edit."""
    source, package = Path(beam_lp.__file__).parent, tmp_path / "beam_lp"
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(source / "kernels", package / "kernels", ignore=ignored)
    (package / "__init__.py").touch()
    return package


def output_of(script, install):
    settings = {"PYTHONPATH": str(install.parent), "NUMBA_CACHE_DIR": str(install.parent / "cache")}
    command = [sys.executable, "-B", "-c", script]
    return subprocess.check_output(
        command, cwd=install.parent, env=os.environ | settings, text=True
    ).strip()


def test_the_digest_follows_the_source_in_subfolders_too(install):
    def digest():
        script = "from beam_lp.kernels import compiler; print(compiler._source_digest())"
        return output_of(script, install)

    before = digest()
    (install / "kernels/bit_testing/notes.txt").write_text("Not source.")
    assert digest() == before
    with (install / "kernels/bit_testing/signs.py").open("a") as source:
        source.write("# An edit.\n")
    assert digest() != before


@pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled")
def test_a_kernel_is_compiled_again_when_its_helper_changes(install):
    """This relies on numba naming a cache entry after the function's `__qualname__`."""
    (install / "kernels/outer.py").write_text(
        "from beam_lp.kernels.bit_testing.inner import value\n"
        "from beam_lp.kernels.compiler import kernel\n"
        "answer = kernel(lambda: value())\n"
    )
    for value in ["1", "2"]:
        (install / "kernels/bit_testing/inner.py").write_text(
            f"from beam_lp.kernels.compiler import helper\nvalue = helper(lambda: {value})\n"
        )
        script = "from beam_lp.kernels.outer import answer; print(answer())"
        assert output_of(script, install) == value
    assert len(list(install.parent.rglob("*.nbc"))) == 2
