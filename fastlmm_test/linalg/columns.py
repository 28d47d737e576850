"""Find the independent columns of a tall matrix, and an orthonormal basis for them."""

from contextlib import suppress

import numpy as np
from numpy.linalg import LinAlgError
from scipy.linalg import lapack

from fastlmm_test._types import Floats, Ints
from fastlmm_test.linalg import threads
from fastlmm_test.linalg.dense import inverse_root

ALIASED = 1e-10  # the share of its length that a column must add to those before it
DISTINCT = 1e-3  # the share of its square that it must add for cross-products to do


def orthonormal_basis(matrix: Floats, weights: Floats) -> tuple[Ints, Floats]:
    """The columns to keep, and a triangular B with A'WA = I for A = matrix[:, kept] @ B.

    Of columns that depend on each other the last is dropped, as in R.
    """
    rows, columns = matrix.shape
    if not matrix.size:
        return np.arange(0), np.empty((0, 0))
    with np.errstate(over="ignore", invalid="ignore"), suppress(LinAlgError):
        gram = weighted_gram(matrix, weights)
        basis = inverse_root(gram).T
        # Cross-products are quicker than QR, and as good while no column is near the others.
        squares = gram.diagonal()
        if squares.min() > 1e-200 and (squares * basis.diagonal() ** 2).max() < 1 / DISTINCT:
            return np.arange(columns), basis
    weighted = np.multiply(matrix, np.sqrt(weights)[:, None], order="F")
    with threads.parallel(2 * rows * columns**2):
        factored = lapack.dgeqrf(weighted, lwork=64 * columns, overwrite_a=True)[0]
    root = np.triu(factored[:columns])
    lengths = np.hypot.reduce(root, axis=0)
    kept = np.arange(columns)
    if rows < columns or np.any(np.abs(root.diagonal()) <= ALIASED * np.abs(lengths)):
        kept = _independent(root, np.abs(lengths))
        root = np.linalg.qr(root[:, kept], mode="r")
    return kept, np.linalg.inv(root) * np.sign(root.diagonal())


def weighted_gram(matrix: Floats, weights: Floats) -> Floats:
    """A'WA, in runs of rows that stay in cache."""
    step = max(2**16 // max(matrix.shape[1], 1), 2048)
    gram = np.multiply(matrix[:step].T, weights[:step], order="C") @ matrix[:step]
    for start in range(step, len(matrix), step):
        rows = matrix[start : start + step]
        gram += np.multiply(rows.T, weights[start : start + step], order="C") @ rows
    return gram


def _independent(root: Floats, lengths: Floats) -> Ints:
    """Gram-Schmidt, skipping each column that adds nothing."""
    basis = np.empty(root.T.shape)
    kept: list[int] = []
    for j in np.flatnonzero(lengths):
        column, known = root[:, j] / lengths[j], basis[: len(kept)]
        for _ in range(2):  # once is not enough after cancellation
            column = column - (known @ column) @ known
        if (length := np.linalg.norm(column)) > ALIASED:
            basis[len(kept)] = column / length
            kept.append(int(j))
    return np.array(kept, dtype=np.int64)
