"""The pattern of a Cholesky factor, from the elimination tree (Liu 1990).

Row i of the factor is the union of the paths in that tree from each entry of row i of the matrix
up to i. The tree is found on the way: the parent of j is the first row that reaches j.
"""

import numpy as np

from fastlmm_test._jit import kernel
from fastlmm_test._types import Ints
from fastlmm_test.linalg.pattern import Pattern


def column_counts(lower: Pattern) -> Ints:
    """The number of entries in each column of the factor."""
    counts = np.zeros(lower.size, np.int64)
    _walk_rows(*_by_rows(lower), counts, np.empty(0, np.int32))
    return counts


def factor_pattern(lower: Pattern, counts: Ints) -> Pattern:
    """The sorted pattern of the factor."""
    indptr = np.concatenate([[0], np.cumsum(counts)])
    indices = np.empty(indptr[-1], np.int32)
    _walk_rows(*_by_rows(lower), indptr[:-1].copy(), indices)
    return Pattern(indptr, indices)


def _by_rows(lower: Pattern) -> Pattern:
    return Pattern.of(lower.matrix(np.ones(lower.nnz)).T.tocsc())


@kernel
def _walk_rows(indptr: Ints, indices: Ints, following: Ints, out: Ints) -> None:
    """For each entry (i, j) of the factor, write i to `out`, if any, and advance `following[j]`."""
    size = len(following)
    parent = np.zeros(size, np.int32)
    seen = np.zeros(size, np.int32)
    for i in range(size):
        for entry in range(indptr[i], indptr[i + 1]):
            j = indices[entry]
            while seen[j] <= i:
                seen[j] = i + 1
                if len(out):
                    out[following[j]] = i
                following[j] += 1
                if parent[j] <= j:
                    parent[j] = i
                j = parent[j]
