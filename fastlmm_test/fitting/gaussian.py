"""REML and ML for a Gaussian response, with s2 profiled out.

In the notation of `equations`, with nu = n - p for REML and n for ML,

    deviance = log|V| + log|X'V^-1 X| + nu (1 + log(2 pi y'Py / nu)),

where ML has no second term (Bates, Maechler, Bolker and Walker 2015, section 3.4). Along a change
E of one term's covariance its derivative is tr(P V_E) - y'P V_E P y / s2, with V^-1 for P in the
trace under ML.
"""

from dataclasses import replace
from functools import cached_property, partial
from typing import TypeVar

import numpy as np
from numpy.linalg import LinAlgError

from fastlmm_test._types import Floats
from fastlmm_test.fitting.estimate import Estimate, Settings, Surface
from fastlmm_test.fitting.identify import entangled_terms, term_spans
from fastlmm_test.fitting.optimiser import Optimum, minimise
from fastlmm_test.fitting.satterthwaite import fixed_df
from fastlmm_test.fitting.solution import CANCELLATION, Solution
from fastlmm_test.fitting.symmetric import square_root
from fastlmm_test.fitting.working import Design, WorkingModel

LARGEST = 1e14  # an entry of H beyond this leaves no digits for the identity in C

D = TypeVar("D", bound="Deviance")


class Deviance:
    """The deviance and its derivatives at given relative covariances, and at s2 if it is given."""

    near = 1.0

    def __init__(
        self,
        model: WorkingModel,
        restricted: bool,
        covariances: list[Floats],
        s2: float | None = None,
    ) -> None:
        self.parameters, self.restricted, self.held = covariances, restricted, s2
        self.solution = solution = Solution(model, list(map(square_root, covariances)))
        self.largest = float(solution.h[model.structure.system.diagonal].max(initial=0.0))
        if self.largest > LARGEST:
            raise LinAlgError("the residual variance is lost in rounding")
        self.nu = nu = model.structure.n - restricted * model.structure.p
        self.s2 = solution.rss / nu if s2 is None else s2
        determinants = solution.logdet_v + restricted * solution.logdet_x
        if model.design.correlation:
            determinants += model.design.correlation.logdet
        quadratic = solution.rss / self.s2
        self.deviance = determinants + nu * float(np.log(2 * np.pi * self.s2)) + quadratic
        cancelled = min(model.yy / solution.rss, CANCELLATION)
        self.noise = 4e-15 * (abs(self.deviance) + quadratic * cancelled + self.largest)

    @property
    def design(self) -> Design:
        return self.solution.design

    def moved(self, parameters: list[Floats], s2: float | None = None) -> "Deviance":
        return Deviance(self.solution.model, self.restricted, parameters, s2 or self.held)

    @property
    def log_likelihood(self) -> float:
        """By lme4's convention, for the user's own X and weights."""
        design = self.solution.design
        volume = np.log(design.weights).sum() / 2 + self.restricted * design.structure.logdet_basis
        return float(volume - self.deviance / 2)

    @cached_property
    def gradients(self) -> list[Floats]:
        return [expected - observed for expected, observed in self.moments()]

    def moments(self) -> list[tuple[Floats, Floats]]:
        traces = self.solution.traces(restricted=self.restricted)
        return [(t, q / self.s2) for t, q in zip(traces, self.solution.squares, strict=True)]

    def curvature(self, directions: list[Floats]) -> Floats:
        return self.profiled(2 * self.solution.information(directions, self.s2))

    def profiled(self, matrix: Floats) -> Floats:
        """Take log s2, the first parameter, out of a Hessian."""
        if self.held is not None:
            return matrix[1:, 1:]
        return matrix[1:, 1:] - np.outer(matrix[0, 1:], matrix[0, 1:]) / matrix[0, 0]

    def estimate(self, spans: list[Floats], free: list[Floats]) -> Estimate:
        solution = self.solution
        return Estimate(
            solution=solution,
            covariances=self.parameters[: len(spans)],
            coefficients=solution.beta + solution.model.shift,
            u=solution.u,
            s2=self.s2,
            scale_known=self.held is not None,
            dispersion=self.s2,
            log_likelihood=self.log_likelihood,
            spans=spans,
            surface=Surface(partial(self.moved, self.parameters), free, fixed_df),
        )


def estimate(model: WorkingModel, settings: Settings) -> Estimate:
    """Maximise the likelihood over the covariances."""
    spans, free = term_spans(model.design, settings)
    point = Deviance(model, settings.restricted, start(model, free), settings.dispersion)
    entangled = entangled_terms(point.solution, spans, with_residual=point.held is None)
    optimum = minimise(point, free, settings.max_iterations)
    return replace(concluded(optimum, spans, free), entangled=entangled)


def concluded(optimum: Optimum[D], spans: list[Floats], free: list[Floats]) -> Estimate:
    point, failure = optimum.point, optimum.failure
    if failure and point.largest > 1e7:
        failure = "the residual variance tends to zero, so the random terms explain every row"
    return replace(point.estimate(spans, free), iterations=optimum.iterations, failure=failure)


def hold(model: WorkingModel, settings: Settings, covariances: list[Floats], s2: float) -> Estimate:
    """Take relative covariances and s2 as they were estimated elsewhere."""
    spans, free = term_spans(model.design, settings)
    point = Deviance(model, settings.restricted, covariances, s2)
    profiled = partial(Deviance, model, settings.restricted, covariances)
    surface = Surface(profiled, free, fixed_df, searched=False)
    return replace(point.estimate(spans, free), scale_known=False, surface=surface)


def start(model: WorkingModel, free: list[Floats]) -> list[Floats]:
    """Moment estimates that take each effect by itself, kept off the boundary.

    If an effect has the share h of the variance, a column z of it with g = z'z has
    E (z'y)^2 / g = (1 - h + g h) Var(y).
    """
    structure = model.structure
    sizes = model.design.zz[structure.system.diagonal]
    variance = model.yy / (structure.n - structure.p)
    excess = np.where(sizes > 0, model.zy**2 / np.maximum(sizes, 1e-300) / variance - 1, 0.0)
    shares = []
    for term in structure.terms:
        share = term.by_level(excess).sum(axis=0) / max(structure.n - term.n_levels, 1)
        shares.append(np.clip(share, 0.1 * min(term.n_levels / structure.n, 1), 1))
        if term.known:
            shares[-1] = np.full(term.width, 0.3 / term.width)
    residual = max(1 - sum(share.sum() for share in shares), 0.1)
    shares = [share * term.unit for share, term in zip(shares, structure.terms, strict=True)]
    return [f @ (f.T * share / residual) @ f @ f.T for f, share in zip(free, shares, strict=True)]
