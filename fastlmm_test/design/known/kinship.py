"""A covariance matrix over ids, or its inverse, as the user has it."""

from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
from numpy.linalg import LinAlgError
from scipy import sparse

from fastlmm_test._types import Floats, Ints
from fastlmm_test.design.arrays import Block, Mixing
from fastlmm_test.design.ids import as_ids, unique_ids
from fastlmm_test.design.known.base import Known, KnownInverse
from fastlmm_test.design.known.gcta import read_grm
from fastlmm_test.design.known.matrix_file import read_matrix
from fastlmm_test.errors import InputError, listing
from fastlmm_test.linalg.prior import Prior, sparse_root
from fastlmm_test.linalg.roots import IndefiniteError, covariance_root


class Kinship(Known):
    """A positive semidefinite matrix, sparse or dense, with the ids of its rows.

    One triangle is enough. A data frame brings its own ids. It is taken as it is, so a matrix of
    kinship coefficients, whose diagonal is 0.5, doubles the variance.

    The matrix may be a file: a square table with the ids above its columns, a list of two ids and
    a value, or a bare matrix whose ids are given or are in PATH.id, as PLINK writes them.
    """

    def __init__(self, matrix: Any, ids: Any = None) -> None:
        self._matrix, self._ids = _symmetric(matrix, ids, "kinship")

    @classmethod
    def from_gcta(cls, path: str | PathLike[str], *, family_ids: bool = False) -> "Kinship":
        """Read a .grm.bin or .grm.sp file, and the .grm.id file beside it.

        The ids are the individual ones; with `family_ids`, "family:individual", which is what
        the term ``(1 | FID:IID)`` looks for.
        """
        return cls(*read_grm(path, family_ids))

    def _block(self, levels: Ints, effects: Floats, weights: Floats) -> Block:
        """Z_k takes a root F of the matrix over the ids that have rows.

        With D the levels' sums of weighted squares, F is D^-1/2 times a root of D^1/2 K D^1/2. If
        that comes from eigenvectors, Z_k'WZ_k is diagonal.
        """
        seen, levels = np.unique(levels, return_inverse=True)
        sums = np.bincount(levels, weights * effects[:, 0] ** 2)
        orthogonal = effects.shape[1] == 1 and sums.min() > 1e-4 * sums.max()
        scales = np.sqrt(sums / sums.mean()) if orthogonal else np.ones(len(seen))
        related = self._matrix if len(seen) == len(self._ids) else self._matrix[:, seen]
        within = related if len(seen) == len(self._ids) else related[seen]
        try:
            root = covariance_root(within, scales)
        except IndefiniteError as error:
            raise InputError(
                f"The kinship is not a covariance matrix: it is indefinite among "
                f"{listing(self._ids[seen[error.rows]])}, as can happen once small entries are "
                f"set to zero. Keep all the entries within a family, or add {error.shift:.2g} to "
                "its diagonal."
            ) from error
        if not root.shape[1]:
            raise InputError("The kinship is zero for all the ids in the data.")
        mixing = Mixing(root, related, seen, self._matrix.diagonal(), orthogonal)
        return Block.grouped(levels, effects, len(seen), mixing=mixing)


class Precision(KnownInverse):
    """The sparse, positive definite inverse of a covariance matrix, with the ids of its rows.

    It suits a phylogeny with its inner nodes, or a spatial neighbourhood.
    """

    def __init__(self, matrix: Any, ids: Any = None) -> None:
        matrix, self._ids = _symmetric(matrix, ids, "precision matrix")
        matrix = sparse.csc_array(matrix)
        refusal = InputError(
            "The precision matrix is not positive definite. An intrinsic model, such as D - W for "
            "neighbours W, is singular: make it proper, as D - 0.99 W."
        )
        try:
            root, order = sparse_root(matrix)
        except LinAlgError as error:
            raise refusal from error
        if np.any(root.diagonal() ** 2 < 1e-11 * matrix.diagonal()[order]):
            raise refusal
        self._prior = Prior(matrix.tocsr(), root, order)


def _symmetric(matrix: Any, ids: Any, name: str) -> tuple[Any, pd.Index]:
    """A checked copy, which is sparse if most of it is zero."""
    if isinstance(matrix, str | PathLike):
        matrix, ids = read_matrix(matrix, ids)
    if ids is None:
        if not isinstance(matrix, pd.DataFrame):
            raise InputError(f"The {name} needs the ids of its rows, as its second argument.")
        ids = matrix.index
        if not as_ids(matrix.columns, "columns").equals(as_ids(ids, "index")):
            raise InputError(f"The {name}'s index and columns must be the same ids, in one order.")
    ids = unique_ids(ids, f"{name}'s ids")
    try:
        is_sparse = sparse.issparse(matrix)
        matrix = (
            sparse.csr_array(matrix, dtype=float, copy=True)
            if is_sparse
            else np.array(matrix, float)
        )
    except (TypeError, ValueError) as error:
        raise InputError(f"The {name} must be a matrix of numbers: {error}.") from error
    if matrix.shape != (len(ids), len(ids)) or not len(ids):
        raise InputError(f"The {name} has the shape {matrix.shape}, but {len(ids)} ids.")
    if not is_sparse:
        if (absent := np.isnan(matrix)).sum() * 2 == matrix.size - len(ids):  # an empty triangle
            matrix[absent] = matrix.T[absent]
        if np.count_nonzero(matrix) < 0.05 * matrix.size:
            matrix = sparse.csr_array(matrix)

    bad = ~np.isfinite(abs(matrix).sum(axis=1)) | (matrix.diagonal() < 0)
    if bad.any():
        raise InputError(
            f"The {name} has a missing or infinite entry, or a negative diagonal, for "
            f"{listing(ids[bad])}."
        )
    gaps = abs(matrix - matrix.T).sum(axis=1)
    if gaps.any():
        parts = sparse if sparse.issparse(matrix) else np
        below, above = parts.tril(matrix, -1), parts.triu(matrix, 1)
        if not abs(below).sum() or not abs(above).sum():
            matrix = matrix + below.T + above.T
        elif (bad := gaps > 1e-5 * abs(matrix).sum(axis=1)).any():
            raise InputError(f"The {name} is not symmetric, in the rows of {listing(ids[bad])}.")
        else:
            matrix = (matrix + matrix.T) / 2
    if sparse.issparse(matrix):
        matrix = sparse.csr_array(matrix)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
    return matrix, ids
