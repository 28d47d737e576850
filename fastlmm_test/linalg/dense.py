"""LAPACK's Cholesky factorisation, for a matrix that is small or has filled in."""

import math

import numpy as np
from numpy.linalg import LinAlgError
from scipy.linalg import blas, lapack

from fastlmm_test._jit import in_place
from fastlmm_test._types import Floats, Ints
from fastlmm_test.linalg import tiles
from fastlmm_test.linalg.pattern import Pattern

WHOLE = 300  # up to this order, one call does a factorisation or an inverse
FEW = 3  # right-hand sides that are quicker one by one, which spares BLAS a copy of the factor


def inverse_root(matrix: Floats) -> Floats:
    """R^-1, for the lower triangle R with R R' = matrix. Raises LinAlgError if there is none."""
    if not matrix.size:
        return matrix
    root, info = lapack.dpotrf(matrix, 1)
    if info or not math.isfinite(root[-1, -1]):
        raise LinAlgError("the matrix is not positive definite")
    return lapack.dtrtri(root, 1, 0, 1)[0]


class DenseAnalysis:
    """Without a `pattern`, it takes only whole columns."""

    name = "LAPACK"

    def __init__(
        self, size: int, pattern: Pattern | None = None, order: Ints | None = None
    ) -> None:
        self.size, self.pattern, self.reordered = size, pattern, order is not None
        self.order = np.arange(size) if order is None else order
        self.rank = self.order.argsort()
        self.entries, self.flops = size * (size + 1) / 2, size**3 / 3

    def factor(self, values: Floats) -> "DenseFactor":
        assert self.pattern
        matrix = np.zeros((self.size, self.size))
        _spread(*self.pattern, self.rank, values, matrix)
        return self._factor(matrix, lambda first, columns: None)

    def factor_columns(self, fill: tiles.Columns) -> "DenseFactor":
        """`fill` writes each block of the lower triangle's columns into the rows of an array."""
        return self._factor(np.zeros((self.size, self.size)), fill)

    def _factor(self, matrix: Floats, fill: tiles.Columns) -> "DenseFactor":
        if self.size > WHOLE:
            tiles.cholesky(matrix.T, fill)
        elif self.size:
            fill(0, matrix)
            if lapack.dpotrf(matrix.T, 1, 0, 1)[1] or not math.isfinite(matrix[-1, -1]):
                raise LinAlgError("the matrix is not positive definite")
        return DenseFactor(self, matrix.T)


class DenseFactor:
    def __init__(self, analysis: DenseAnalysis, root: Floats) -> None:
        self._analysis, self._root = analysis, root
        self.logdet = 2 * float(np.log(root.diagonal()).sum())

    def solve(self, right: Floats) -> Floats:
        analysis, root = self._analysis, self._root
        x = right[analysis.order] if analysis.reordered else right
        if 0 < x.shape[1] <= (FEW if len(root) > WHOLE else 1):
            columns = [
                blas.dtrsv(root, blas.dtrsv(root, c, lower=1), lower=1, trans=1) for c in x.T
            ]
            x = np.array(columns).T
        else:
            x = lapack.dpotrs(root, x, lower=True)[0]
        return x[analysis.rank] if analysis.reordered else x

    def inverse_columns(self, receive: tiles.Columns) -> None:
        """As `tiles.inverse`."""
        if len(self._root) > WHOLE:
            tiles.inverse(self._root, receive)
        else:
            receive(0, lapack.dpotri(self._root, 1)[0].T)

    def root(self) -> Floats:
        return np.tril(self._root)

    def trailing(self, size: int) -> Floats:
        return self._root[-size:, -size:]


@in_place
def _spread(indptr: Ints, indices: Ints, rank: Ints, values: Floats, matrix: Floats) -> None:
    """Into the upper triangle of `matrix`, which LAPACK reads as a lower one."""
    for j in range(len(rank)):
        for entry in range(np.uint64(indptr[j]), np.uint64(indptr[j + 1])):
            i = rank[np.uint32(indices[entry])]
            matrix[np.uint32(min(i, rank[j])), np.uint32(max(i, rank[j]))] = values[entry]
