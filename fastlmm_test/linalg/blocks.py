"""Kernels for the rows of one term, in a matrix whose pattern is made of whole small blocks.

The rows `start` to `stop` fall into levels. Those of a level share one list of columns, so their
values form a dense panel. `effects` is a tuple with an entry for each row of a level: its length
is part of its type, so each width is compiled by itself, with its loops unrolled. A symmetric
matrix of that order is packed as in `fitting.symmetric`.
"""

import numpy as np

from fastlmm_test._jit import in_place, kernel
from fastlmm_test._types import Effects, Floats, Ints

HALF_ROOT = 0.5**0.5
SPARSE = -1


@in_place
def scale_rows(
    start: int, stop: int, effects: Effects, root: Floats, matrix: Floats, out: Floats
) -> None:
    """(I x root') times a dense matrix."""
    width = len(effects)
    for j in range(start, stop, width):
        for c in range(matrix.shape[1]):
            for a in range(width):
                total = 0.0
                for b in range(width):
                    total += root[b, a] * matrix[np.uint64(j + b), c]
                out[np.uint64(j + a), c] = total


@in_place
def scale_transpose(
    start: int,
    stop: int,
    effects: Effects,
    root: Floats,
    indptr: Ints,
    mirror: Ints,
    values: Floats,
    out: Floats,
) -> None:
    """(I x root') times the transpose of a sparse matrix. Twice over all terms, it gives L'GL."""
    width = len(effects)
    for j in range(start, stop, width):
        first, length = indptr[j], indptr[j + 1] - indptr[j]
        for entry in range(first, first + length):
            for a in range(width):
                total = 0.0
                for b in range(width):
                    total += root[b, a] * values[np.uint64(mirror[np.uint64(entry + b * length)])]
                out[np.uint64(entry + a * length)] = total


@in_place
def block_sums(
    start: int,
    stop: int,
    effects: Effects,
    indptr: Ints,
    length: int,
    count: int,
    left: Floats,
    right: Floats,
    out: Floats,
) -> None:
    """Add the diagonal blocks of left @ right' to the packed `out`.

    Both are dense and flat, with rows of this `length`, of which the first `count` entries are
    taken. Or the length is `SPARSE`, and their rows have these pointers.
    """
    width, dense = len(effects), length != SPARSE
    for j in range(start, stop, width):
        if not dense:
            count = length = indptr[j + 1] - indptr[j]
        first = j * length if dense else indptr[j]
        for entry in range(first, first + count):
            d = 0
            for a in range(width):
                for b in range(a, width):
                    i, k = np.uint64(entry + a * length), np.uint64(entry + b * length)
                    pair = left[i] * right[k] + left[k] * right[i]
                    out[d] += pair * (HALF_ROOT if b > a else 0.5)
                    d += 1


@in_place
def unit_products(
    start: int, stop: int, effects: Effects, u: Floats, column: int, out: Floats
) -> None:
    """(I x E) u for each packed unit matrix E, into zero columns of `out` from `column` on."""
    width = len(effects)
    for j in range(start, stop, width):
        d = column
        for a in range(width):
            for b in range(a, width):
                i, k, scale = np.uint64(j + a), np.uint64(j + b), HALF_ROOT if b > a else 1.0
                out[i, d], out[k, d] = scale * u[k], scale * u[i]
                d += 1


@kernel
def multiply(indptr: Ints, indices: Ints, values: Floats, matrix: Floats) -> Floats:
    """The sparse matrix times a dense one. A slice of `indptr` selects rows."""
    out = np.empty((len(indptr) - 1, matrix.shape[1]))
    for j in range(len(out)):
        first, last = np.uint64(indptr[j]), np.uint64(indptr[j + 1])
        for c in range(matrix.shape[1]):
            total = 0.0
            for entry in range(first, last):
                total += values[entry] * matrix[np.uint32(indices[entry]), c]
            out[j, c] = total
    return out
