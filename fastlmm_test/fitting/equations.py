"""The mixed-model equations at given weights and variances, for any response.

Notation, with the rows already multiplied by the root of their weights:

    Cov(y) = s2 V,    V = I + Z L L'Z',    H = L'Z'Z L,    C = I + H,    b = L u,
    P = V^-1 - V^-1 X (X'V^-1 X)^-1 X'V^-1.

L is block diagonal, with the block L_k for every level of term k, and Psi_k = L_k L_k' is that
term's relative covariance. A change E of Psi_k changes V by V_E = Z_k (I x E) Z_k'.

Where a term's levels have a known precision, u has the precision Q in place of I. Then C = Q + H,
V = I + Z L Q^-1 L'Z', and Q^-1 stands for I in V_E.

Derivatives are found for the changes E = L_k U L_k', with U each of the packed unit matrices, in
which all the terms and levels of variance look alike. `chart` carries them to any other E.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from fastlmm_test._lazy import lazy
from fastlmm_test._types import Floats
from fastlmm_test.fitting.symmetric import unpack, write_directions
from fastlmm_test.fitting.working import Design
from fastlmm_test.linalg import blocks
from fastlmm_test.linalg.dense import inverse_root
from fastlmm_test.linalg.precision import RowMatrix


class Equations:
    """One factorisation of C, and what follows from it. Raises LinAlgError if there is none."""

    def __init__(self, design: Design, roots: list[Floats]) -> None:
        self._factorise(design, roots, design.zx, design.xx)

    def _factorise(
        self, design: Design, roots: list[Floats], z_border: Floats, corner: Floats
    ) -> Floats:
        """X is a dense border: X'V^-1 X = R R', and `border` is C^-1 L'Z'X R'^-1.

        Further columns may follow those of X. The R^-1 of all of them is returned.
        """
        self.design, self.roots = design, roots
        self.structure = structure = design.structure
        self.h = structure.congruence(roots, design.zz)
        self.factor = structure.system.factor(structure.plus_precision(self.h))
        right, p = structure.scale_rows(roots, z_border), structure.p
        solved = self.factor.solve(right)
        inverse = inverse_root(corner - right.T.dot(solved))
        self._columns = np.dot(solved, inverse.T, right)
        self.inverse_root, self.border = inverse[:p, :p], self._columns[:, :p]
        self.logdet_v = self.factor.logdet - structure.logdet_precision
        self.logdet_x = -2 * sum(map(math.log, inverse.diagonal()[:p].tolist()))
        return inverse

    def solve(self, for_beta: Floats, for_u: Floats) -> tuple[Floats, Floats]:
        """beta and u, from right-hand sides such as X'y and L'Z'y."""
        effects = self.inverse_root @ for_beta - for_u @ self.border
        u = self.factor.solve(for_u[:, None])[:, 0] - self.border @ effects
        return effects @ self.inverse_root, u

    def root_times(self, u: Floats) -> Floats:
        """L u."""
        return self.structure.scale_rows(self._transposed, u.reshape(-1, 1))[:, 0]

    def times_root(self, vector: Floats) -> Floats:
        """vector' L."""
        return self.structure.scale_rows(self.roots, vector.reshape(-1, 1))[:, 0]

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

    @lazy
    def weighed_border(self) -> Floats:
        """L'Z'V^-1 X R'^-1."""
        return self.structure.precision_times(self.border)

    def inverse_times(self, rows: Floats) -> Floats:
        """V^-1 times a matrix."""
        structure, weigh = self.structure, self.design.weigh
        u = self.factor.solve(
            structure.scale_rows(self.roots, structure.z_transposed @ weigh(rows))
        )
        return weigh(rows - structure.z @ structure.scale_rows(self._transposed, u))

    def root_matrix(self) -> sparse.csr_array:
        """L."""
        pairs = sorted(
            zip(self.structure.terms, self.roots, strict=True), key=lambda p: p[0].span.start
        )
        parts = [sparse.kron(sparse.eye_array(term.n_levels), root, "csr") for term, root in pairs]
        return sparse.csr_array(sparse.block_diag(parts))

    @lazy
    def chart(self) -> Floats:
        """Takes the flat changes E of all the Psi_k to the packed L_k^-1 E L_k'^-1."""
        chart = np.zeros((self.structure.n_packed, self.structure.n_flat))
        for term, root in zip(self.structure.terms, self.roots, strict=False):
            write_directions(root, True, term.packed.start, term.part.start, chart)
        return chart

    def charted(self, axes: Floats) -> Floats:
        """The same for each row, which may go on with changes of other parameters."""
        count = self.structure.n_flat
        if axes.shape[1] == count:
            return axes.dot(self.chart.T)
        return np.hstack([axes[:, :count] @ self.chart.T, axes[:, count:]])

    def traces(self, *, restricted: bool = True) -> Floats:
        """The flat T with tr(P V_E) = <T, E>; or, if not restricted, tr(V^-1 V_E)."""
        return (self._restricted_traces if restricted else self._marginal_traces).dot(self.chart)

    def squares(self, u: Floats, other: Floats) -> Floats:
        """The flat Q with y'P V_E P z = <Q, E>, from the u that solve for y and for z."""
        return self._block_sums(1, 1, u, self.structure.precision_times(other)).dot(self.chart)

    @property
    def edf(self) -> list[float]:
        """tr(A'PA) for each term's A = Z_k L_k. With p, they sum to the hat matrix's trace."""
        traces = self._restricted_traces
        return [float(unpack(traces[t.packed], t.width).trace()) for t in self.structure.terms]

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

    def changes(self, u: Floats) -> Floats:
        """For each packed U, the column m with Z L m = V_E P y, from the u that solves for y."""
        vectors = np.zeros((len(u), self.structure.n_packed))
        for term in self.structure.terms:
            blocks.unit_products(*term.rows, u, term.packed.start, vectors)
        return vectors

    def products(self, vectors: Floats, rows: Sequence[Floats] = ()) -> Floats:
        """The matrix of v'Pw, among the columns of Z L `vectors` and then the `rows` themselves."""
        weighed = self.structure.precision_times(vectors)
        indptr, indices = self.structure.system.pattern
        marginal = blocks.multiply(indptr, indices, self.h, self.factor.solve(weighed))
        fixed = self.border.T.dot(weighed)
        own = vectors.T.dot(marginal) - fixed.T.dot(fixed)
        if not rows:
            return own
        count, matrix = len(own), np.pad(own, (0, len(rows)))
        for j, row in enumerate(rows, count):
            beta, u = self.solve(*self.sums(self.design.weigh(row)))
            projected = self.design.weigh(row - self.predictor(beta, u))
            matrix[j, :count] = matrix[:count, j] = u @ weighed
            matrix[j, count:] = [projected @ other for other in rows]
        return matrix

    @lazy
    def _transposed(self) -> list[Floats]:
        """For L, as the structure applies the transpose of what it gets."""
        return [np.ascontiguousarray(root.T) for root in self.roots]

    @lazy
    def selected_inverse(self) -> Floats:
        """C^-1 on the pattern of C."""
        return self.factor.inverse()

    @lazy
    def _posterior(self) -> Floats:
        """L C^-1 L', on the pattern."""
        return self.structure.congruence(self._transposed, self.selected_inverse)

    @lazy
    def fixed_rows(self) -> Floats:
        """A root of what the uncertainty in beta adds to the predictor's covariance."""
        border = self.structure.scale_rows(self._transposed, self.border)
        return self.structure.x @ self.inverse_root.T - self.structure.z @ border

    @lazy
    def _marginal_traces(self) -> Floats:
        """The diagonal blocks of H C^-1, summed over each term's levels, and packed."""
        return self._block_sums(blocks.SPARSE, 0, self.h, self.selected_inverse)

    @lazy
    def _restricted_traces(self) -> Floats:
        weighed = self.structure.precision_times(self._columns)
        fixed = self._block_sums(weighed.shape[1], self.structure.p, self._columns, weighed)
        return self._marginal_traces - fixed

    def _block_sums(self, length: int, count: int, left: Floats, right: Floats) -> Floats:
        structure, sums = self.structure, np.zeros(self.structure.n_packed)
        indptr, left, right = structure.system.pattern.indptr, left.ravel(), right.ravel()
        for term in structure.terms:
            blocks.block_sums(*term.rows, indptr, length, count, left, right, sums[term.packed])
        return sums
