"""A root F of a positive semidefinite matrix, with F F' equal to it, and as sparse as it allows."""

import math
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.linalg import LinAlgError
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from fastlmm_test import memory
from fastlmm_test._types import Floats, Ints
from fastlmm_test.linalg import threads
from fastlmm_test.linalg.prior import sparse_root

ROUNDING = 1e-3  # of the mean diagonal: an eigenvalue no further below zero is taken as zero
LARGE_FAMILY = 200  # from here a sparse Cholesky factor is tried before eigenvectors


class IndefiniteError(LinAlgError):
    """`rows` are most to blame, and adding `shift` to the diagonal would be enough."""

    def __init__(self, rows: Ints, shift: float) -> None:
        self.rows, self.shift = rows, shift


def covariance_root(matrix: Any, scales: Floats) -> Any:
    """A dense F has columns that are orthogonal once its rows are multiplied by `scales`."""
    if not sparse.issparse(matrix):
        _check_memory(1, len(matrix), copies=4)
        root = _eigen_roots(matrix[None], scales[None], np.arange(len(matrix))[None])[0]
        return root[:, np.count_nonzero(~root.any(axis=0)) :]

    # Each connected family has a root of its own, and those of one size are found together.
    family = connected_components(matrix, directed=False)[1]
    sizes = np.bincount(family)[family]
    order = np.lexsort((family, sizes))
    ordered, pieces, start = matrix[order][:, order], [], 0
    for size, count in zip(*np.unique(sizes, return_counts=True), strict=True):
        span = slice(start, start := start + count)
        pieces.append(_family_roots(ordered[span, span], size, order[span]))
    root = sparse.csr_array(sparse.block_diag(pieces))[np.argsort(order)]
    root.eliminate_zeros()
    return root[:, np.unique(root.indices)]


def _family_roots(matrix: sparse.csr_array, size: int, rows: Ints) -> Any:
    if size > LARGE_FAMILY:
        with suppress(LinAlgError):
            root, order = sparse_root(sparse.csc_array(matrix))
            return root.tocsr()[np.argsort(order)]
    entries, count = matrix.tocoo(), len(rows) // size
    _check_memory(count, size, copies=5)
    blocks = np.zeros((count, size, size))
    blocks[entries.row // size, entries.row % size, entries.col % size] = entries.data
    roots = _eigen_roots(blocks, np.ones((count, size)), rows.reshape(count, size))
    return sparse.bsr_array((roots, np.arange(count), np.arange(count + 1)))


def _check_memory(count: int, size: int, copies: int) -> None:
    what = f"Decomposing a kinship among {size:,} related samples"
    remedy = "Make it sparse, by keeping only the entries within families, or use a pedigree."
    memory.require(8.0 * copies * count * size**2, what, remedy)


def _eigen_roots(blocks: Floats, scales: Floats, rows: Ints) -> Floats:
    """For a stack of matrices. The columns that their ranks leave over come first, as zeros."""
    scaled = blocks * scales[:, :, None]
    scaled *= scales[:, None, :]
    typical = scaled.diagonal(axis1=1, axis2=2).mean(axis=1, keepdims=True)
    if len(blocks) == 1:
        with threads.parallel(blocks.shape[1] ** 3):
            pair = linalg.eigh(scaled[0].T, overwrite_a=True, check_finite=False, driver="evd")
        values, vectors = (part[None] for part in pair)
    else:
        values, vectors = np.linalg.eigh(scaled)
    if np.any(values < -ROUNDING * typical):
        worst = values[:, 0].argmin()
        blame = np.abs(vectors[worst, :, 0])
        culprits = np.argsort(-blame, kind="stable")[: np.sum(blame > 0.2 * blame.max())]
        shift = -values[worst, 0] / scales.min() ** 2
        unit = 10 ** math.floor(math.log10(shift) - 1)
        raise IndefiniteError(rows[worst, culprits], math.ceil(shift / unit) * unit)
    vectors *= np.sqrt(values * (values > 1e-10 * typical))[:, None, :]
    vectors /= scales[:, :, None]
    return vectors
