"""How kernels are compiled and cached, and the array types that they take.

Kernels release the GIL and start no threads, since threads belong to the runner. None uses
fast-math. Each also runs as plain Python under ``NUMBA_DISABLE_JIT=1``, with the same results.
"""

import functools
import gc
import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import resources
from importlib.resources.abc import Traversable
from typing import Any, TypeVar

import numba
import numpy as np
from numpy.typing import NDArray

from beam_lp.kernels import numba_internals

Bytes = NDArray[np.uint8]
Floats = NDArray[np.float64]
Indices = NDArray[np.uint32]
Ints = NDArray[np.int64]
Words = NDArray[np.uint64]

# A machine integer: a numpy scalar in plain Python, a register when compiled.
Int = int | np.int64
Word = np.uint64

Function = TypeVar("Function", bound=Callable[..., object])

KERNELS: list[Any] = []  # numba's dispatchers for those that have been imported.
BEFORE_COMPILING: list[Callable[[], None]] = []  # Each is called when a kernel is not in the cache.
_is_filling_cache = False

_jit = functools.partial(numba.njit, error_model="numpy")


def helper(function: Function) -> Function:
    """Compiles a function that only kernels call, and that neither makes nor returns an array.

    It skips reference counting, which would cost more than the work of most helpers. A helper that
    returned an array would therefore corrupt memory.
    """
    return _helper(function, numba_internals.HELPER_OPTIONS)


def inlined_helper(function: Function) -> Function:
    """A helper for the innermost loops, where a call would cost more than its work."""
    return _helper(function, numba_internals.INLINED_HELPER_OPTIONS)


def array_helper(function: Function) -> Function:
    """Compiles a function that only kernels call, and that makes arrays."""
    return _helper(function, numba_internals.ARRAY_HELPER_OPTIONS)


def kernel(function: Function) -> Function:
    """Compiles an entry point at its first call, and caches it on disk where that is allowed."""
    if numba.config.DISABLE_JIT:
        return np.errstate(over="ignore")(function)
    # numba looks only at a kernel's own file for changes, but the machine code holds helpers
    # from other files. Naming the cache entry after all of them keeps stale code out.
    function.__qualname__ += "_" + _source_digest()
    options = numba_internals.KERNEL_OPTIONS | numba_internals.pipeline_options(_compiling)
    try:
        compiled = _jit(function, nogil=True, cache=True, **options)
    except RuntimeError:
        # With neither a writable install nor a writable home, what is compiled is not kept.
        compiled = _jit(function, nogil=True, **options)
    numba_internals.load_quickly(compiled, lambda: not _is_filling_cache)
    KERNELS.append(compiled)
    return compiled


@contextmanager
def filling_cache() -> Iterator[None]:
    """Meanwhile read-only caches are ignored, so the one that can be written gets every kernel."""
    global _is_filling_cache
    _is_filling_cache = True
    try:
        yield
    finally:
        _is_filling_cache = False


def read_only(buffer: bytes | bytearray | memoryview | NDArray[np.generic]) -> Bytes:
    """Views a buffer as constant bytes, so that a kernel needs one signature for all of them."""
    data = np.frombuffer(buffer, np.uint8)
    data.flags.writeable = False
    return data


def _helper(function: Function, options: dict[str, bool]) -> Function:
    compiled = _jit(function, **options)
    numba_internals.typed_plainly(compiled)
    return compiled


@contextmanager
def _compiling() -> Iterator[None]:
    """numba compiles one kernel at a time, and would spend a sixth of it in Python's collector."""
    for listener in BEFORE_COMPILING:
        listener()
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_collecting:
            gc.enable()


@functools.cache
def _source_digest() -> str:
    return hashlib.sha256(_sources_in(resources.files(__package__))).hexdigest()[:8]


def _sources_in(entry: Traversable) -> bytes:
    if entry.is_dir():
        return b"".join(map(_sources_in, sorted(entry.iterdir(), key=lambda child: child.name)))
    return entry.read_bytes() if entry.name.endswith(".py") else b""
