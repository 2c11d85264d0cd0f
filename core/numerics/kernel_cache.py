"""numba's cache on disk, without the cost of preparing the compiler.

Before numba loads a cached kernel it imports and registers everything that it can compile. That
takes longer than many commands' own work, and machine code needs only the runtime. numba prepares
the compiler by itself when a kernel is not in the cache.
"""

from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

CHECKED_VERSION = (0, 68)
"""This file relies on numba's internals, so any other version loads kernels in its own way."""


class _RuntimeOnlyCache(FunctionCache):  # type: ignore[misc]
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
