"""The weighted cross-product Z'WZ of a sparse matrix.

SciPy's product drops entries that happen to be zero. The block kernels need whole blocks, and a
pattern that stays the same when the weights change.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from fastlmm_test._jit import in_place, kernel
from fastlmm_test._types import Effects, Floats, Ints
from fastlmm_test.linalg.pattern import Pattern, mirror_positions, scatter
from fastlmm_test.linalg.precision import RowMatrix

Compressed = tuple[Ints, Ints, Floats]


class Gram:
    """The sorted pattern of Z'Z, both triangles and the whole diagonal blocks, and its values."""

    def __init__(
        self,
        z: sparse.csr_array,
        block_starts: Ints,
        cliques: Sequence[sparse.csr_array] = (),
        lead: int = 0,
    ) -> None:
        """`block_starts` gives the first column of each block, and then the number of columns.

        The pattern also joins the columns that share a row of any of the `cliques`. No row may
        have two blocks among the first `lead` columns. Those are summed in the order of the rows,
        which spares sorting the largest term by its levels.
        """
        self._z, self._lead, self._rows = z, lead, _arrays(z)
        self._effects = tuple(range(block_starts[1] if lead else 1))
        if 0 < lead == z.shape[1]:
            self.pattern = _block_diagonal(lead, len(self._effects))
        else:
            rows = self._rows
            self._columns = columns = _by_columns(*rows, lead, z.shape[1])
            if cliques:
                rows = _arrays(sparse.vstack([z, *cliques], format="csr"))
                columns = _by_columns(*rows, lead, z.shape[1])
            self.pattern = Pattern(*_pattern(*rows[:2], *columns[:2], block_starts, lead))
        self.mirror = mirror_positions(*self.pattern)

    def values(self, weights: Floats) -> Floats:
        indptr, indices = self.pattern
        values = np.zeros(len(indices))
        if self._lead:
            _lead_values(indptr, self._lead, self._effects, *self._rows, weights, values)
        if self._lead < self.pattern.size:
            arrays = self._rows, self._columns, weights, values
            _column_values(indptr, indices, self.mirror, self._lead, *arrays)
        return values

    def cross(self, weights: Floats, columns: Floats) -> Floats:
        """Z'W times a dense matrix, which is best in Fortran's order."""
        out = np.zeros((self.pattern.size, columns.shape[1]))
        _cross(
            self._lead, self._effects, *self._rows, weights, np.ascontiguousarray(columns.T), out
        )
        return out

    def congruence(self, w: RowMatrix) -> Floats:
        """The values for a W that joins only linked rows. There must be no `lead`."""
        if not self.pattern.size:
            return np.empty(0)
        matrix = w.congruence(self._z, self._transposed)
        return scatter(*self.pattern, *Pattern.of(matrix), matrix.data)

    def row_forms(self, values: Floats, other: sparse.csr_array | None = None) -> Floats:
        """z'Ax for each row z and that row x of Z, or without a `lead` of `other`."""
        rows = self._rows if other is None else _arrays(sparse.csr_array(other))
        forms = np.zeros(self._z.shape[0])
        if self._lead:
            _lead_forms(self.pattern.indptr, self._lead, self._effects, *rows, values, forms)
        if self._lead < self.pattern.size:
            _column_forms(*self.pattern, self._lead, rows, self._columns, values, forms)
        return forms

    @cached_property
    def _transposed(self) -> sparse.csr_array:
        return self._z.T.tocsr()


def ones_like(matrix: sparse.csr_array) -> sparse.csr_array:
    """Ones on the pattern, stored zeros included, so that no product can lose an entry."""
    return sparse.csr_array((np.ones(matrix.nnz), matrix.indices, matrix.indptr), matrix.shape)


def _arrays(matrix: sparse.csr_array) -> Compressed:
    return matrix.indptr, matrix.indices, matrix.data


def _block_diagonal(size: int, width: int) -> Pattern:
    indices = np.arange(size, dtype=np.int32).reshape(-1, width).repeat(width, axis=0)
    return Pattern(np.arange(0, (size + 1) * width, width, dtype=np.int64), indices.ravel())


@kernel
def _by_columns(row_ptr: Ints, columns: Ints, data: Floats, lead: int, size: int) -> Compressed:
    """The columns after the `lead`, with those before it left empty."""
    indptr = np.zeros(size + 2, np.int64)
    for j in columns:
        if j >= lead:
            indptr[j + 2] += 1
    for j in range(lead, size):
        indptr[j + 2] += indptr[j + 1]
    rows, values = np.empty(indptr[-1], np.int32), np.empty(indptr[-1])
    for row in range(len(row_ptr) - 1):
        for entry in range(np.uint64(row_ptr[row]), np.uint64(row_ptr[row + 1])):
            j = columns[entry]
            if j >= lead:
                place = indptr[j + 1]
                rows[place], values[place], indptr[j + 1] = row, data[entry], place + 1
    return indptr[:-1], rows, values


