"""Sparsity patterns, kept apart from their values so that one analysis serves many matrices."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from fastlmm_test._jit import kernel
from fastlmm_test._types import Floats, Ints


class Pattern(NamedTuple):
    """The compressed columns of a symmetric matrix, or of its lower triangle.

    The types are fixed, int64 pointers and int32 indices, so that each kernel compiles once.
    """

    indptr: Ints
    indices: Ints

    @classmethod
    def of(cls, matrix: sparse.csc_array) -> "Pattern":
        return cls(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32, copy=False))

    @property
    def size(self) -> int:
        return len(self.indptr) - 1

    @property
    def nnz(self) -> int:
        return len(self.indices)

    def columns(self) -> Ints:
        """The column of each entry."""
        return np.repeat(np.arange(self.size, dtype=np.int32), np.diff(self.indptr))

    def matrix(self, values: Floats, *, long: bool = False) -> sparse.csc_array:
        """The SciPy matrix, with 64-bit indices if asked for or needed."""
        index = np.int64 if long or self.nnz >= 2**31 else np.int32
        arrays = values, self.indices.astype(index, copy=False), self.indptr.astype(index)
        return sparse.csc_array(arrays, shape=(self.size, self.size))


def lower_triangle(pattern: Pattern, order: Ints | None = None) -> tuple[Pattern, Ints]:
    """The lower triangle of A[order][:, order], sorted, and where each entry stands in `pattern`.

    Only the lower triangle of `pattern` is read.
    """
    rows, columns = pattern.indices, pattern.columns()
    source = np.flatnonzero(rows >= columns)
    rows, columns = rows[source], columns[source]
    if order is not None:
        rank = np.argsort(order).astype(np.int32)
        rows, columns = rank[rows], rank[columns]
    entries = source, (np.maximum(rows, columns), np.minimum(rows, columns))
    lower = sparse.coo_array(entries, shape=(pattern.size, pattern.size)).tocsc()
    return Pattern.of(lower), lower.data


@kernel
def scatter(indptr: Ints, indices: Ints, own_ptr: Ints, own_rows: Ints, own: Floats) -> Floats:
    """The values on one pattern of a matrix that has its own, and only zeros beyond that one."""
    values = np.empty(len(indices))
    work = np.zeros(len(indptr) - 1)
    for j in range(len(work)):
        for entry in range(own_ptr[j], own_ptr[j + 1]):
            work[own_rows[entry]] = own[entry]
        for entry in range(indptr[j], indptr[j + 1]):
            values[entry] = work[indices[entry]]
            work[indices[entry]] = 0.0
    return values


@kernel
def mirror_positions(indptr: Ints, indices: Ints) -> Ints:
    """For each entry (i, j) of a sorted symmetric pattern, the position of (j, i)."""
    mirror = np.empty(len(indices), np.int64)
    following = indptr.copy()
    for entry in range(len(indices)):
        i = indices[entry]
        mirror[entry] = following[i]
        following[i] += 1
    return mirror
