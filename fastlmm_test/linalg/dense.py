"""LAPACK's Cholesky factorisation, for a matrix that is small or has filled in."""

import math

import numpy as np
from numpy.linalg import LinAlgError
from scipy.linalg import blas, lapack

from fastlmm_test._jit import kernel
from fastlmm_test._types import Floats, Ints
from fastlmm_test.linalg import threads
from fastlmm_test.linalg.pattern import Pattern


def inverse_root(matrix: Floats) -> Floats:
    """R^-1, for the lower triangle R with R R' = matrix. Raises LinAlgError if there is none."""
    if not matrix.size:
        return matrix
    root, info = lapack.dpotrf(matrix, 1)
    if info or not math.isfinite(root[-1, -1]):
        raise LinAlgError("the matrix is not positive definite")
    return lapack.dtrtri(root, 1, 0, 1)[0]


class DenseAnalysis:
    name = "LAPACK"

    def __init__(self, pattern: Pattern, order: Ints | None) -> None:
        self.pattern = pattern
        self.order = np.arange(pattern.size) if order is None else order
        self.rank = np.argsort(self.order)
        self.entries = pattern.size * (pattern.size + 1) / 2
        self.flops = pattern.size**3 / 3

    def factor(self, values: Floats) -> "DenseFactor":
        matrix = np.zeros((self.pattern.size, self.pattern.size))
        _copy_entries(*self.pattern, self.rank, values, matrix, True)
        with threads.parallel(self.flops):
            root, info = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True, clean=False)
        if info or not np.isfinite(root.diagonal()).all():
            raise LinAlgError("the matrix is not positive definite")
        return DenseFactor(self, root)


class DenseFactor:
    def __init__(self, analysis: DenseAnalysis, root: Floats) -> None:
        self._analysis, self._root = analysis, root
        self.logdet = 2 * float(np.log(root.diagonal()).sum())

    def solve(self, right: Floats) -> Floats:
        x = right[self._analysis.order]
        if x.shape[1] == 1:  # dpotrs takes three times as long for one vector
            half = blas.dtrsv(self._root, x[:, 0], lower=True)
            x = blas.dtrsv(self._root, half, lower=True, trans=1)[:, None]
        else:
            x = lapack.dpotrs(self._root, x, lower=True)[0]
        return x[self._analysis.rank]

    def inverse(self) -> Floats:
        analysis = self._analysis
        values = np.empty(analysis.pattern.nnz)
        if values.size:
            with threads.parallel(analysis.flops):
                inverse = lapack.dpotri(self._root, lower=True)[0]
            _copy_entries(*analysis.pattern, analysis.rank, values, inverse.T, False)
        return values

    def root(self) -> Floats:
        return np.tril(self._root)

    def trailing(self, size: int) -> Floats:
        return self._root[-size:, -size:]


@kernel
def _copy_entries(
    indptr: Ints, indices: Ints, rank: Ints, values: Floats, matrix: Floats, to_matrix: bool
) -> None:
    """Copy to or from the upper triangle of `matrix`, which LAPACK reads as a lower one."""
    for j in range(len(rank)):
        for entry in range(indptr[j], indptr[j + 1]):
            i = rank[np.uint32(indices[entry])]
            a, b = np.uint32(min(i, rank[j])), np.uint32(max(i, rank[j]))
            if to_matrix:
                matrix[a, b] = values[entry]
            else:
                values[entry] = matrix[a, b]
