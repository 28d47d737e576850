"""The working model solved at given variances, in the notation of `equations`."""

import numpy as np
from numpy.linalg import LinAlgError

from fastlmm_test._lazy import lazy
from fastlmm_test._types import Floats, Ints
from fastlmm_test.fitting.equations import Equations
from fastlmm_test.fitting.symmetric import flat_directions
from fastlmm_test.fitting.working import WorkingModel

CANCELLATION = 1e4  # the most by which y'y may exceed y'Py before the residuals are formed
SCALE, CORRELATION = -1, -2


class Solution(Equations):
    """The equations with a response: beta, u, and the penalised sum of squares y'Py."""

    def __init__(self, model: WorkingModel, roots: list[Floats]) -> None:
        # With y after X in the border, the last row of R^-1 is (-beta, 1) / sqrt(y'Py). y'y is
        # doubled there, so that this pivot survives where y'Py cancels.
        self.model, yy, corner = model, model.yy, model.corner.copy()
        corner[-1, -1] += yy
        last = self._factorise(model.design, roots, model.z_border, corner)[-1]
        pivot = 1 / float(last[-1])
        self.beta, self.u = last[:-1] * -pivot, self._columns[:, -1] * pivot
        self.rss = pivot * pivot - yy
        if self.rss * CANCELLATION < yy:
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

    @property
    def correlation_squares(self) -> Floats:
        """y'P V_j P y for each parameter of the residuals' correlation."""
        return self._correlation_changes[0]

    @lazy
    def products_of_changes(self) -> Floats:
        """y'P V_E P V_F P y, for V itself, each packed U, and any parameters of the correlation.

        Over 2 s2 it is the average information, with log s2 first (Gilmour, Thompson and Cullis
        1995). No further trace is needed.
        """
        vectors, (squares, rows) = self.changes(self.u), self._correlation_changes
        first, count = np.empty(1 + vectors.shape[1] + len(rows)), 1 + vectors.shape[1]
        first[0], first[1:count], first[count:] = self.rss, self.weighed_u.dot(vectors), squares
        matrix = np.empty((len(first), len(first)))
        matrix[0] = matrix[:, 0] = first
        matrix[1:, 1:] = self.products(vectors, rows)
        return matrix

    def information(self, directions: list[Floats], s2: float) -> Floats:
        """The average information for log s2, each term's directions E, and any correlation."""
        others = np.eye(len(self.correlation_squares))
        axes = flat_directions([np.eye(1), flat_directions(directions) @ self.chart.T, others])
        matrix = axes @ self.products_of_changes @ axes.T
        return (matrix + matrix.T) / (4 * s2)

    def owners(self, directions: list[Floats]) -> Ints:
        """For each row of `information`, its term, or SCALE, or CORRELATION."""
        counts = [1, *map(len, directions), len(self.correlation_squares)]
        return np.repeat([SCALE, *range(len(directions)), CORRELATION], counts)

    @lazy
    def _correlation_changes(self) -> tuple[Floats, list[Floats]]:
        """y'P V_j P y and V_j P y."""
        correlation = self.design.correlation
        if correlation is None:
            return np.empty(0), []
        residuals = self.residuals()
        weighed = [-(change @ residuals) for change in correlation.changes]
        return weighed @ residuals, list(map(correlation.covariance_times, weighed))
