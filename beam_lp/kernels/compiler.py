"""How kernels are compiled and cached, and the array types that they take.

Kernels release the GIL and start no threads: the runner owns those. None uses fast-math.
Each also runs as plain Python under ``NUMBA_DISABLE_JIT=1``, with the same counters.
"""

import contextlib
import functools
import hashlib
from collections.abc import Callable
from importlib import resources
from importlib.resources.abc import Traversable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numpy.typing import NDArray

Bytes = NDArray[np.uint8]
Floats = NDArray[np.float64]
Indices = NDArray[np.uint32]
Ints = NDArray[np.int64]
Words = NDArray[np.uint64]

# A machine integer: a numpy scalar in plain Python, a register when compiled.
Int = Any
Word = Any

Function = TypeVar("Function", bound=Callable[..., Any])

_INNER = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def helper(function: Function) -> Function:
    """Compiles a function that only kernels call, and that makes no array.

    It counts no references, which would cost more than most helpers' own work.
    """
    return cast(Function, numba.njit(_nrt=False, **_INNER)(function))


def inlined_helper(function: Function) -> Function:
    """A helper for the innermost loops, where a call would cost more than its work."""
    return cast(Function, numba.njit(_nrt=False, forceinline=True, **_INNER)(function))


def allocating_helper(function: Function) -> Function:
    """Compiles a function that only kernels call, and that makes arrays."""
    return cast(Function, numba.njit(_nrt=True, **_INNER)(function))


class _QuickCache(FunctionCache):
    """Loads machine code without first loading numba's compiler, which takes half a second."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        try:
            return self._load_overload(signature, context)
        except OSError:
            return None


def kernel(function: Function) -> Function:
    """Compiles an entry point at its first call, and caches it on disk where that is allowed."""
    if numba.config.DISABLE_JIT:
        return np.errstate(over="ignore")(function)
    # numba looks only at a kernel's own file for changes, but the machine code holds helpers
    # from other files. Naming the cache entry after all of them keeps stale code out.
    function.__qualname__ += "_" + _source_digest()
    compiled = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True)(function)
    # With neither a writable install nor a writable home, each process compiles for itself.
    with contextlib.suppress(RuntimeError):
        compiled.enable_caching()
        if type(compiled._cache) is FunctionCache and hasattr(FunctionCache, "_load_overload"):
            compiled._cache = _QuickCache(function)
    return cast(Function, compiled)


def read_only(buffer: Any) -> Bytes:
    """Views a buffer as constant bytes, so that a kernel needs one signature for all of them."""
    data = np.frombuffer(buffer, np.uint8)
    data.flags.writeable = False
    return data


@functools.cache
def _source_digest() -> str:
    return hashlib.sha256(_sources_in(resources.files(__package__))).hexdigest()[:8]


def _sources_in(entry: Traversable) -> bytes:
    if entry.is_dir():
        return b"".join(map(_sources_in, sorted(entry.iterdir(), key=lambda child: child.name)))
    return entry.read_bytes() if entry.name.endswith(".py") else b""
