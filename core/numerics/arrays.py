"""Array types, and the decorator that every compiled kernel uses."""

import json
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Indices = NDArray[np.int32]
Flags = NDArray[np.bool_]

State = dict[str, NDArray[Any]]
"""Everything needed to resume, as plain numeric arrays."""

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(cache: bool = True, **options: Any) -> Callable[[Function], Function]:
    """Compile with numba, free of the GIL, and cached on disk wherever that can be written.

    numba's cache notices changes only in the kernel's own file, so kernels that call each other
    share a file, and take another file's constants as arguments.
    """
    import numba

    def compile_(function: Function) -> Function:
        compiled = numba.njit(**{"nogil": True, "error_model": "numpy"} | options)(function)
        if cache and compiled is not function:  # NUMBA_DISABLE_JIT leaves it as it is
            with suppress(RuntimeError):  # numba has found no folder in which it may write
                compiled.enable_caching()
        return cast(Function, compiled)

    return compile_


def sums_by(groups: NDArray[Any], values: NDArray[Any] | None, size: int) -> Floats:
    """The sum of the values in each group, or else its size, for at least this many groups."""
    return np.bincount(groups, values, size).astype(np.float64, copy=False)


def nest(prefix: str, state: State) -> State:
    """Name a part's arrays so that they can share one state with other parts."""
    return {f"{prefix}.{name}": array for name, array in state.items()}


def part(prefix: str, state: State) -> State:
    """The inverse of `nest`."""
    start = f"{prefix}."
    return {name.removeprefix(start): a for name, a in state.items() if name.startswith(start)}


def pack(value: object) -> NDArray[np.uint8]:
    """Small values that are not arrays, as the bytes of their JSON."""
    return np.frombuffer(json.dumps(value).encode(), dtype=np.uint8)


def unpack(array: NDArray[np.uint8]) -> Any:
    return json.loads(array.tobytes())
