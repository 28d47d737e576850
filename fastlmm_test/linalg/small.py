"""Kernels for matrices of a few rows, where a call of NumPy would cost more than its work."""

import numpy as np

from fastlmm_test._jit import inner, kernel
from fastlmm_test._types import Floats


@kernel
def eigh_within(matrix: Floats, axes: Floats) -> tuple[Floats, Floats]:
    """The ascending eigenvalues of A'MA, and its eigenvectors, by Jacobi's rotations.

    M is symmetric, and given flat.
    """
    size, order = axes.shape
    a, vectors, values = np.empty((order, order)), np.empty((order, order)), np.empty(order)
    for j in range(order):
        for i in range(j + 1):
            total = 0.0
            for k in range(size):
                for m in range(size):
                    total += axes[k, i] * matrix[k * size + m] * axes[m, j]
            a[i, j] = a[j, i] = total
            vectors[i, j] = vectors[j, i] = 1.0 if i == j else 0.0
    sweeps, moved = 0, True
    while moved and sweeps < 60:
        sweeps, moved = sweeps + 1, False
        for i in range(order):
            for j in range(i + 1, order):
                # The last clause sorts: this rotation always puts the smaller value first.
                off, gap = a[i, j], a[j, j] - a[i, i]
                if off * off > 1e-34 * abs(a[i, i] * a[j, j]) or gap < 0:
                    _rotate(a, vectors, i, j)
                    moved = True
    for i in range(order):
        values[i] = a[i, i]
    return values, vectors


@inner
def _rotate(a: Floats, vectors: Floats, i: int, j: int) -> None:
    """Make a[i, j] zero, with a[i, i] <= a[j, j]."""
    off, gap = a[i, j], a[j, j] - a[i, i]
    t = 2 * off / (gap + np.copysign(np.hypot(gap, 2 * off), gap))
    c = 1 / np.sqrt(1 + t * t)
    s, low, high = t * c, a[i, i] - t * off, a[j, j] + t * off
    if low > high:
        c, s, low, high = -s, c, high, low
    for k in range(len(a)):
        x, y = a[k, i], a[k, j]
        a[k, i], a[k, j] = c * x - s * y, s * x + c * y
    for k in range(len(a)):
        a[i, k], a[j, k] = a[k, i], a[k, j]
        x, y = vectors[k, i], vectors[k, j]
        vectors[k, i], vectors[k, j] = c * x - s * y, s * x + c * y
    a[i, i], a[j, j], a[i, j], a[j, i] = low, high, 0.0, 0.0


@kernel
def least_pivot(matrix: Floats) -> float:
    """Of a Cholesky factorisation, as a share of its diagonal entry; 0 if there is none."""
    root, least = np.empty(matrix.shape), 1.0
    for i in range(len(matrix)):
        for j in range(i + 1):
            total = matrix[i, j]
            for k in range(j):
                total -= root[i, k] * root[j, k]
            if j < i:
                root[i, j] = total / root[j, j]
            elif total > 0:
                root[i, i], least = np.sqrt(total), min(least, total / matrix[i, i])
            else:
                return 0.0
    return least
