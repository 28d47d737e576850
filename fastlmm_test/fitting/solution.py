"""The working model solved at given variances, in the notation of `equations`."""

from functools import cached_property

import numpy as np
from numpy.linalg import LinAlgError

from fastlmm_test._types import Floats
from fastlmm_test.fitting.equations import Equations
from fastlmm_test.fitting.working import WorkingModel

CANCELLATION = 1e4  # the most by which y'y may exceed y'Py before the residuals are formed


class Solution(Equations):
    """The equations with a response: beta, u, and the penalised sum of squares y'Py."""

    def __init__(self, model: WorkingModel, roots: list[Floats]) -> None:
        super().__init__(model.design, roots)
        self.model = model
        right = self.times_root(model.zy)
        self.beta, self.u = self.solve(model.xy, right)
        self.rss = float(model.yy - model.xy @ self.beta - right @ self.u)
        if self.rss * CANCELLATION < model.yy:
            self.rss = float(self.design.weights @ self.residuals() ** 2 + self.u @ self.u)
        if not self.rss > 0:
            raise LinAlgError("the residual sum of squares is lost in rounding")

    def __reduce__(self) -> tuple[type, tuple[WorkingModel, list[Floats]]]:
        # A sparse factor cannot be pickled, and is quicker to compute than to send.
        return Solution, (self.model, self.roots)

    def with_root(self, k: int, root: Floats) -> "Solution":
        """The solution with L_k replaced and the other terms held."""
        return Solution(self.model, [*self.roots[:k], root, *self.roots[k + 1 :]])

    def residuals(self) -> Floats:
        return self.model.y - self.predictor(self.beta, self.u)

    @cached_property
    def squares(self) -> list[Floats]:
        """Q_k with y'P V_E P y = <Q_k, E>."""
        return [scores.T @ scores for scores in self.scores(self.u)]

    def information(self, directions: list[Floats], s2: float) -> Floats:
        """The average information for log s2, and then for each term's stack of directions E.

        Its entries are y'P V_E P V_F P y / (2 s2), with V itself for log s2 (Gilmour, Thompson
        and Cullis 1995). No further trace is needed.
        """
        vectors = self.changes(self.u, directions)
        matrix = np.empty((vectors.shape[1] + 1,) * 2)
        matrix[0] = matrix[:, 0] = [self.rss, *(self.u @ vectors)]
        matrix[1:, 1:] = self.products(vectors)
        return matrix / (2 * s2)
