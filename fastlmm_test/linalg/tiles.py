"""A dense Cholesky factorisation and inverse, as LAPACK calls on one block of columns at a time.

The blocks are shared out by `threads.share`. Unlike a threaded BLAS, that loses little when a core
is busy, gives the same digits on any number of threads, and lets Ctrl-C in between the calls.
Matrices are in Fortran's order, and only their lower triangles count.
"""

import ctypes
import sys
from collections.abc import Callable
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
from numba.extending import get_cython_function_address
from numpy.linalg import LinAlgError

from fastlmm_test._types import Floats
from fastlmm_test.linalg import threads

DEPTH = 6  # earlier blocks that one product takes

Columns = Callable[[int, Floats], None]  # takes a block's first column, and its transpose


def block_width(order: int) -> int:
    """Wide enough for BLAS to run at its best, and narrow enough to keep the threads busy."""
    return 96 if order < 2000 else 192


def cholesky(matrix: Floats, fill: Columns) -> None:
    """In place, looking left. `fill` gets each block first, and may write it.

    Raises LinAlgError unless the matrix is positive definite.
    """
    n, width, at = len(matrix), block_width(len(matrix)), _corners(matrix)

    def task(block: int, wait: Callable[[int], None]) -> None:
        j = block * width
        own, below = min(width, n - j), max(n - j - width, 0)
        fill(j, matrix.T[j : j + own])
        # The block just before comes by itself, as another thread may still be at it.
        for first, last in pairwise([*range(0, block - 1, DEPTH), block - 1, block] * bool(block)):
            wait(last - 1)
            k, depth = first * width, (last - first) * width
            _call("dsyrk", "L", "N", own, depth, -1.0, at(j, k), n, 1.0, at(j, j), n)
            product = -1.0, at(j + own, k), n, at(j, k), n
            _call("dgemm", "N", "T", below, own, depth, *product, 1.0, at(j + own, j), n)
        failed = _call("dpotrf", "L", own, at(j, j), n, 0)
        if failed or not np.isfinite(matrix[j + own - 1, j + own - 1]):
            raise LinAlgError("the matrix is not positive definite")
        _call("dtrsm", "R", "L", "T", "N", below, own, 1.0, at(j, j), n, at(j + own, j), n)

    threads.share(task, -(-n // width), n**3 / 3)


def inverse(root: Floats, receive: Columns) -> None:
    """Give `receive` each block of (R R')^-1 from its diagonal down, in order.

    The trailing part of the inverse needs only that of R, so the blocks are independent, and the
    whole inverse is never held.
    """
    n, width, at = len(root), block_width(len(root)), _corners(root)

    def task(block: int, wait: Callable[[int], None]) -> None:
        j = block * width
        panel = np.eye(n - j, min(width, n - j), order="F")
        out = *panel.shape, 1.0, at(j, j), n, _corners(panel)(0, 0), len(panel)
        _call("dtrsm", "L", "L", "N", "N", *out)
        _call("dtrsm", "L", "L", "T", "N", *out)
        if block:
            wait(block - 1)
        receive(j, panel.T)

    threads.share(task, -(-n // width), 2 * n**3 / 3)


def _corners(matrix: Floats) -> Callable[[int, int], ctypes.c_void_p]:
    """SciPy's own wrappers would copy a part of a matrix, and hold the GIL."""
    assert matrix.flags.f_contiguous
    start, rows = matrix.ctypes.data, len(matrix)
    return lambda i, j: ctypes.c_void_p(start + 8 * (i + j * rows))


def _call(name: str, *arguments: Any) -> Any:
    """With every argument by reference. Gives the last, which is LAPACK's status."""
    boxed = [_BOXES[type(argument)](argument) for argument in arguments]
    _routine(name)(*(b if isinstance(b, ctypes.c_void_p) else ctypes.byref(b) for b in boxed))
    return boxed[-1].value


@cache
def _routine(name: str) -> Any:
    module = "cython_lapack" if name == "dpotrf" else "cython_blas"
    return ctypes.CFUNCTYPE(None)(get_cython_function_address(f"scipy.linalg.{module}", name))


_BOXES: dict[type, Callable[[Any], Any]] = {
    int: ctypes.c_int64 if sys.byteorder == "little" else ctypes.c_int,  # reads as either width
    float: ctypes.c_double,
    str: lambda letter: ctypes.c_char(letter.encode()),
    ctypes.c_void_p: lambda pointer: pointer,
}
