"""Kernels for a symmetric matrix whose pattern is made of whole small blocks.

Column j belongs to term `term[j]`, whose levels each take `width[term[j]]` adjacent columns. The
columns of a level share one list of rows, so their values form a dense panel. L is block
diagonal, and `factors[k]`, padded to the widest term, is its block for every level of term k.
"""

import numpy as np

from fastlmm_test._jit import kernel
from fastlmm_test._types import Floats, Ints


@kernel
def congruence(
    indptr: Ints, indices: Ints, values: Floats, term: Ints, width: Ints, factors: Floats
) -> Floats:
    """L'GL, on the pattern of G."""
    out = np.empty(len(values))
    half = np.empty(factors.shape[1])
    j = 0
    while j < len(term):
        k, start, length = term[j], indptr[j], indptr[j + 1] - indptr[j]
        entry = start
        while entry < start + length:
            other = term[indices[entry]]
            if width[k] == width[other] == 1:
                out[entry] = factors[k, 0, 0] * values[entry] * factors[other, 0, 0]
                entry += 1
                continue
            for a in range(width[k]):
                for d in range(width[other]):
                    total = 0.0
                    for c in range(width[k]):
                        total += factors[k, c, a] * values[entry + c * length + d]
                    half[d] = total
                for b in range(width[other]):
                    total = 0.0
                    for d in range(width[other]):
                        total += half[d] * factors[other, d, b]
                    out[entry + a * length + b] = total
            entry += width[other]
        j += width[k]
    return out


@kernel
def product_traces(indptr: Ints, left: Floats, right: Floats, term: Ints, width: Ints) -> Floats:
    """For each term, the sum over its levels of the diagonal blocks of left @ right."""
    widest = 0
    for r in width:
        widest = max(widest, r)
    out = np.zeros((len(width), widest, widest))
    j = 0
    while j < len(term):
        k = term[j]
        for a in range(width[k]):
            for b in range(width[k]):
                total = 0.0
                shift = indptr[j + b] - indptr[j + a]
                for entry in range(indptr[j + a], indptr[j + a + 1]):
                    total += left[entry] * right[entry + shift]
                out[k, a, b] += total
        j += width[k]
    return out


@kernel
def scale_rows(matrix: Floats, term: Ints, width: Ints, factors: Floats) -> Floats:
    """L' matrix, for a dense matrix."""
    out = np.zeros(matrix.shape)
    j = 0
    while j < len(term):
        k = term[j]
        for a in range(width[k]):
            for b in range(width[k]):
                for c in range(matrix.shape[1]):
                    out[j + a, c] += factors[k, b, a] * matrix[j + b, c]
        j += width[k]
    return out


@kernel
def multiply(indptr: Ints, indices: Ints, values: Floats, matrix: Floats) -> Floats:
    """The sparse matrix times a dense one. A slice of `indptr` selects rows."""
    out = np.empty((len(indptr) - 1, matrix.shape[1]))
    for j in range(len(out)):
        for c in range(matrix.shape[1]):
            total = 0.0
            for entry in range(indptr[j], indptr[j + 1]):
                total += values[entry] * matrix[indices[entry], c]
            out[j, c] = total
    return out
