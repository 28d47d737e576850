"""The Gaussian deviance in absolute variances, with s2 as a parameter instead of profiled out."""

import numpy as np

from fastlmm_test._lazy import lazy
from fastlmm_test._types import Floats
from fastlmm_test.fitting.gaussian import Deviance
from fastlmm_test.fitting.working import Design

FLOOR = 1e-4  # what is left of s2, as a share of `unit`, when its parameter is zero


class Absolute:
    """At s2 as a 1 x 1 covariance; then each s2 Psi_k; then any correlation's parameters.

    The variances are in units of `unit`. Every variance that a user sees is linear in them.
    """

    near, scale_df = 1.0, np.inf

    def __init__(self, relative: Deviance, unit: float, parameters: Floats) -> None:
        self.unit, self.parameters, self.scale = unit, parameters, float(parameters[0]) + FLOOR
        self._terms, own = slice(relative.design.structure.n_flat), parameters[1:].copy()
        own[self._terms] /= self.scale
        self.relative = relative.moved(own, unit * self.scale)
        self.deviance, self.noise = self.relative.deviance, self.relative.noise

    @classmethod
    def of(cls, point: Deviance) -> "Absolute":
        return cls(point, point.s2, np.append(1 - FLOOR, point.parameters))

    @property
    def design(self) -> Design:
        return self.relative.design

    def moved(self, parameters: Floats) -> "Absolute":
        return Absolute(self.relative, self.unit, parameters)

    @lazy
    def gradient(self) -> Floats:
        point = self.relative
        return self._jacobian @ np.append(point.nu - point.solution.rss / point.s2, point.gradient)

    @property
    def moments(self) -> tuple[Floats, Floats]:
        expected, observed = self.relative.moments
        return np.append(1.0, expected), np.append(1.0, observed)

    def curvature(self, axes: Floats) -> Floats:
        solution, axes = self.relative.solution, axes @ self._jacobian
        axes = np.hstack([axes[:, :1], solution.charted(axes[:, 1:])])
        return axes @ solution.products_of_changes @ axes.T / self.relative.s2

    @lazy
    def _jacobian(self) -> Floats:
        """A row for each parameter: the changes of log s2 and of the relative parameters."""
        jacobian, count = np.eye(len(self.parameters)), 1 + self._terms.stop
        jacobian[0, 1:count] = -self.relative.parameters[self._terms]
        jacobian[:count] /= self.scale
        return jacobian
