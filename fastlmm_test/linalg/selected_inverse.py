"""The entries of A^-1 on the pattern of A, from its sparse Cholesky factor R.

The recurrence of Takahashi, Fagan and Chen (1973) runs from the last supernode to the first. For
a supernode with columns J and rows I below them, and with Y = R_IJ R_JJ^-1,

    S_IJ = -S_II Y,    S_JJ = (R_JJ R_JJ')^-1 - Y' S_IJ,

where S = A^-1. S_II is known by then, since I is a clique of the factor's pattern.
"""

import numpy as np
from scipy import sparse

from fastlmm_test._jit import inner, kernel, kernel_with
from fastlmm_test._types import Floats, Ints
from fastlmm_test.linalg.pattern import Pattern, scatter
from fastlmm_test.linalg.symbolic import factor_pattern

WIDEST = 96  # a wider supernode is split, because R_JJ is inverted without BLAS
FEW_ROWS = 48  # a lone column with no more below it is quicker by plain loops


class SelectedInverse:
    """The symbolic part, for a sorted lower triangle and the column counts of its factor."""

    def __init__(self, lower: Pattern, counts: Ints) -> None:
        self._filled = indptr, indices = factor_pattern(lower, counts)
        self._starts = _supernodes(indptr, indices)
        self._wanted = _positions(indptr, indices, *lower)

    def __call__(self, root: sparse.csc_array) -> Floats:
        # CHOLMOD stores some zeros beyond the exact pattern, and SuperLU drops some in it.
        values = scatter(*self._filled, *Pattern.of(root), root.data)
        _invert(*self._filled, self._starts, values)
        return values[self._wanted]


def _supernodes(indptr: Ints, indices: Ints) -> Ints:
    """Where each run of columns with the same rows below it starts, and then the end."""
    counts, j = np.diff(indptr), np.arange(len(indptr) - 2)
    continues = (counts[:-1] == counts[1:] + 1) & (indices[indptr[j] + 1] == j + 1)
    continues[WIDEST - 1 :: WIDEST] = False
    return np.flatnonzero(np.concatenate([[True], ~continues, [True]]))


@kernel
def _positions(indptr: Ints, indices: Ints, subset_ptr: Ints, subset_indices: Ints) -> Ints:
    """Where each entry of a sorted subset stands in the sorted pattern."""
    positions = np.empty(len(subset_indices), np.int64)
    for j in range(len(indptr) - 1):
        position = indptr[j]
        for entry in range(subset_ptr[j], subset_ptr[j + 1]):
            while indices[position] != subset_indices[entry]:
                position += 1
            positions[entry] = position
    return positions


@kernel
def _invert(indptr: Ints, indices: Ints, starts: Ints, values: Floats) -> None:
    """Overwrite R with S."""
    node_start = np.empty(len(indptr) - 1, np.int64)
    work = np.empty(FEW_ROWS)
    for node in range(len(starts) - 2, -1, -1):
        first, last = starts[node], starts[node + 1]
        width, below = last - first, indices[indptr[last - 1] + 1 : indptr[last]]
        if width == 1 and len(below) <= FEW_ROWS:
            node_start[first] = first
            _invert_column(indptr, indices, first, values, work)
            continue
        inverse_root = _invert_triangle(indptr[first:last], values)
        side = np.empty((width, len(below)))
        for a in range(width):
            node_start[first + a] = first
            for u in range(len(below)):
                side[a, u] = values[indptr[first + a] + width - a + u]

        y = inverse_root @ side  # Y'
        side = y @ _gather(indptr, indices, node_start, values, below)  # -S_JI
        own, passed_on = inverse_root @ inverse_root.T, y @ side.T

        for a in range(width):
            start = indptr[first + a] - a
            for b in range(a, width):
                values[start + b] = own[a, b] + passed_on[a, b]
            for u in range(len(below)):
                values[start + width + u] = -side[a, u]


@inner
def _invert_column(indptr: Ints, indices: Ints, j: int, values: Floats, y: Floats) -> None:
    """The same for a supernode of one column, without gathering S_II."""
    top, count = indptr[j] + 1, indptr[j + 1] - indptr[j] - 1
    for u in range(count):
        y[u], values[top + u] = values[top + u] / values[top - 1], 0.0
    own = 1 / values[top - 1] ** 2
    for u in range(count):
        low, last = indptr[indices[top + u]], indptr[indices[top + u] + 1] - 1
        values[top + u] -= values[low] * y[u]
        for v in range(u + 1, count):
            low = _search(indices, low + 1, last, indices[top + v])
            values[top + u] -= values[low] * y[v]
            values[top + v] -= values[low] * y[u]
        own -= y[u] * values[top + u]
    values[top - 1] = own


@kernel_with(inline="always")
def _search(indices: Ints, low: int, high: int, row: int) -> int:
    """Where `row` stands in a sorted stretch that has it. Rows are distinct, which bounds that."""
    high = min(high, low + row - indices[low])
    while indices[high] != row:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if indices[middle] < row else (low, middle)
    return high


@kernel
def _invert_triangle(column_starts: Ints, values: Floats) -> Floats:
    """R_JJ'^-1, whose row a is the solution of R_JJ x = e_a."""
    width = len(column_starts)
    out = np.zeros((width, width))
    for a in range(width):
        out[a, a] = 1.0
        for b in range(a, width):
            column, x = values[column_starts[b] :], out[a, b:]
            x[0] /= column[0]
            for c in range(1, width - b):
                x[c] -= x[0] * column[c]
    return out


@kernel
def _gather(indptr: Ints, indices: Ints, node_start: Ints, values: Floats, rows: Ints) -> Floats:
    """S_II, dense. The columns of a supernode share their rows, so each needs one search."""
    out = np.empty((len(rows), len(rows)))
    offsets = np.empty(len(rows), np.int64)
    first = -1
    for u in range(len(rows)):
        if node_start[rows[u]] != first:
            first = node_start[rows[u]]
            low = indptr[first]
            for v in range(u, len(rows)):
                low = _search(indices, low, indptr[first + 1] - 1, rows[v])
                offsets[v] = low - indptr[first]
                low += 1
        start = indptr[rows[u]] - (rows[u] - first)
        for v in range(u, len(rows)):
            out[u, v] = out[v, u] = values[start + offsets[v]]
    return out
