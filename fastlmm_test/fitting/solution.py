"""The working model solved at given variances.

Notation, with the rows already multiplied by the root of their weights:

    Cov(y) = s2 V,    V = I + Z L L'Z',    H = L'Z'Z L,    C = I + H,    b = L u,
    P = V^-1 - V^-1 X (X'V^-1 X)^-1 X'V^-1.

L is block diagonal, with the block L_k for every level of term k, and Psi_k = L_k L_k' is that
term's relative covariance. A change E of Psi_k changes V by V_E = Z_k (I x E) Z_k'.
"""

from functools import cached_property

import numpy as np
from numpy.linalg import LinAlgError

from fastlmm_test._types import Floats
from fastlmm_test.fitting.working import WorkingModel
from fastlmm_test.linalg import blocks

CANCELLATION = 1e4  # the most by which y'y may exceed y'Py before the residuals are formed


class Solution:
    """One factorisation of C, and what follows from it. Raises LinAlgError if there is none."""

    def __init__(self, model: WorkingModel, roots: list[Floats]) -> None:
        self.model, self.roots = model, roots
        self.structure = structure = model.structure
        design, system = model.design, structure.system

        self._padded = structure.padded(roots)
        self.h = design.scaled(roots)
        self.factor = system.factor(system.plus_identity(self.h))
        right = blocks.scale_rows(np.column_stack([design.zx, model.zy]), *self._padded)
        solved = self.factor.solve(right)
        explained = right.T @ solved

        # X is a dense border: X'V^-1 X = R R', and `border` is L'Z'V^-1 X R'^-1.
        root = np.linalg.cholesky(design.xx - explained[:-1, :-1])
        self.inverse_root = np.linalg.inv(root)
        self.border = solved[:, :-1] @ self.inverse_root.T
        effects = self.inverse_root @ (model.xy - explained[:-1, -1])

        self.beta = effects @ self.inverse_root
        self.u = solved[:, -1] - self.border @ effects
        self.logdet_v = self.factor.logdet
        self.logdet_x = 2 * float(np.log(root.diagonal()).sum())
        self.rss = float(model.yy - explained[-1, -1] - effects @ effects)  # y'Py
        if self.rss * CANCELLATION < model.yy:
            self.rss = float(design.weights @ self.residuals() ** 2 + self.u @ self.u)
        if not self.rss > 0:
            raise LinAlgError("the residual sum of squares is lost in rounding")

    def __reduce__(self) -> tuple[type, tuple[WorkingModel, list[Floats]]]:
        # A sparse factor cannot be pickled, and is quicker to compute than to send.
        return Solution, (self.model, self.roots)

    def with_root(self, k: int, root: Floats) -> "Solution":
        """The solution with L_k replaced and the other terms held."""
        return Solution(self.model, [*self.roots[:k], root, *self.roots[k + 1 :]])

    def times_root(self, u: Floats) -> Floats:
        """L u."""
        term, widths, roots = self._padded
        return blocks.scale_rows(u[:, None].copy(), term, widths, roots.mT.copy())[:, 0]

    def residuals(self) -> Floats:
        x, z = self.structure.x, self.structure.z
        return self.model.y - x @ self.beta - z @ self.times_root(self.u)

    def project(self, vectors: Floats, span: slice) -> Floats:
        """The diagonal block `span` of L'Z'PZL, times a matrix of vectors.

        L'Z'V^-1 Z L is I - C^-1, but H C^-1 does not cancel where a variance is small.
        """
        indptr, indices = self.structure.system.pattern
        right = np.zeros((len(self.u), vectors.shape[1]))
        right[span] = vectors
        rows, border = indptr[span.start : span.stop + 1], self.border[span]
        out = blocks.multiply(rows, indices, self.h, self.factor.solve(right))
        out -= border @ (border.T @ vectors)
        return out

    def traces(self, *, restricted: bool = True) -> list[Floats]:
        """T_k with tr(P V_E) = <T_k, E>; or, if not restricted, tr(V^-1 V_E)."""
        inner = self._restricted_traces if restricted else self._marginal_traces
        halves = [inv.T @ t @ inv for inv, t in zip(self._inverse_roots, inner, strict=True)]
        return [(half + half.T) / 2 for half in halves]

    @property
    def edf(self) -> list[float]:
        """tr(A'PA) for each term's A = Z_k L_k. With p, they sum to the hat matrix's trace."""
        return [float(np.trace(inner)) for inner in self._restricted_traces]

    @cached_property
    def squares(self) -> list[Floats]:
        """Q_k with y'P V_E P y = <Q_k, E>."""
        return [scores.T @ scores for scores in self._scores]

    def information(self, directions: list[Floats], s2: float) -> Floats:
        """The average information for log s2, and then for each term's stack of directions E.

        Its entries are y'P V_E P V_F P y / (2 s2), with V itself for log s2 (Gilmour, Thompson
        and Cullis 1995). No further trace is needed: V_E P y is Z L v for a known v.
        """
        vectors = np.zeros((len(self.u), sum(map(len, directions))))
        first_row = [self.rss]
        for k, term in enumerate(self.structure.terms):
            for direction in directions[k]:
                column = term.by_level(vectors)[:, :, len(first_row) - 1]
                column[:] = self._scores[k] @ (direction @ self._inverse_roots[k].T)
                first_row.append(np.vdot(self.squares[k], direction))
        inner = vectors.T @ self.project(vectors, slice(0, len(self.u)))
        matrix = np.empty((len(first_row), len(first_row)))
        matrix[0] = matrix[:, 0] = first_row
        matrix[1:, 1:] = (inner + inner.T) / 2
        return matrix / (2 * s2)

    @cached_property
    def _inverse_roots(self) -> list[Floats]:
        return [np.linalg.inv(root) for root in self.roots]

    @cached_property
    def _scores(self) -> list[Floats]:
        """Z_k'Py, as (levels, width)."""
        pairs = zip(self.structure.terms, self._inverse_roots, strict=True)
        return [term.by_level(self.u) @ inverse for term, inverse in pairs]

    @cached_property
    def _marginal_traces(self) -> list[Floats]:
        """The diagonal blocks of H C^-1, summed over each term's levels."""
        term, widths, _ = self._padded
        indptr = self.structure.system.pattern.indptr
        sums = blocks.product_traces(indptr, self.h, self.factor.inverse(), term, widths)
        return [block[:width, :width] for block, width in zip(sums, widths, strict=True)]

    @cached_property
    def _restricted_traces(self) -> list[Floats]:
        borders = [term.by_level(self.border) for term in self.structure.terms]
        return [
            marginal - np.tensordot(border, border, axes=([0, 2], [0, 2]))
            for marginal, border in zip(self._marginal_traces, borders, strict=True)
        ]
