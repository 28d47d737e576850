"""REML and ML for a Gaussian response, with s2 profiled out.

In the notation of `equations`, with nu = n - p for REML and n for ML,

    deviance = log|V| + log|X'V^-1 X| + nu (1 + log(2 pi y'Py / nu)),

where ML has no second term (Bates, Maechler, Bolker and Walker 2015, section 3.4). Along a change
E of one term's covariance its derivative is tr(P V_E) - y'P V_E P y / s2, with V^-1 for P in the
trace under ML.
"""

import math
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
from numpy.linalg import LinAlgError

from fastlmm_test._jit import in_place
from fastlmm_test._lazy import lazy
from fastlmm_test._types import Floats, Ints
from fastlmm_test.fitting.estimate import Estimate, Settings, Surface
from fastlmm_test.fitting.identify import entangled_terms, term_spans
from fastlmm_test.fitting.optimiser import Optimum, minimise
from fastlmm_test.fitting.satterthwaite import fixed_df
from fastlmm_test.fitting.solution import CANCELLATION, Solution
from fastlmm_test.fitting.symmetric import flat, square_root
from fastlmm_test.fitting.working import Design, WorkingModel

LARGEST = 1e14  # an entry of H beyond this leaves no digits for the identity in C

D = TypeVar("D", bound="Deviance")


class Deviance:
    """The deviance and its derivatives at given relative covariances, and at s2 if it is given."""

    near = 1.0

    def __init__(
        self, model: WorkingModel, restricted: bool, parameters: Floats, s2: float | None = None
    ) -> None:
        structure = model.structure
        self.parameters, self.restricted, self.held = parameters, restricted, s2
        self.covariances = structure.split(parameters)
        self.solution = solution = Solution(model, list(map(square_root, self.covariances)))
        self.largest = float(np.maximum.reduce(solution.h, initial=0.0))
        if self.largest > LARGEST:
            raise LinAlgError("the residual variance is lost in rounding")
        self.nu = nu = structure.n - restricted * structure.p
        self.scale_df = float(nu) if s2 is None else math.inf
        self.s2 = solution.rss / nu if s2 is None else s2
        determinants = solution.logdet_v + restricted * solution.logdet_x
        if model.design.correlation:
            determinants += model.design.correlation.logdet
        quadratic = solution.rss / self.s2
        self.deviance = determinants + nu * math.log(2 * math.pi * self.s2) + quadratic
        cancelled = min(model.yy / solution.rss, CANCELLATION)
        self.noise = 4e-15 * (abs(self.deviance) + quadratic * cancelled + self.largest)

    @property
    def design(self) -> Design:
        return self.solution.design

    def moved(self, parameters: Floats, s2: float | None = None) -> "Deviance":
        return Deviance(self.solution.model, self.restricted, parameters, s2 or self.held)

    @property
    def log_likelihood(self) -> float:
        """By lme4's convention, for the user's own X and weights."""
        design = self.solution.design
        volume = design.logdet_weights / 2 + self.restricted * design.structure.logdet_basis
        return float(volume - self.deviance / 2)

    @lazy
    def gradient(self) -> Floats:
        expected, observed = self.moments
        return expected - observed

    @lazy
    def moments(self) -> tuple[Floats, Floats]:
        return self._term_moments()

    def _term_moments(self) -> tuple[Floats, Floats]:
        solution = self.solution
        squares = solution.squares(solution.u, solution.u)
        return solution.traces(restricted=self.restricted), squares / self.s2

    def curvature(self, axes: Floats) -> Floats:
        products, axes = self.solution.products_of_changes, self.solution.charted(axes)
        matrix = axes.dot(products[1:, 1:]).dot(axes.T)
        if self.held is None:  # log s2, the first parameter, is profiled out
            squares = axes.dot(products[1:, :1])
            matrix -= squares.dot(squares.T) / self.solution.rss
        return matrix / self.s2

    def estimate(self, spans: list[Floats], free: list[Floats], **status: Any) -> Estimate:
        solution = self.solution
        return Estimate(
            solution=solution,
            covariances=self.covariances,
            coefficients=solution.beta + solution.model.shift,
            u=solution.u,
            s2=self.s2,
            scale_known=self.held is not None,
            dispersion=self.s2,
            log_likelihood=self.log_likelihood,
            spans=spans,
            surface=Surface(partial(self.moved, self.parameters), free, fixed_df),
            **status,
        )


def estimate(model: WorkingModel, settings: Settings) -> Estimate:
    """Maximise the likelihood over the covariances."""
    spans, free = term_spans(model.design, settings)
    point = Deviance(model, settings.restricted, start(model, free), settings.dispersion)
    entangled = entangled_terms(point.solution, spans, with_residual=point.held is None)
    optimum = minimise(point, free, settings.max_iterations)
    return concluded(optimum, spans, free, entangled)


def concluded(
    optimum: Optimum[D], spans: list[Floats], free: list[Floats], entangled: tuple[int, ...]
) -> Estimate:
    point, failure = optimum.point, optimum.failure
    if failure and point.largest > 1e7:
        failure = "the residual variance tends to zero, so the random terms explain every row"
    return point.estimate(
        spans, free, entangled=entangled, iterations=optimum.iterations, failure=failure
    )


def hold(model: WorkingModel, settings: Settings, covariances: list[Floats], s2: float) -> Estimate:
    """Take relative covariances and s2 as they were estimated elsewhere."""
    spans, free = term_spans(model.design, settings)
    point = Deviance(model, settings.restricted, flat(covariances), s2)
    profiled = partial(Deviance, model, settings.restricted, point.parameters)
    surface = Surface(profiled, free, fixed_df, searched=False)
    return replace(point.estimate(spans, free), scale_known=False, surface=surface)


def start(model: WorkingModel, free: list[Floats]) -> Floats:
    """Moment estimates that take each effect by itself, kept off the boundary.

    If an effect has the share h of the variance, a column z of it with g = z'z has
    E (z'y)^2 / g = (1 - h + g h) Var(y).
    """
    structure, n = model.structure, model.structure.n
    arrays = model.design.zz, structure.system.diagonal, model.z_border
    variance, shares = model.yy / (n - structure.p), []
    for term in structure.terms:
        shares.append(np.full(term.width, 0.3 / term.width))
        if not term.known:
            _shares(term.span.start, term.span.stop, *arrays, variance, n, shares[-1])
    residual = max(1 - sum(sum(share.tolist()) for share in shares), 0.1)
    parameters = np.zeros(structure.n_flat)
    for term, span, share in zip(structure.terms, free, shares, strict=True):
        parameters[term.part][:: term.width + 1] = share * (term.unit / residual)
        if span.shape[1] < term.width:
            within, psi = span @ span.T, parameters[term.part].reshape(term.width, -1)
            psi[:] = within @ psi @ within
    return parameters


@in_place
def _shares(
    start: int,
    stop: int,
    zz: Floats,
    diagonal: Ints,
    z_border: Floats,
    variance: float,
    n: int,
    out: Floats,
) -> None:
    levels = (stop - start) // len(out)
    for a in range(len(out)):
        excess = 0.0
        for j in range(start + a, stop, len(out)):
            size = zz[diagonal[j]]
            if size > 0:
                excess += z_border[j, -1] * z_border[j, -1] / size / variance - 1
        out[a] = min(max(excess / max(n - levels, 1), 0.1 * min(levels / n, 1.0)), 1.0)
