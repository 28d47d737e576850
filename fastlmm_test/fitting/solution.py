"""The working model solved at given variances, in the notation of `equations`."""

from functools import cached_property

import numpy as np
from numpy.linalg import LinAlgError

from fastlmm_test._types import Floats, Ints
from fastlmm_test.fitting.equations import Equations
from fastlmm_test.fitting.working import WorkingModel

CANCELLATION = 1e4  # the most by which y'y may exceed y'Py before the residuals are formed
SCALE, CORRELATION = -1, -2


class Solution(Equations):
    """The equations with a response: beta, u, and the penalised sum of squares y'Py."""

    def __init__(self, model: WorkingModel, roots: list[Floats]) -> None:
        super().__init__(model.design, roots)
        self.model = model
        right = self.times_root(model.zy)
        self.beta, self.u = self.solve(model.xy, right)
        self.rss = float(model.yy - model.xy @ self.beta - right @ self.u)
        if self.rss * CANCELLATION < model.yy:
            residuals = self.residuals()
            self.rss = float(residuals @ self.design.weigh(residuals) + self.weighed_u @ self.u)
        if not self.rss > 0:
            raise LinAlgError("the residual sum of squares is lost in rounding")

    def __reduce__(self) -> tuple[type, tuple[WorkingModel, list[Floats]]]:
        # A sparse factor cannot be pickled, and is quicker to compute than to send.
        return Solution, (self.model, self.roots)

    def with_root(self, k: int, root: Floats) -> "Solution":
        """The solution with L_k replaced and the other terms held."""
        return Solution(self.model, [*self.roots[:k], root, *self.roots[k + 1 :]])

    @property
    def weighed_u(self) -> Floats:
        """L'Z'Py."""
        return self.structure.precision_times(self.u)

    def residuals(self) -> Floats:
        return self.model.y - self.predictor(self.beta, self.u)

    @cached_property
    def squares(self) -> list[Floats]:
        """Q_k with y'P V_E P y = <Q_k, E>."""
        return [
            t.inner(a, a) for t, a in zip(self.structure.terms, self.scores(self.u), strict=True)
        ]

    @property
    def correlation_squares(self) -> Floats:
        """y'P V_j P y for each parameter of the residuals' correlation."""
        return self._correlation_changes[0]

    def information(self, directions: list[Floats], s2: float) -> Floats:
        """The average information for log s2, each term's directions E, and any correlation.

        Its entries are y'P V_E P V_F P y / (2 s2), with V itself for log s2 (Gilmour, Thompson
        and Cullis 1995). No further trace is needed.
        """
        vectors, (squares, rows) = self.changes(self.u, directions), self._correlation_changes
        matrix = np.empty((1 + vectors.shape[1] + len(rows),) * 2)
        matrix[0] = matrix[:, 0] = [self.rss, *(self.weighed_u @ vectors), *squares]
        matrix[1:, 1:] = self.products(vectors, rows)
        return matrix / (2 * s2)

    def owners(self, directions: list[Floats]) -> Ints:
        """For each row of `information`, its term, or SCALE, or CORRELATION."""
        counts = [1, *map(len, directions), len(self.correlation_squares)]
        return np.repeat([SCALE, *range(len(directions)), CORRELATION], counts)

    @cached_property
    def _correlation_changes(self) -> tuple[Floats, list[Floats]]:
        """y'P V_j P y and V_j P y."""
        correlation = self.design.correlation
        if correlation is None:
            return np.empty(0), []
        residuals = self.residuals()
        weighed = [-(change @ residuals) for change in correlation.changes]
        return weighed @ residuals, list(map(correlation.covariance_times, weighed))
