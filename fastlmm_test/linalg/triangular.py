"""Solves, in place, with a sparse lower triangle R whose columns start at their diagonals."""

import numpy as np

from fastlmm_test._jit import kernel, kernel_with
from fastlmm_test._types import Floats, Ints


@kernel
def solve(indptr: Ints, indices: Ints, values: Floats, x: Floats) -> None:
    """x <- R^-1 x."""
    flat, width = x.reshape(-1), x.shape[1]
    for j in range(len(x)):
        first, last = indptr[j], indptr[j + 1]
        if width == 1:
            flat[j] = own = flat[j] / values[first]
            for entry in range(first + 1, last):
                flat[np.uint32(indices[entry])] -= values[entry] * own
            continue
        for c in range(width):
            x[j, c] /= values[first]
        for entry in range(first + 1, last):
            i, value = np.uint32(indices[entry]), values[entry]
            for c in range(np.uint32(width)):
                x[i, c] -= value * x[np.uint32(j), c]


@kernel_with(fastmath={"reassoc", "contract"})
def solve_transposed(indptr: Ints, indices: Ints, values: Floats, x: Floats) -> None:
    """x <- R'^-1 x."""
    flat, width = x.reshape(-1), x.shape[1]
    for j in range(len(x) - 1, -1, -1):
        first, last = indptr[j], indptr[j + 1]
        if width == 1:
            total = flat[j]
            for entry in range(first + 1, last):
                total -= values[entry] * flat[np.uint32(indices[entry])]
            flat[j] = total / values[first]
            continue
        for entry in range(first + 1, last):
            i, value = np.uint32(indices[entry]), values[entry]
            for c in range(np.uint32(width)):
                x[np.uint32(j), c] -= value * x[i, c]
        for c in range(width):
            x[j, c] /= values[first]
