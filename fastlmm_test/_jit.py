"""Numba options, set in one place."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba

F = TypeVar("F", bound=Callable[..., Any])


def kernel_with(**options: Any) -> Callable[[F], F]:
    """Like `kernel`, with further options for `numba.njit`."""
    options = {"nogil": True, "error_model": "numpy", **options}

    def decorate(function: F) -> F:
        try:
            return numba.njit(cache=True, **options)(function)
        except RuntimeError:
            # No directory can hold the cache: a read-only install, and no home.
            return numba.njit(**options)(function)

    return decorate


def kernel(function: F) -> F:
    """Compile on first use, without the GIL, and cache the result on disk where possible."""
    return kernel_with()(function)
