"""numba's undocumented interfaces are still there, and the kernels also work without them."""

import gc
import os
import re
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
from numba.core.base import BaseContext
from numba.core.cpu import CPUTargetOptions
from numba.extending import lower_builtin, type_callable

import beam_lp
from beam_lp.kernels import numba_internals
from beam_lp.kernels.compiler import array_helper, helper, inlined_helper, kernel

pytestmark = pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled")

PACKAGE = Path(beam_lp.__file__).parent
PRIVATE = re.compile(
    r"numba\.core|\b(_nrt|rtsys|_load_overload|no_c\w+_wrapper|forceinline|make_array)\b"
)

# A file, since numba caches only functions that have one. Its argument changes numba first.
SCRIPT = """
import sys
import numba
import numpy as np
from numba.core import caching, cpu

exec(sys.argv[1])
from beam_lp.kernels.compiler import array_helper, helper, inlined_helper, kernel

square = inlined_helper(lambda number: number * number)
first = helper(lambda array: array[0])
filled = array_helper(lambda number: np.full(1, number))

@kernel
def compute(number):
    return square(first(filled(number)))

print(compute(7), bool(compute.stats.cache_hits), "numba.np.linalg" in sys.modules)
"""


@pytest.fixture(scope="module")
def script(tmp_path_factory):
    """Runs SCRIPT. Gives its result, whether that was cached, and whether the compiler loaded."""
    folder = tmp_path_factory.mktemp("script")
    (folder / "script.py").write_text(SCRIPT)

    def run(change="", cache="shared"):
        settings = {"NUMBA_CACHE_DIR": str(folder / cache), "PYTHONPATH": str(PACKAGE.parent)}
        command = [sys.executable, folder / "script.py", change]
        return subprocess.check_output(command, env=os.environ | settings, text=True).split()

    assert run() == ["49", "False", "True"]
    return run


def test_only_one_file_uses_them():
    users = {path.name for path in PACKAGE.rglob("*.py") if PRIVATE.search(path.read_text())}
    assert users == {"numba_internals.py"}


def test_numba_has_every_option():
    assert numba_internals.INLINED_HELPER_OPTIONS == {
        "no_cfunc_wrapper": True,
        "no_cpython_wrapper": True,
        "_nrt": False,
        "forceinline": True,
    }


def test_the_options_have_their_effect():
    def code_of(decorator):
        inner = decorator(lambda array: array)
        inner.compile((numba.float64[::1],))  # Never run: a helper must not return an array.
        (code,) = inner.inspect_llvm().values()
        return code

    ordinary, bare = code_of(numba.njit), code_of(helper)
    for part in ["@NRT_incref(", "cpython", "cfunc"]:
        assert part in ordinary
        assert part not in bare
    assert "@NRT_incref(" in code_of(array_helper)
    assert "alwaysinline" in code_of(inlined_helper)
    assert "alwaysinline" not in bare


def test_an_option_that_numba_lacks_is_left_out(monkeypatch):
    assert not hasattr(CPUTargetOptions, "no_such_option")
    assert numba_internals._supported(_nrt=False, no_such_option=True) == {"_nrt": False}
    monkeypatch.setitem(sys.modules, "numba.core.cpu", None)
    assert numba_internals._supported(_nrt=False) == {}


@pytest.mark.long
def test_kernels_compile_without_the_options(script):
    change = "sys.modules['numba.core.cpu'] = None; import beam_lp.kernels.compiler; "
    change += "sys.modules['numba.core.cpu'] = cpu; "
    change += "assert not beam_lp.kernels.numba_internals.INLINED_HELPER_OPTIONS"
    assert script(change, cache="without options") == ["49", "False", "True"]


def test_cached_code_loads_without_the_compiler(script):
    assert script() == ["49", "True", "False"]


RENAMED_LOADER = """
load = caching.Cache._load_overload
del caching.Cache._load_overload

def load_overload(self, signature, context):
    context.refresh()
    return load(self, signature, context)

caching.Cache.load_overload = load_overload
"""


@pytest.mark.long
@pytest.mark.parametrize(
    "change",
    [RENAMED_LOADER, "del numba.core.runtime.rtsys"],
    ids=["no _load_overload", "no rtsys"],
)
def test_cached_code_loads_the_ordinary_way_if_numba_has_changed(script, change):
    assert script(change) == ["49", "True", "True"]


def test_a_function_with_no_cache_attribute_is_left_alone():
    def function():
        pass

    numba_internals.load_quickly(function)
    assert vars(function) == {}


def test_numba_has_make_array():
    assert callable(BaseContext.make_array)


@pytest.mark.parametrize("has_make_array", [True, False])
def test_an_array_is_lowered_to_its_data_pointer(has_make_array):
    def first_item(array):
        """Exists only in compiled code."""

    lower = numba_internals.lowering(lambda builder, data: builder.load(data))

    class WithoutMakeArray:
        def __init__(self, context):
            self.context = context

        def __getattr__(self, name):
            if name == "make_array":
                raise AttributeError(name)
            return getattr(self.context, name)

    @lower_builtin(first_item, numba.types.Array)
    def lower_first_item(context, *rest):
        return lower(context if has_make_array else WithoutMakeArray(context), *rest)

    type_callable(first_item)(lambda context: lambda array: array.dtype)
    assert numba.njit(lambda array: first_item(array))(np.arange(5, 9)[1:]) == 6


def test_this_numba_is_one_whose_steps_are_shortened():
    """Raise NEWEST_TESTED once `make test test-long` passes with the new version and that value."""
    if numba.version_info.short > numba_internals.NEWEST_TESTED:
        pytest.skip("this numba compiles in its ordinary, slower way")
    inner = helper(lambda number: number + 1)
    assert kernel(eval("lambda number: inner(number) + inner(1)", {"inner": inner}))(2) == 5
    (compiled,) = inner.overloads.values()  # Not once more for the constant.
    assert type(compiled.library).__name__ == "HelperLibrary"
    assert gc.isenabled()
    assert numba.njit(lambda number: inner(number) * max(number, 1))(3) == 12  # A user's own code.


@pytest.mark.long
def test_kernels_compile_in_the_ordinary_way_with_a_newer_numba(script):
    change = "numba.version_info = numba.version_info._replace(short=(9, 0))"
    assert script(change, cache="newer") == ["49", "False", "True"]