@kernel
def _pattern(
    row_ptr: Ints, columns: Ints, column_ptr: Ints, rows: Ints, starts: Ints, lead: int
) -> tuple[Ints, Ints]:
    """Count on the first pass and fill on the second.

    Entry (i, j) is appended to column i, not j: by symmetry, that leaves every column sorted.
    The later columns keep room for their leading rows, which come last, from their mirror images.
    """
    size = len(column_ptr) - 1
    indptr, following = np.zeros(size + 1, np.int64), np.zeros(size, np.int64)
    indices, found = np.empty(0, np.int32), np.empty(size, np.int32)
    for fill in range(2):
        seen = np.zeros(size, np.int32)
        for block in range(len(starts) - 1):
            first, last = starts[block], starts[block + 1]
            count = 0
            for i in range(first, last):
                seen[i], found[count] = block + 1, i
                count += 1
            for own in range(np.uint64(column_ptr[first]), np.uint64(column_ptr[first + 1])):
                row = np.uint32(rows[own])
                for entry in range(np.uint64(row_ptr[row]), np.uint64(row_ptr[row + 1])):
                    k = np.uint32(columns[entry])
                    if seen[k] <= block:
                        seen[k], found[count] = block + 1, k
                        count += 1
            for place in range(count):
                i = found[place]
                for j in range(first, last):
                    if fill:
                        indices[following[i]] = j
                    elif i < lead <= j:
                        indptr[j + 1] += 1
                    following[i] += 1
        if not fill:
            for i in range(size):
                room = indptr[i + 1]
                indptr[i + 1], following[i] = indptr[i] + room + following[i], indptr[i] + room
            indices = np.empty(indptr[size], np.int32)
    for j in range(lead, size):
        following[j] = indptr[j]
    for i in range(lead):
        for place in range(indptr[i], indptr[i + 1]):
            j = indices[place]
            if j >= lead:
                indices[following[j]] = i
                following[j] += 1
    return indptr, indices


@kernel
def _lead_values(
    indptr: Ints,
    lead: int,
    effects: Effects,
    row_ptr: Ints,
    columns: Ints,
    data: Floats,
    weights: Floats,
    values: Floats,
) -> None:
    """Summed in a compact array first, which costs each row one miss of the cache, not two."""
    width = len(effects)
    sums = np.zeros(lead * width)
    for row in range(len(weights)):
        first = row_ptr[row]
        j = columns[np.uint64(first)] if first < row_ptr[row + 1] else lead
        if j < lead:
            for a in range(width):
                weighted = weights[row] * data[np.uint64(first + a)]
                for b in range(a + 1):
                    sums[np.uint64((j + a) * width + b)] += weighted * data[np.uint64(first + b)]
    for j in range(0, lead, width):
        for a in range(width):
            for b in range(a + 1):
                values[indptr[j + a] + b] = values[indptr[j + b] + a] = sums[(j + a) * width + b]


@kernel
def _column_values(
    indptr: Ints,
    indices: Ints,
    mirror: Ints,
    lead: int,
    by_row: Compressed,
    by_column: Compressed,
    weights: Floats,
    values: Floats,
) -> None:
    (row_ptr, columns, row_data), (column_ptr, rows, column_data) = by_row, by_column
    work = np.zeros(len(indptr) - 1)
    for j in range(lead, len(work)):
        for own in range(np.uint64(column_ptr[j]), np.uint64(column_ptr[j + 1])):
            row = np.uint32(rows[own])
            weighted = weights[row] * column_data[own]
            for entry in range(np.uint64(row_ptr[row]), np.uint64(row_ptr[row + 1])):
                work[np.uint32(columns[entry])] += weighted * row_data[entry]
        for entry in range(np.uint64(indptr[j]), np.uint64(indptr[j + 1])):
            i = np.uint32(indices[entry])
            values[entry], work[i] = work[i], 0.0
            if i < lead:
                values[mirror[entry]] = values[entry]


@in_place
def _cross(
    lead: int,
    effects: Effects,
    row_ptr: Ints,
    columns: Ints,
    data: Floats,
    weights: Floats,
    transposed: Floats,
    out: Floats,
) -> None:
    """A column at a time would read Z once for each, and a row at a time has short loops."""
    width, count = len(effects), len(transposed)
    for start in range(0, len(weights), 256):
        stop = min(start + 256, len(weights))
        for c in range(count):
            for row in range(np.uint64(start), np.uint64(stop)):
                first, last = np.int64(row_ptr[row]), np.int64(row_ptr[row + np.uint64(1)])
                weighted = weights[row] * transposed[c, row]
                if first < last and columns[np.uint64(first)] < lead:
                    j = columns[np.uint64(first)]
                    for a in range(width):
                        out[np.uint64(j + a), c] += weighted * data[np.uint64(first + a)]
                    first += width
                while first < last:
                    out[np.uint32(columns[np.uint64(first)]), c] += (
                        weighted * data[np.uint64(first)]
                    )
                    first += 1


@in_place
def _lead_forms(
    indptr: Ints,
    lead: int,
    effects: Effects,
    row_ptr: Ints,
    columns: Ints,
    data: Floats,
    values: Floats,
    forms: Floats,
) -> None:
    width = len(effects)
    for row in range(len(forms)):
        first = row_ptr[row]
        j = columns[first] if first < row_ptr[row + 1] else lead
        if j < lead:
            for a in range(width):
                for b in range(width):
                    forms[row] += data[first + a] * values[indptr[j + a] + b] * data[first + b]


@kernel
def _column_forms(
    indptr: Ints,
    indices: Ints,
    lead: int,
    by_row: Compressed,
    by_column: Compressed,
    values: Floats,
    forms: Floats,
) -> None:
    """An entry in a leading row also counts for its mirror image."""
    (row_ptr, columns, row_data), (column_ptr, rows, column_data) = by_row, by_column
    work = np.empty(len(indptr) - 1)
    for j in range(lead, len(work)):
        for entry in range(np.uint64(indptr[j]), np.uint64(indptr[j + 1])):
            work[indices[entry]] = values[entry] * (2.0 if indices[entry] < lead else 1.0)
        for own in range(np.uint64(column_ptr[j]), np.uint64(column_ptr[j + 1])):
            row, total = np.uint32(rows[own]), 0.0
            for entry in range(np.uint64(row_ptr[row]), np.uint64(row_ptr[row + 1])):
                total += work[np.uint32(columns[entry])] * row_data[entry]
            forms[row] += column_data[own] * total
