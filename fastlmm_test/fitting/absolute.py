"""The Gaussian deviance in absolute variances, with s2 as a parameter instead of profiled out."""

from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from fastlmm_test._types import Floats
from fastlmm_test.fitting.gaussian import Deviance
from fastlmm_test.fitting.quadratic import Parameters
from fastlmm_test.fitting.working import Design

FLOOR = 1e-4  # what is left of s2, as a share of `unit`, when its parameter is zero


class Absolute:
    """At s2 as a 1 x 1 covariance; then each s2 Psi_k; then any correlation's parameters.

    The variances are in units of `unit`. Every variance that a user sees is linear in them.
    """

    near = 1.0

    def __init__(self, relative: Deviance, unit: float, parameters: Parameters) -> None:
        self.unit, self.parameters = unit, parameters
        self.scale = parameters[0].item() + FLOOR
        self._count = count = len(relative.design.structure.terms)
        covariances = [part / self.scale for part in parameters[1 : 1 + count]]
        self.relative = relative.moved(covariances + parameters[1 + count :], unit * self.scale)
        self.deviance, self.noise = self.relative.deviance, self.relative.noise

    @classmethod
    def of(cls, point: Deviance) -> "Absolute":
        return cls(point, point.s2, [np.array([[1 - FLOOR]]), *point.parameters])

    @property
    def design(self) -> Design:
        return self.relative.design

    def moved(self, parameters: Parameters) -> "Absolute":
        return Absolute(self.relative, self.unit, parameters)

    @cached_property
    def gradients(self) -> Parameters:
        point, count = self.relative, self._count
        terms = point.gradients[:count]
        own = point.nu - point.solution.rss / point.s2 - sum(map(np.vdot, terms, point.parameters))
        return [g / self.scale for g in [np.array([[own]]), *terms]] + point.gradients[count:]

    def moments(self) -> list[tuple[Floats, Floats]]:
        return [(np.eye(1), np.eye(1)), *self.relative.moments()]

    def curvature(self, directions: list[Floats]) -> Floats:
        """Raising s2 alone lowers each Psi_k, so that joins its term's directions, as the last."""
        point, stacks = self.relative, directions[1 : 1 + self._count]
        pairs = zip(stacks, point.parameters, strict=False)
        extended = [np.concatenate([stack, -psi[None]]) for stack, psi in pairs]
        information = 2 * point.solution.information(extended, point.s2)
        own = np.cumsum([0, *map(len, extended)])
        others = np.eye(len(information) - 1 - own[-1])
        jacobian = block_diag(np.eye(1 + own[-1]) / self.scale, others)
        first = directions[0].item() * jacobian[own].sum(axis=0)
        jacobian = np.vstack([first, np.delete(jacobian, own, axis=0)])
        return jacobian @ information @ jacobian.T
