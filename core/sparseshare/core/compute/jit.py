"""Compiling with numba. Import this only to multiply: numba is slow to load."""

from collections.abc import Callable
from typing import Any, TypeVar

from numba import njit
from numpy.typing import NDArray

Function = TypeVar("Function", bound=Callable[..., Any])
Array = NDArray[Any]


def compiled(function: Function) -> Function:
    try:
        kernel: Function = njit(nogil=True, cache=True)(function)
    except RuntimeError:  # No folder can take the cache, so each process compiles for itself.
        kernel = njit(nogil=True)(function)
    return kernel
