"""numba's cache on disk, without the cost of preparing the compiler.

Before numba loads a cached kernel it imports and registers everything that it can compile. That
takes longer than many commands' own work, and machine code needs only the runtime. numba prepares
the compiler by itself when a kernel is not in the cache.
"""

from typing import Any

import numba
from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.environment import Environment
from numba.core.runtime import rtsys

CHECKED_VERSION = (0, 68)
"""This file relies on numba's internals, so any other version loads kernels in its own way."""


def _without_module(environment: Any) -> Any:
    """A kernel is saved with the constants and the module of each numba function that it calls.
    Only object mode reads the module, and to import some of them brings in most of SciPy."""
    if not environment.globals["__name__"].startswith("numba."):
        return environment
    copy = Environment(vars(numba))
    copy.env_name, copy.consts[:] = environment.env_name, environment.consts
    return copy


class _Saving(CompileResultCacheImpl):  # type: ignore[misc]
    def reduce(self, compiled: Any) -> Any:
        *rest, environments = super().reduce(compiled)
        return *rest, tuple(map(_without_module, environments))


class _RuntimeOnlyCache(FunctionCache):  # type: ignore[misc]
    _impl_class = _Saving

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)


def enable(dispatcher: Any) -> None:
    """Raises RuntimeError if numba finds no folder in which it may write."""
    if numba.version_info.short == CHECKED_VERSION:
        dispatcher._cache = _RuntimeOnlyCache(dispatcher.py_func)
    else:
        dispatcher.enable_caching()
