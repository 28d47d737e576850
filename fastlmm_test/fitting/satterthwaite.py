"""Satterthwaite's degrees of freedom for the fixed effects (Giesbrecht and Burns 1985).

A coefficient's estimated variance v is taken as a multiple of a chi-square, so df = 2 / Var(log v).
With H the observed Hessian of the deviance and g the gradient of log v, both with s2 profiled out,

    1 / df = g'H^-1 g + 1 / nu,

where the last term is that of s2, and is absent if s2 is known. A variance that is estimated as
zero adds nothing.
"""

from typing import TYPE_CHECKING

import numpy as np
from numpy.linalg import LinAlgError

from fastlmm_test._types import Floats
from fastlmm_test.fitting.hessian import Coordinates

if TYPE_CHECKING:
    from fastlmm_test.fitting.gaussian import Deviance


def fixed_df(optimum: "Deviance", free: list[Floats]) -> Floats:
    """`free` has the span of each covariance among the parameters."""
    structure = optimum.design.structure

    def log_variances(parameters: Floats) -> tuple["Deviance", Floats]:
        point = optimum.moved(parameters)
        root = structure.fixed_basis @ point.solution.inverse_root.T
        return point, np.log(point.s2 * np.sum(root**2, axis=1))

    coordinates = Coordinates.of(optimum.parameters, free)
    rough = optimum.curvature(coordinates.directions()).diagonal()
    inverse_df = np.full(structure.p, (optimum.held is None) / optimum.nu)
    if structure.p and len(rough):
        try:
            inverse_df += _forms(*coordinates.derivatives(log_variances, rough))
        except LinAlgError:
            return np.full(structure.p, np.nan)
    with np.errstate(divide="ignore"):
        return 1 / inverse_df


def _forms(hessian: Floats, gradients: Floats) -> Floats:
    """g'H^-1 g for each row g, leaving out directions in which the deviance does not rise."""
    scales = np.maximum(np.abs(hessian.diagonal()), 1e-150) ** -0.5
    values, vectors = np.linalg.eigh(hessian * np.outer(scales, scales))
    rising = values > 1e-6
    return (gradients * scales @ vectors[:, rising]) ** 2 @ (1 / values[rising])
