"""The joint mode of beta and u in a generalised model, by Newton's method.

It minimises -log f(y | eta) + u'Qu / 2 + tilt' beta, with eta = offset + X beta + Z L u. Every
family is log-concave in eta, so there is one minimum, and halving a step always leads towards it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.linalg import LinAlgError

from fastlmm_test._types import Floats
from fastlmm_test.fitting.equations import Equations
from fastlmm_test.fitting.families import Density, Family
from fastlmm_test.fitting.working import Design, WorkingModel

TOLERANCE = 1e-6  # on the next change of any eta, which the deviance then allows for
RIDGE = 1e-10  # on beta; moves no estimate that exists, but stops one that runs off to infinity
SEPARATED = 300  # times the ridge: with no more information than this, an estimate is infinite
STEPS = 200
LEAP = 10.0  # the most by which one step may change eta


@dataclass(frozen=True)
class Model:
    """A response that is not Gaussian. `design` has the prior weights."""

    design: Design
    family: Family
    offset: Floats

    @cached_property
    def ridge(self) -> float:
        """Smaller where events are rare, and X'WX with them."""
        weights = self.family.expected_weights(self.family.start(), 1.0)
        return RIDGE * min(1.0, float(weights.sum() / self.family.w.sum()))

    def weighted(self, weights: Floats) -> Design:
        return Design.of(self.design.structure, weights, self.ridge)

    def working(self, eta: Floats, phi: float) -> WorkingModel:
        """The linear model for z = eta + g'(mu) (y - mu), with weights 1 / (g'(mu)^2 Var y)."""
        with np.errstate(over="ignore"):
            weights = np.maximum(self.family.expected_weights(eta, phi), 1e-100)
            response = eta - self.offset + self.family.density(eta, phi).score / weights
        return WorkingModel.of(self.weighted(weights), response)


@dataclass(frozen=True)
class Expansion:
    """The log-likelihood to second order about eta. The next search starts from it."""

    eta: Floats
    density: Density
    design: Design

    @classmethod
    def at(cls, model: Model, eta: Floats, phi: float) -> "Expansion":
        density = model.family.density(eta, phi)
        return cls(eta, density, model.weighted(density.weights))


@dataclass(frozen=True)
class Mode:
    """beta and u, after a last small step that `expansion` and `equations` have not followed."""

    beta: Floats
    u: Floats
    objective: float  # the minimum
    last_step: Floats  # of eta
    expansion: Expansion
    equations: Equations


def find_mode(
    model: Model, roots: list[Floats], phi: float, tilt: Floats, start: Expansion
) -> Mode:
    """Raises LinAlgError if rounding hides the mode."""
    structure = model.design.structure

    def at(beta: Floats, u: Floats) -> tuple[float, Floats, Density]:
        eta = model.offset + equations.predictor(beta, u)
        with np.errstate(all="ignore"):
            density = model.family.density(eta, phi)
        penalty = float(
            structure.precision_times(u) @ u / 2 + beta @ (tilt + model.ridge * beta / 2)
        )
        return penalty - density.value, eta, density

    # The old expansion at the new variances gives a start whose error is of second order.
    equations = Equations(start.design, roots)
    response = start.density.weights * (start.eta - model.offset) + start.density.score
    for_beta, for_u = equations.sums(response)
    beta, u = equations.solve(for_beta - tilt, for_u)
    objective, eta, density = at(beta, u)
    if not np.abs(eta - start.eta).max() < LEAP:
        cautious = (model.design.weights * (start.eta - model.offset)) @ structure.x
        if not objective < (other := at(cautious, 0 * u))[0]:
            beta, u, (objective, eta, density) = cautious, 0 * u, other
    if not np.isfinite(objective):
        raise LinAlgError("the likelihood overflows")

    for _ in range(STEPS):
        equations = Equations(model.weighted(density.weights), roots)
        for_beta, for_u = equations.sums(density.score)
        for_beta, for_u = for_beta - tilt - model.ridge * beta, for_u - structure.precision_times(u)
        beta_step, u_step = equations.solve(for_beta, for_u)
        step = equations.predictor(beta_step, u_step)
        size, gain = np.abs(step).max(), float(for_beta @ beta_step + for_u @ u_step) / 2
        if size < TOLERANCE or (gain < 1e-16 and size < 1e3 * TOLERANCE):
            expansion = Expansion(eta, density, equations.design)
            return Mode(beta + beta_step, u + u_step, objective - gain, step, expansion, equations)
        if not np.isfinite(size):
            break
        for length in min(1.0, max(LEAP, np.abs(eta).max()) / size) * 0.5 ** np.arange(60):
            trial = at(beta + length * beta_step, u + length * u_step)
            # A step this short gains for certain, though rounding may hide it.
            if trial[0] < objective or length * size < 1e-2:
                break
        beta, u, (objective, eta, density) = beta + length * beta_step, u + length * u_step, trial
    raise LinAlgError("the mode of the random effects was not found")
