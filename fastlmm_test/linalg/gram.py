"""The weighted cross-product Z'WZ of a sparse matrix.

SciPy's product drops entries that happen to be zero. The block kernels need whole blocks, and a
pattern that stays the same when the weights change.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from fastlmm_test._jit import kernel
from fastlmm_test._types import Floats, Ints
from fastlmm_test.linalg.pattern import Pattern, scatter
from fastlmm_test.linalg.precision import RowMatrix


class Gram:
    """The sorted pattern of Z'Z, both triangles and the whole diagonal blocks, and its values."""

    def __init__(
        self, z: sparse.csr_array, block_starts: Ints, cliques: Sequence[sparse.csr_array] = ()
    ) -> None:
        """`block_starts` gives the first column of each block, and then the number of columns.

        The pattern also joins the columns that share a row of any of the `cliques`.
        """
        self._rows, self._columns = rows, columns = z, z.tocsc()
        if cliques:
            rows = sparse.vstack([z, *cliques], format="csr")
            columns = rows.tocsc()
        self.pattern = Pattern(*_pattern(*_arrays(rows)[:2], *_arrays(columns)[:2], block_starts))

    def values(self, weights: Floats) -> Floats:
        return _values(*self.pattern, _arrays(self._rows), _arrays(self._columns), weights)

    def congruence(self, w: RowMatrix) -> Floats:
        """The values for a W that joins only linked rows."""
        if not self.pattern.size:
            return np.empty(0)
        matrix = w.congruence(self._rows, self._columns.T)
        return scatter(*self.pattern, *Pattern.of(matrix), matrix.data)

    def row_forms(self, values: Floats, other: sparse.csr_array | None = None) -> Floats:
        """z'Ax for each row z and that row x of `other`, or of Z. A has these values."""
        rows = self._rows if other is None else sparse.csr_array(other)
        return _row_forms(*self.pattern, _arrays(rows), _arrays(self._columns), values)


def ones_like(matrix: sparse.csr_array) -> sparse.csr_array:
    """Ones on the pattern, stored zeros included, so that no product can lose an entry."""
    return sparse.csr_array((np.ones(matrix.nnz), matrix.indices, matrix.indptr), matrix.shape)


def _arrays(matrix: sparse.csr_array | sparse.csc_array) -> tuple[Ints, Ints, Floats]:
    return matrix.indptr, matrix.indices, matrix.data


@kernel
def _pattern(
    row_ptr: Ints, row_indices: Ints, column_ptr: Ints, column_indices: Ints, starts: Ints
) -> tuple[Ints, Ints]:
    """Count on the first pass and fill on the second.

    Entry (i, j) is appended to column i, not j: by symmetry, that leaves every column sorted.
    """
    size = len(column_ptr) - 1
    indptr = np.zeros(size + 1, np.int64)
    indices = np.empty(0, np.int32)
    following = np.zeros(size, np.int64)
    found = np.empty(size, np.int32)
    for fill in range(2):
        seen = np.zeros(size, np.int32)
        for block in range(len(starts) - 1):
            first, last = starts[block], starts[block + 1]
            count = 0
            for i in range(first, last):
                seen[i] = block + 1
                found[count] = i
                count += 1
            for row in column_indices[column_ptr[first] : column_ptr[first + 1]]:
                for entry in range(row_ptr[row], row_ptr[row + 1]):
                    i = row_indices[entry]
                    if seen[i] <= block:
                        seen[i] = block + 1
                        found[count] = i
                        count += 1
            for i in found[:count]:
                for j in range(first, last):
                    if fill:
                        indices[following[i]] = j
                    following[i] += 1
        if not fill:
            for i in range(size):
                indptr[i + 1] = indptr[i] + following[i]
                following[i] = indptr[i]
            indices = np.empty(indptr[size], np.int32)
    return indptr, indices


@kernel
def _values(
    indptr: Ints,
    indices: Ints,
    by_row: tuple[Ints, Ints, Floats],
    by_column: tuple[Ints, Ints, Floats],
    weights: Floats,
) -> Floats:
    row_ptr, row_indices, row_data = by_row
    column_ptr, column_indices, column_data = by_column
    values = np.empty(len(indices))
    work = np.zeros(len(indptr) - 1)
    for j in range(len(work)):
        for own in range(column_ptr[j], column_ptr[j + 1]):
            row = column_indices[own]
            weighted = weights[row] * column_data[own]
            for entry in range(row_ptr[row], row_ptr[row + 1]):
                work[row_indices[entry]] += weighted * row_data[entry]
        for entry in range(indptr[j], indptr[j + 1]):
            values[entry] = work[indices[entry]]
            work[indices[entry]] = 0.0
    return values


@kernel
def _row_forms(
    indptr: Ints,
    indices: Ints,
    by_row: tuple[Ints, Ints, Floats],
    by_column: tuple[Ints, Ints, Floats],
    values: Floats,
) -> Floats:
    row_ptr, row_indices, row_data = by_row
    column_ptr, column_indices, column_data = by_column
    forms = np.zeros(len(row_ptr) - 1)
    work = np.empty(len(indptr) - 1)
    for j in range(len(work)):
        for entry in range(indptr[j], indptr[j + 1]):
            work[indices[entry]] = values[entry]
        for own in range(column_ptr[j], column_ptr[j + 1]):
            row, total = column_indices[own], 0.0
            for entry in range(row_ptr[row], row_ptr[row + 1]):
                total += work[row_indices[entry]] * row_data[entry]
            forms[row] += column_data[own] * total
    return forms
