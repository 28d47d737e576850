"""A symmetric matrix over the rows that is sparse, but for one dense term in each group."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fastlmm_test._types import Floats


@dataclass(frozen=True)
class RowMatrix:
    """W = S + U' diag(c) U, where U has a row for each group and a column for each row."""

    s: sparse.csr_array
    u: sparse.csr_array | None = None
    c: Floats | None = None

    def __matmul__(self, rows: Floats) -> Floats:
        """For a dense vector or matrix, or for a sparse matrix."""
        product = self.s @ rows
        if self.u is None or self.c is None:
            return product
        sums = self.u @ rows
        return product + self.u.T @ (sums * (self.c[:, None] if sums.ndim == 2 else self.c))

    def diagonal(self) -> Floats:
        return self.s.diagonal() + (0.0 if self.u is None else self.c @ self.u.power(2))

    def congruence(self, z: sparse.csr_array) -> sparse.csr_array:
        """Z'WZ, without forming WZ, which may be far denser than Z."""
        product = z.T @ (self.s @ z)
        if self.u is not None and self.c is not None:
            sums = self.u @ z
            product = product + sums.T @ (sums * self.c[:, None])
        return sparse.csr_array(product)


class FixedPattern:
    """Sparse square matrices whose entries always come in one order, without repeats."""

    def __init__(self, rows: Floats, columns: Floats, size: int) -> None:
        self._positions = sparse.csr_array((np.arange(len(rows)), (rows, columns)), (size, size))

    def __call__(self, values: Floats) -> sparse.csr_array:
        known = self._positions
        return sparse.csr_array((values[known.data], known.indices, known.indptr), known.shape)
