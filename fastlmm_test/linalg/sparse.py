"""A sparse Cholesky factorisation, by whichever back end is installed."""

from functools import cached_property
from typing import Any

import numpy as np

from fastlmm_test._types import Floats, Ints
from fastlmm_test.linalg import backends, threads, triangular
from fastlmm_test.linalg.pattern import Pattern, lower_triangle
from fastlmm_test.linalg.selected_inverse import SelectedInverse
from fastlmm_test.linalg.symbolic import column_counts

THIN = 30  # entries in a column of the factor, below which a plain loop solves faster than BLAS


class SparseAnalysis:
    """The back end gets the matrix already permuted, and must keep that order."""

    def __init__(self, pattern: Pattern, order: Ints | None) -> None:
        if order is None:
            order = backends.preferred().low_fill_order(lower_triangle(pattern)[0])
        self.order = order
        self.pattern, self.source = lower_triangle(pattern, order)
        self.counts = column_counts(self.pattern)
        self.entries = float(self.counts.sum())
        self.flops = float(np.square(self.counts, dtype=float).sum())

    @property
    def name(self) -> str:
        return self._backend.name

    @cached_property
    def selected_inverse(self) -> SelectedInverse:
        return SelectedInverse(self.pattern, self.counts)

    @cached_property
    def _backend(self) -> backends.Backend:
        return backends.preferred()(self.pattern, self.entries, self.flops)

    def factor(self, values: Floats) -> "SparseFactor":
        backend = self._backend
        with threads.parallel(self.flops):
            return SparseFactor(self, backend.factor(values[self.source]))

    def __getstate__(self) -> dict[str, Any]:
        # The back end holds C pointers, and the receiving process may have another one.
        return {name: value for name, value in vars(self).items() if name != "_backend"}


class SparseFactor:
    def __init__(self, analysis: SparseAnalysis, numeric: backends.Numeric) -> None:
        self._analysis, self._numeric = analysis, numeric
        self.logdet = float(np.log(numeric.pivots).sum())

    def solve(self, right: Floats) -> Floats:
        analysis, x = self._analysis, np.empty_like(right)
        ordered = np.ascontiguousarray(right[analysis.order])
        if analysis.entries > THIN * len(right):
            ordered = self._numeric.solve(ordered)
        else:
            arrays = *Pattern.of(self._root), self._root.data
            triangular.solve(*arrays, ordered)
            triangular.solve_transposed(*arrays, ordered)
        x[analysis.order] = ordered
        return x

    def inverse(self) -> Floats:
        """A^-1 on the pattern of A."""
        analysis = self._analysis
        values = np.empty(analysis.pattern.nnz)
        with threads.parallel(analysis.flops):
            values[analysis.source] = analysis.selected_inverse(self._root)
        return values

    def root(self) -> Any:
        return self._root

    def trailing(self, size: int) -> Floats:
        return self._root[:, -size:][-size:].toarray()

    @cached_property
    def _root(self) -> Any:
        root = self._numeric.root()
        root.sort_indices()
        root.eliminate_zeros()  # those that pad the supernodes
        return root
