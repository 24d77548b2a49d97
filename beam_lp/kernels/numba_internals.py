"""Every use of numba beyond its documented interface, each with a fallback.

A fallback is slower, but gives the same results. tests/kernels/test_numba_internals.py fails when
a release of numba makes one necessary.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from typing import TYPE_CHECKING

from llvmlite import ir
from numba import types
from numba.core import cgutils  # numba's guide to extensions documents this module.

if TYPE_CHECKING:
    from numba.core.base import BaseContext
    from numba.core.typing import Signature


def _supported(**options: bool) -> dict[str, bool]:
    """Those of the undocumented `njit` options that this numba has. They change only speed."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


KERNEL_OPTIONS = _supported(no_cfunc_wrapper=True)
ARRAY_HELPER_OPTIONS = KERNEL_OPTIONS | _supported(no_cpython_wrapper=True, _nrt=True)
HELPER_OPTIONS = ARRAY_HELPER_OPTIONS | _supported(_nrt=False)
INLINED_HELPER_OPTIONS = HELPER_OPTIONS | _supported(forceinline=True)


def load_quickly(compiled: object) -> None:
    """Makes a cached function load its machine code without first loading numba's compiler.

    That saves half a second in each process. The fallback is numba's ordinary way of loading.
    """
    with contextlib.suppress(ImportError, KeyError, AttributeError):
        from numba.core.runtime import rtsys

        cache = vars(compiled)["_cache"]
        ordinary = cache.load_overload

        def load_overload(signature: Signature, context: BaseContext) -> object:
            try:
                rtsys.initialize(context)
                return cache._load_overload(signature, context)
            except OSError:
                return None  # The cache is unreadable, so the function is compiled.
            except (AttributeError, TypeError):
                return ordinary(signature, context)

        cache.load_overload = load_overload


def lowering(emit: Callable[..., ir.Value | None]) -> Callable[..., ir.Value | None]:
    """Adapts `emit(builder, *arguments)` to `lower_builtin`. It gets each array as a pointer."""

    def lower(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: list[ir.Value]
    ) -> ir.Value | None:
        # The fallback is the struct proxy that numba documents.
        proxy = getattr(context, "make_array", cgutils.create_struct_proxy)
        arguments = [
            proxy(kind)(context, builder, value).data if isinstance(kind, types.Array) else value
            for kind, value in zip(signature.args, values, strict=True)
        ]
        return emit(builder, *arguments)

    return lower
