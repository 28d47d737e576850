"""The mixed-model equations at given weights and variances, for any response.

Notation, with the rows already multiplied by the root of their weights:

    Cov(y) = s2 V,    V = I + Z L L'Z',    H = L'Z'Z L,    C = I + H,    b = L u,
    P = V^-1 - V^-1 X (X'V^-1 X)^-1 X'V^-1.

L is block diagonal, with the block L_k for every level of term k, and Psi_k = L_k L_k' is that
term's relative covariance. A change E of Psi_k changes V by V_E = Z_k (I x E) Z_k'.

Where a term's levels have a known precision, u has the precision Q in place of I. Then C = Q + H,
V = I + Z L Q^-1 L'Z', and Q^-1 stands for I in V_E.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from fastlmm_test._types import Floats, Ints
from fastlmm_test.fitting.working import Design
from fastlmm_test.linalg import blocks
from fastlmm_test.linalg.precision import RowMatrix


class Equations:
    """One factorisation of C, and what follows from it. Raises LinAlgError if there is none."""

    def __init__(self, design: Design, roots: list[Floats]) -> None:
        self.design, self.roots = design, roots
        self.structure = structure = design.structure
        self._padded = structure.padded(roots)
        self.h = design.scaled(roots)
        self.factor = structure.system.factor(structure.plus_precision(self.h))

        # X is a dense border: X'V^-1 X = R R', and `border` is C^-1 L'Z'X R'^-1.
        right = blocks.scale_rows(design.zx, *self._padded)
        solved = self.factor.solve(right)
        root = np.linalg.cholesky(design.xx - right.T @ solved)
        self.inverse_root = np.linalg.inv(root)
        self.border = solved @ self.inverse_root.T
        self.logdet_v = self.factor.logdet - structure.logdet_precision
        self.logdet_x = 2 * float(np.log(root.diagonal()).sum())

    def solve(self, for_beta: Floats, for_u: Floats) -> tuple[Floats, Floats]:
        """beta and u, from right-hand sides such as X'y and L'Z'y."""
        effects = self.inverse_root @ for_beta - for_u @ self.border
        u = self.factor.solve(for_u[:, None])[:, 0] - self.border @ effects
        return effects @ self.inverse_root, u

    def root_times(self, u: Floats) -> Floats:
        """L u."""
        return blocks.scale_rows(u[:, None].copy(), *self._transposed)[:, 0]

    def times_root(self, vector: Floats) -> Floats:
        """vector' L."""
        return blocks.scale_rows(vector[:, None].copy(), *self._padded)[:, 0]

    def predictor(self, beta: Floats, u: Floats) -> Floats:
        """X beta + Z L u."""
        return self.structure.x @ beta + self.structure.z @ self.root_times(u)

    def sums(self, rows: Floats) -> tuple[Floats, Floats]:
        """X'rows and L'Z'rows, without weights."""
        return rows @ self.structure.x, self.times_root(self.structure.z_transposed @ rows)

    def project(self, vectors: Floats, span: slice) -> Floats:
        """The diagonal block `span` of L'Z'PZL, times a matrix of vectors.

        L'Z'V^-1 Z L is Q - Q C^-1 Q, but H C^-1 Q does not cancel where a variance is small.
        """
        indptr, indices = self.structure.system.pattern
        right = np.zeros((len(self.border), vectors.shape[1]))
        right[span] = vectors
        right, rows = self.structure.precision_times(right), indptr[span.start : span.stop + 1]
        out = blocks.multiply(rows, indices, self.h, self.factor.solve(right))
        out -= self.weighed_border[span] @ (self.weighed_border[span].T @ vectors)
        return out

    @cached_property
    def weighed_border(self) -> Floats:
        """L'Z'V^-1 X R'^-1."""
        return self.structure.precision_times(self.border)

    def inverse_times(self, rows: Floats) -> Floats:
        """V^-1 times a matrix."""
        sums = np.ascontiguousarray(self.structure.z_transposed @ self.design.weigh(rows))
        u = self.factor.solve(blocks.scale_rows(sums, *self._padded))
        return self.design.weigh(rows - self.structure.z @ blocks.scale_rows(u, *self._transposed))

    def root_matrix(self) -> sparse.csr_array:
        """L."""
        pairs = sorted(
            zip(self.structure.terms, self.roots, strict=True), key=lambda p: p[0].span.start
        )
        parts = [sparse.kron(sparse.eye_array(term.n_levels), root, "csr") for term, root in pairs]
        return sparse.csr_array(sparse.block_diag(parts))

    def traces(self, *, restricted: bool = True) -> list[Floats]:
        """T_k with tr(P V_E) = <T_k, E>; or, if not restricted, tr(V^-1 V_E)."""
        inner = self._restricted_traces if restricted else self._marginal_traces
        halves = [inv.T @ t @ inv for inv, t in zip(self._inverse_roots, inner, strict=True)]
        return [(half + half.T) / 2 for half in halves]

    @property
    def edf(self) -> list[float]:
        """tr(A'PA) for each term's A = Z_k L_k. With p, they sum to the hat matrix's trace."""
        return [float(np.trace(inner)) for inner in self._restricted_traces]

    def row_variances(self, *, restricted: bool = True, times: RowMatrix | None = None) -> Floats:
        """The diagonal of the predictor's posterior covariance over s2, or of it times a matrix.

        Times W, these are the leverages. Unless restricted, beta is taken as known.
        """
        structure = self.structure
        other = None if times is None else times @ structure.z
        variances = structure.gram.row_forms(self._posterior, other)
        if restricted:
            rows = self.fixed_rows
            variances += np.einsum("ij,ij->i", rows, rows if times is None else times @ rows)
        return variances

    def leverages(self) -> Floats:
        if self.design.correlation:
            return self.row_variances(times=self.design.correlation.precision)
        return self.design.weights * self.row_variances()

    def correlation_traces(self, *, restricted: bool = True) -> Floats:
        """Like `traces`, for each parameter of the residuals' correlation."""
        structure, correlation = self.structure, self.design.correlation
        if correlation is None:
            return np.empty(0)
        traces = correlation.logdet_changes.copy()
        for j, change in enumerate(correlation.changes):
            traces[j] += self._posterior @ structure.gram.congruence(change)
            if restricted:
                traces[j] += np.vdot(self.fixed_rows, change @ self.fixed_rows)
        return traces

    def unexplained(self, rows: Floats) -> Floats:
        """The residuals of this response: W^-1 P times it."""
        return rows - self.predictor(*self.solve(*self.sums(self.design.weigh(rows))))

    def scores(self, u: Floats) -> list[Floats]:
        """Q^-1 Z_k'Py for each term, as (levels, width), from the u that solves for y."""
        pairs = zip(self.structure.terms, self._inverse_roots, strict=True)
        return [term.by_level(u) @ inverse for term, inverse in pairs]

    def changes(self, u: Floats, directions: list[Floats]) -> Floats:
        """For each term's stack of directions E, the columns m with Z L m = V_E P y."""
        vectors, column = np.zeros((len(u), sum(map(len, directions)))), 0
        for k, scores in enumerate(self.scores(u)):
            by_level = self.structure.terms[k].by_level(vectors)
            for direction in directions[k]:
                by_level[:, :, column] = scores @ (direction @ self._inverse_roots[k].T)
                column += 1
        return vectors

    def products(self, vectors: Floats, rows: Sequence[Floats] = ()) -> Floats:
        """The matrix of v'Pw, among the columns of Z L `vectors` and then the `rows` themselves."""
        count = vectors.shape[1]
        matrix = np.zeros((count + len(rows), count + len(rows)))
        matrix[:count, :count] = vectors.T @ self.project(vectors, slice(0, len(vectors)))
        for j, row in enumerate(rows, count):
            beta, u = self.solve(*self.sums(self.design.weigh(row)))
            projected = self.design.weigh(row - self.predictor(beta, u))
            matrix[j, :count] = matrix[:count, j] = self.structure.precision_times(u) @ vectors
            matrix[j, count:] = [projected @ other for other in rows]
        return (matrix + matrix.T) / 2

    @cached_property
    def _transposed(self) -> tuple[Ints, Ints, Floats]:
        """L', for the block kernels, which apply the transpose of what they get."""
        return self.structure.padded([root.T for root in self.roots])

    @cached_property
    def selected_inverse(self) -> Floats:
        """C^-1 on the pattern of C."""
        return self.factor.inverse()

    @cached_property
    def _posterior(self) -> Floats:
        """L C^-1 L', on the pattern."""
        return blocks.congruence(
            *self.structure.system.pattern, self.selected_inverse, *self._transposed
        )

    @cached_property
    def fixed_rows(self) -> Floats:
        """A root of what the uncertainty in beta adds to the predictor's covariance."""
        border = blocks.scale_rows(self.border, *self._transposed)
        return self.structure.x @ self.inverse_root.T - self.structure.z @ border

    @cached_property
    def _inverse_roots(self) -> list[Floats]:
        return [np.linalg.inv(root) for root in self.roots]

    @cached_property
    def _marginal_traces(self) -> list[Floats]:
        """The diagonal blocks of H C^-1, summed over each term's levels."""
        term, widths, _ = self._padded
        indptr = self.structure.system.pattern.indptr
        sums = blocks.product_traces(indptr, self.h, self.selected_inverse, term, widths)
        return [block[:width, :width] for block, width in zip(sums, widths, strict=True)]

    @cached_property
    def _restricted_traces(self) -> list[Floats]:
        borders = [(term, term.by_level(self.border)) for term in self.structure.terms]
        pairs = zip(self._marginal_traces, borders, strict=True)
        return [marginal - term.inner(border, border) for marginal, (term, border) in pairs]
