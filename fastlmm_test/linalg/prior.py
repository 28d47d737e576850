"""A sparse precision matrix Q over a term's levels, with a triangular root."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from fastlmm_test._types import Floats, Ints
from fastlmm_test.linalg import cholesky, triangular
from fastlmm_test.linalg.pattern import Pattern, lower_triangle


def sparse_root(matrix: sparse.csc_array) -> tuple[sparse.csc_array, Ints]:
    """R and an order with matrix[order][:, order] = R R'. Raises LinAlgError if there is none."""
    pattern, source = lower_triangle(Pattern.of(matrix))
    analysis = cholesky.analyse(pattern)
    root = sparse.csc_array(analysis.factor(matrix.data[source]).root())
    root.sort_indices()
    return root, analysis.order


@dataclass(frozen=True)
class Prior:
    """Q = G G', where G is the sorted lower triangle `root` with its row i put at `order[i]`."""

    precision: sparse.csr_array
    root: sparse.csc_array
    order: Ints

    @cached_property
    def logdet(self) -> float:
        return 2 * float(np.log(self.root.diagonal()).sum())

    def colour(self, noise: Floats) -> Floats:
        """G'^-1 times a matrix, which turns independent columns into ones of precision Q."""
        solved, out = np.array(noise, order="C"), np.empty(noise.shape)
        triangular.solve_transposed(*self._arrays, solved)
        out[self.order] = solved
        return out

    def colour_transposed(self, matrix: Floats) -> Floats:
        """G^-1 times a matrix."""
        solved = np.ascontiguousarray(matrix[self.order])
        triangular.solve(*self._arrays, solved)
        return solved

    @cached_property
    def _arrays(self) -> tuple[Ints, Ints, Floats]:
        return *Pattern.of(self.root), self.root.data
