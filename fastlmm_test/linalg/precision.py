"""A symmetric matrix over the rows that is sparse, but for one dense term in each group."""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from fastlmm_test._types import Floats, Ints


class Groups:
    """U: a row for each group, with the given values in the columns of its members."""

    def __init__(self, groups: Ints, values: Floats) -> None:
        self.spread = sparse.csr_array((values, groups, np.arange(len(groups) + 1)))
        self.gather = self.spread.T.tocsr()


@dataclass(frozen=True)
class RowMatrix:
    """W = S + U' diag(c) U."""

    s: sparse.csr_array
    u: Groups | None = None
    c: Floats = field(default_factory=lambda: np.empty(0))

    def __matmul__(self, rows: Floats) -> Floats:
        """For a dense vector or matrix, or for a sparse matrix."""
        product = self.s @ rows
        return product + self.u.spread @ self._scaled(self.u.gather @ rows) if self.u else product

    def diagonal(self) -> Floats:
        return self.s.diagonal() + (self.u.spread.power(2) @ self.c if self.u else 0.0)

    def congruence(self, z: sparse.csr_array, transposed: sparse.csr_array) -> sparse.csr_array:
        """Z'WZ, without forming WZ, which may be far denser than Z."""
        product = transposed @ (self.s @ z)
        if self.u:
            sums = self.u.gather @ z
            product = product + sums.T @ self._scaled(sums)
        return product

    def _scaled(self, sums: Floats) -> Floats:
        return sums * (self.c[:, None] if sums.ndim == 2 else self.c)


class FixedPattern:
    """Sparse square matrices whose entries always come in one order, without repeats."""

    def __init__(self, rows: Ints, columns: Ints, size: int) -> None:
        self._pattern = sparse.csr_array((np.arange(len(rows)), (rows, columns)), (size, size))
        self.places = np.empty(len(rows), np.int64)  # of each entry, among the stored values
        self.places[self._pattern.data] = np.arange(len(rows))

    def __call__(self, values: Floats) -> sparse.csr_array:
        return self.placed(values[self._pattern.data])

    def placed(self, values: Floats) -> sparse.csr_array:
        """From values that are in their `places` already."""
        known = self._pattern
        return sparse.csr_array((values, known.indices, known.indptr), known.shape)
