"""What a set's test needs of the null model: G'Py and G'PG, for genotypes G by sample.

With S the matrix that takes samples to rows, the projection over the samples is

    S'PS = S'V^-1 S - B B',    B = S'V^-1 X R'^-1,

in the notation of `fitting.equations`. For unrelated samples and for families, V^-1 is sparse and
is formed once. Otherwise each set takes a solve with the null model's factor.
"""

import threading

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from fastlmm_test._types import Floats, Ints
from fastlmm_test.fitting.estimate import Estimate
from fastlmm_test.fitting.solution import Solution
from fastlmm_test.genomics import variants
from fastlmm_test.linalg import blocks
from fastlmm_test.linalg.pattern import Pattern

LARGEST_FAMILY, MOST_ENTRIES = 1000, 3e7  # beyond these V^-1 is not formed
DENSE = 0.08  # the share of nonzero dosages from which BLAS is faster

_solving = threading.Lock()  # a sparse back end has one workspace


class Null:
    def __init__(self, estimate: Estimate, samples: Ints) -> None:
        """`samples` gives the sample of each row."""
        solution, structure = estimate.solution, estimate.structure
        self.s2, self.scale_known = estimate.null_scale, estimate.scale_known
        self.df, self.residual_df = structure.n - structure.p, structure.n - estimate.edf
        rows = sparse.csr_array((np.ones(len(samples)), samples, np.arange(len(samples) + 1)))
        columns = np.column_stack([solution.residuals(), solution.fixed_rows])
        self._dense = np.ascontiguousarray(rows.T @ solution.design.weigh(columns))
        self.n_samples, self.mean_weight = rows.shape[1], float(solution.design.weights.mean())
        self.mean_weight *= structure.n / self.n_samples
        # These tell one null model from another, whatever the rounding.
        scores = self._dense[:, 0] / np.linalg.norm(self._dense[:, 0])
        self.summary = [
            np.log1p(estimate.edf),
            np.log(self.s2),
            scores @ np.cos(np.arange(len(scores))),
        ]

        inverse = _sparse_inverse(solution)
        self._solved = (solution, rows) if inverse is None else None
        if inverse is not None:
            self._inverse = sparse.csr_array(rows.T @ inverse @ rows)

    def project(self, genotypes: variants.Columns) -> tuple[Floats, Floats]:
        """The scores G'Py, and G'PG."""
        indptr, samples, values = genotypes
        products = blocks.multiply(indptr, samples, values, self._dense)
        shape = self.n_samples, len(indptr) - 1
        if self._solved is None and len(values) < DENSE * shape[0] * shape[1]:
            v = self._inverse
            marginal = variants.congruence(*genotypes, v.indptr, v.indices, v.data)
        else:
            g = sparse.csc_array((values, samples, indptr), shape)
            starts = range(0, shape[1], step := max(1, 2**24 // shape[0]))
            left = g.toarray() if len(starts) == 1 and self._solved is None else g
            parts = (self._inverse_times(g[:, j : j + step].toarray()) for j in starts)
            marginal = np.hstack([left.T @ part for part in parts])
        return products[:, 0], marginal - products[:, 1:] @ products[:, 1:].T

    def _inverse_times(self, g: Floats) -> Floats:
        if self._solved is None:
            return self._inverse @ g
        solution, rows = self._solved
        with _solving:
            return rows.T @ solution.inverse_times(rows @ g)


def _sparse_inverse(solution: Solution) -> sparse.csr_array | None:
    """V^-1 = W - W Z L C^-1 L'Z'W, if C falls apart into small families."""
    structure, design = solution.structure, solution.design
    if design.correlation or not sparse.issparse(structure.z):
        return None
    weights, pattern = sparse.diags_array(design.weights, format="csr"), structure.system.pattern
    if not pattern.size:
        return weights
    family = connected_components(pattern.matrix(np.ones(pattern.nnz)), directed=False)[1]
    z, sizes = structure.z, np.bincount(family)
    n_rows = np.bincount(family[z.indices[z.indptr[:-1][np.diff(z.indptr) > 0]]], None, len(sizes))
    if sizes.max() > LARGEST_FAMILY or np.sum(np.maximum(sizes, n_rows) ** 2.0) > MOST_ENTRIES:
        return None

    # One solve gives a column of C^-1 for every family at once.
    members = sparse.csr_array((np.ones(len(family)), (family, np.arange(len(family)))))
    place = np.empty(len(family), np.int64)
    place[members.indices] = np.arange(len(family)) - np.repeat(members.indptr[:-1], sizes)
    whole = Pattern.of(members.T @ members)
    values, columns = np.empty(whole.nnz), whole.columns()
    for first in range(0, sizes.max(), 32):
        places = np.arange(first, min(first + 32, sizes.max()))
        solved = solution.factor.solve(1.0 * (place[:, None] == places))
        here = (place[columns] >= first) & (place[columns] <= places[-1])
        values[here] = solved[whole.indices[here], place[columns[here]] - first]
    scaled = weights @ z @ solution.root_matrix()
    return weights - scaled @ whole.matrix(values) @ scaled.T
