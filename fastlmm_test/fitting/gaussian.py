"""REML and ML for a Gaussian response, with s2 profiled out.

In the notation of `solution`, with nu = n - p for REML and n for ML,

    deviance = log|V| + log|X'V^-1 X| + nu (1 + log(2 pi y'Py / nu)),

where ML has no second term (Bates, Maechler, Bolker and Walker 2015, section 3.4). Along a change
E of one term's covariance its derivative is tr(P V_E) - y'P V_E P y / s2, with V^-1 for P in the
trace under ML.
"""

from functools import partial

import numpy as np
from numpy.linalg import LinAlgError

from fastlmm_test._types import Floats
from fastlmm_test.fitting.estimate import Estimate
from fastlmm_test.fitting.identify import entangled_terms, unconfounded_spans
from fastlmm_test.fitting.optimiser import minimise
from fastlmm_test.fitting.solution import CANCELLATION, Solution
from fastlmm_test.fitting.symmetric import square_root
from fastlmm_test.fitting.working import WorkingModel

LARGEST = 1e14  # an entry of H beyond this leaves no digits for the identity in C


class Deviance:
    """The deviance and its derivatives at given relative covariances."""

    def __init__(self, model: WorkingModel, method: str, covariances: list[Floats]) -> None:
        self.solution = solution = Solution(model, list(map(square_root, covariances)))
        self.largest = float(solution.h[model.structure.system.diagonal].max(initial=0.0))
        if self.largest > LARGEST:
            raise LinAlgError("the residual variance is lost in rounding")
        self.restricted = method == "REML"
        self.nu = model.structure.n - self.restricted * model.structure.p
        self.s2 = solution.rss / self.nu
        self.deviance = self.at_scale(self.s2)
        cancelled = min(model.yy / solution.rss, CANCELLATION)
        self.noise = 4e-15 * (abs(self.deviance) + self.nu * cancelled + self.largest)

    def at_scale(self, s2: float) -> float:
        """The deviance at a given s2, less the constants that `log_likelihood` adds."""
        solution = self.solution
        determinants = solution.logdet_v + self.restricted * solution.logdet_x
        return determinants + self.nu * float(np.log(2 * np.pi * s2)) + solution.rss / s2

    def log_likelihood(self, s2: float) -> float:
        """By lme4's convention, for the user's own X and weights."""
        model = self.solution.model
        logdet_basis = np.log(np.abs(model.structure.fixed_basis.diagonal())).sum()
        constants = np.log(model.design.weights).sum() + 2 * self.restricted * logdet_basis
        return float(constants - self.at_scale(s2)) / 2

    def moments(self) -> list[tuple[Floats, Floats]]:
        traces = self.solution.traces(restricted=self.restricted)
        return [(t, q / self.s2) for t, q in zip(traces, self.solution.squares, strict=True)]

    def curvature(self, directions: list[Floats]) -> Floats:
        matrix = 2 * self.solution.information(directions, self.s2)
        return matrix[1:, 1:] - np.outer(matrix[0, 1:], matrix[0, 1:]) / matrix[0, 0]


def estimate(
    model: WorkingModel, method: str, max_iterations: int, start: list[Floats] | None = None
) -> Estimate:
    """Maximise the likelihood over the covariances."""
    spans = unconfounded_spans(model.design)
    # The unrestricted likelihood does depend on an effect that X absorbs, if others go with it.
    free = [np.eye(len(span)) if method == "ML" and span.size else span for span in spans]
    start = [f @ f.T @ psi @ f @ f.T for f, psi in zip(free, start or _start(model), strict=True)]
    evaluate = partial(Deviance, model, method)
    point = evaluate(start)
    entangled = entangled_terms(point.solution, spans)

    optimum = minimise(evaluate, start, point, free, max_iterations)
    point, failure = optimum.point, optimum.failure
    if failure and point.largest > 1e7:
        failure = "the residual variance tends to zero, so the random terms explain every row"
    return Estimate(
        solution=point.solution,
        covariances=optimum.covariances,
        s2=point.s2,
        log_likelihood=point.log_likelihood(point.s2),
        spans=spans,
        entangled=entangled,
        iterations=optimum.iterations,
        failure=failure,
    )


def hold(model: WorkingModel, method: str, covariances: list[Floats], s2: float) -> Estimate:
    """Take relative covariances and s2 as they were estimated elsewhere."""
    point = Deviance(model, method, covariances)
    spans = unconfounded_spans(model.design)
    return Estimate(point.solution, covariances, s2, point.log_likelihood(s2), spans)


def _start(model: WorkingModel) -> list[Floats]:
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
    residual = max(1 - sum(share.sum() for share in shares), 0.1)
    return [np.diag(share / residual) for share in shares]
