"""Kernels for the Schur complement S = E - F'F, in the notation of `leading`.

They take S a column at a time, so that the column stays in cache. S is a lower triangle, with its
columns counted from zero: sparse, or else dense with its columns as the rows of an array.
"""

import numpy as np

from fastlmm_test._jit import in_place, inner, kernel, kernel_with
from fastlmm_test._types import Effects, Floats, Ints

Symmetric = tuple[Ints, Ints, Ints]  # the pattern of C, and each entry's mirror image


@kernel
def pattern(c: Symmetric, size: int, step: int, pointers: Ints, rows: Ints) -> int:
    """The entries in every `step`-th column: their number, and in `rows`, if any, unsorted."""
    indptr, indices, mirror = c
    order, count = len(indptr) - 1, 0
    seen = np.zeros(order, np.int32)
    for j in range(size, order, step):
        full = count + order - j
        for entry in range(indptr[j], indptr[j + 1]):
            i = indices[entry]
            first, last = (mirror[entry], indptr[i + 1]) if i < size else (entry, entry + 1)
            for place in range(np.uint64(first), np.uint64(last)):
                row = np.uint32(indices[place])
                if row >= j and seen[row] <= j:
                    seen[row] = j + 1
                    if len(rows):
                        rows[count] = row - size
                    count += 1
            if count == full:
                break
        pointers[j - size + 1] = count
    return count


@kernel
def sparse_values(
    c: Symmetric,
    size: int,
    effects: Effects,
    values: Floats,
    panels: Floats,
    pointers: Ints,
    rows: Ints,
) -> Floats:
    out, work = np.empty(len(rows)), np.zeros(len(pointers) - 1)
    for j in range(len(work)):
        _add_column(c, size, effects, values, panels, size + j, work)
        for place in range(np.uint64(pointers[j]), np.uint64(pointers[j + 1])):
            row = np.uint32(rows[place])
            out[place], work[row] = work[row], 0.0
    return out


@in_place
def dense_values(
    c: Symmetric,
    size: int,
    effects: Effects,
    values: Floats,
    panels: Floats,
    first: int,
    out: Floats,
) -> None:
    """The columns from `first` on, into an array of zeros."""
    for j in range(len(out)):
        _add_column(c, size, effects, values, panels, size + first + j, out[j])


@inner
def _add_column(
    c: Symmetric, size: int, effects: Effects, values: Floats, panels: Floats, j: int, out: Floats
) -> None:
    (indptr, indices, mirror), width = c, len(effects)
    entry = indptr[j]
    while indices[entry] < size:
        i = indices[entry]
        own, end, length = mirror[entry], indptr[i + 1], indptr[i + 1] - indptr[i]
        for t in range(own, end):
            total = 0.0
            for a in range(width):
                total += panels[np.uint64(own + a * length)] * panels[np.uint64(t + a * length)]
            out[np.uint32(indices[np.uint64(t)] - size)] -= total
        entry += width
    for rest in range(entry, indptr[j + 1]):
        if indices[rest] >= j:
            out[indices[rest] - size] += values[rest]


@kernel
def spread_sparse(
    c: Symmetric,
    size: int,
    panels: Floats,
    out: Floats,
    pointers: Ints,
    rows: Ints,
    inverse: Floats,
) -> None:
    """From S^-1 on the pattern of S: S^-1 in the places of E, and Y = F S^-1 in those of B.

    `out` must start as zeros.
    """
    work = np.zeros(len(pointers) - 1)
    for j in range(len(work)):
        for place in range(np.uint64(pointers[j]), np.uint64(pointers[j + 1])):
            work[np.uint32(rows[place])] = inverse[place]
        _spread_column(c, size, panels, out, size + j, size, work)


@in_place
def spread_dense(
    c: Symmetric, size: int, panels: Floats, out: Floats, first: int, inverse: Floats
) -> None:
    """The same for a block of columns whose corner is on the diagonal, at `first`."""
    for j in range(len(inverse)):
        _spread_column(c, size, panels, out, size + first + j, size + first, inverse[j])


@kernel_with(fastmath={"reassoc", "contract"}, no_cpython_wrapper=True, _nrt=False)
def _spread_column(
    c: Symmetric, size: int, panels: Floats, out: Floats, j: int, top: int, column: Floats
) -> None:
    """For column j of C, whose part of S^-1 is given from row `top` on."""
    indptr, indices, mirror = c
    for entry in range(indptr[j], indptr[j + 1]):
        i, twin = indices[entry], mirror[entry]
        if i < size:
            # Each stored entry of S^-1 also stands for its mirror image.
            own = panels[twin]
            total = own * column[j - top]
            for t in range(np.uint64(twin + 1), np.uint64(indptr[i + 1])):
                s = column[np.uint32(indices[t] - top)]
                total += panels[t] * s
                out[t] += own * s
            out[twin] += total
        elif i >= j:
            out[entry] = out[twin] = column[i - top]
