"""Every use of numba beyond its documented interface, each with a fallback.

A fallback is slower, but gives the same results. tests/kernels/test_numba_internals.py fails when
a release of numba makes one necessary.
"""

from __future__ import annotations

import contextlib
import functools
import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from itertools import chain
from typing import TYPE_CHECKING

import numba
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils  # numba's guide to extensions documents this module.

if TYPE_CHECKING:
    from numba.core.base import BaseContext
    from numba.core.caching import FunctionCache
    from numba.core.typing import Signature

NEWEST_TESTED = (0, 68)

# A kernel's cache is named after its source, so it needs no time stamp. An image would change one.
_STAMP = "by name"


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


def typed_plainly(helper: object) -> None:
    """Makes a helper take a constant as any other number. The fallback compiles it for each one."""
    if ordinary := getattr(helper, "get_call_template", None):

        def get_call_template(arguments: tuple[types.Type, ...], keywords: object) -> object:
            return ordinary(tuple(map(types.unliteral, arguments)), keywords)

        vars(helper)["get_call_template"] = get_call_template


@functools.cache
def pipeline_options(watch: Callable[[], AbstractContextManager[None]]) -> dict[str, type]:
    """Options with which a kernel is compiled within `watch()`, and sooner than usual.

    numba optimises each function and makes its machine code, and then does both again within each
    caller. Only the kernel's own code is ever run, so the rest is left out. This follows numba's
    steps closely, so the fallback, which does neither, is also taken for a version not yet tested.
    """
    if numba.version_info.short > NEWEST_TESTED:
        return {}
    from numba.core.codegen import JITCodeLibrary
    from numba.core.compiler import Compiler
    from numba.core.targetconfig import ConfigStack

    class KernelLibrary(JITCodeLibrary):
        def _optimize_functions(self, module: binding.ModuleRef) -> None:
            module.data_layout = self._codegen._data_layout

    class HelperLibrary(KernelLibrary):
        _final_module: binding.ModuleRef

        def _optimize_final_module(self) -> None:
            pass

        def _finalize_final_module(self) -> None:
            """Gives the JIT only the variables in which numba is about to store environments."""
            whole, variables = self._final_module, self._codegen._create_empty_module(self.name)
            for variable in whole.global_variables:
                if "NumbaEnv" in variable.name:
                    place = ir.GlobalVariable(variables, cgutils.voidptr_t, variable.name)
                    place.linkage, place.initializer = "common", cgutils.voidptr_t(None)
            self._final_module = self._variables = binding.parse_assembly(str(variables))
            super()._finalize_final_module()
            self._final_module = whole

    class Pipeline(Compiler):
        def compile_extra(self, function: Callable[..., object]) -> object:
            codegen = self.state.targetctx.codegen()
            self.state.library = KernelLibrary(codegen, function.__qualname__)
            self.state.library.enable_object_caching()
            ordinary = codegen.create_library

            def create_library(name: str) -> object:
                is_helper = ConfigStack().top().no_cpython_wrapper
                return HelperLibrary(codegen, name) if is_helper else ordinary(name)

            # numba's lock is held, so only this kernel and its callees are compiled meanwhile.
            codegen.create_library = create_library
            try:
                with watch():
                    return super().compile_extra(function)
            finally:
                codegen.create_library = ordinary

    return {"pipeline_class": Pipeline}


def load_quickly(compiled: object, may_look_further: Callable[[], bool] = lambda: True) -> None:
    """Makes a cached function load its machine code without first loading numba's compiler.

    That saves half a second in each process. If it may, it also looks in the caches that numba
    passes over because they cannot be written. The fallback is numba's ordinary way of loading.
    """
    with contextlib.suppress(KeyError, AttributeError):
        vars(compiled)["_cache"]._cache_file._source_stamp = _STAMP
    with contextlib.suppress(ImportError, KeyError, AttributeError):
        from numba.core.runtime import rtsys

        cache, function = vars(compiled)["_cache"], vars(compiled)["py_func"]
        ordinary = cache.load_overload

        def load_overload(signature: Signature, context: BaseContext) -> object:
            try:
                rtsys.initialize(context)
                caches = [cache] if hasattr(cache, "_cache_file") else []
                further = _read_only_caches(function) if may_look_further() else ()
                for candidate in chain(caches, further):
                    with contextlib.suppress(OSError):  # It is unreadable.
                        if (found := candidate._load_overload(signature, context)) is not None:
                            return found
                return None
            except (AttributeError, TypeError):
                return ordinary(signature, context)

        cache.load_overload = load_overload


def _read_only_caches(function: Callable[..., object]) -> Iterator[FunctionCache]:
    """The caches in NUMBA_CACHE_DIR, beside the source and under the home folder, if read-only."""
    from numba.core import caching

    for locator in caching.CacheImpl._locator_classes[:3]:
        reader = type("Reader", (locator,), {"ensure_cache_path": lambda self: None})
        impl = type("Impl", (caching.CompileResultCacheImpl,), {"_locator_classes": [reader]})
        with contextlib.suppress(RuntimeError):  # This locator is not for such a function.
            cache = type("Cache", (caching.FunctionCache,), {"_impl_class": impl})(function)
            cache._cache_file._source_stamp = _STAMP
            if not os.access(cache.cache_path, os.W_OK):
                yield cache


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
