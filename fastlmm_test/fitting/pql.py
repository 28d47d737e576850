"""Penalised quasi-likelihood (Breslow and Clayton 1993).

Fit the working linear model as if it were Gaussian, move to the mode at its variances, and repeat
until nothing changes. There is no likelihood at the end.
"""

from dataclasses import replace

import numpy as np
from numpy.linalg import LinAlgError

from fastlmm_test._types import Floats
from fastlmm_test.fitting import gaussian, laplace
from fastlmm_test.fitting.estimate import Estimate, Settings
from fastlmm_test.fitting.identify import entangled_terms, separating_columns, term_spans
from fastlmm_test.fitting.mode import Expansion, Model, find_mode
from fastlmm_test.fitting.optimiser import OUT_OF_ITERATIONS, minimise
from fastlmm_test.fitting.symmetric import flat, square_root

TOLERANCE = 1e-7  # on the change of any eta
SETBACKS = 3  # fits of the working model that may fail before the whole does


def estimate(model: Model, settings: Settings) -> Estimate:
    """The dispersion is the working model's s2, except for the negative binomial's own."""
    family, structure = model.family, model.design.structure
    own = family.has_dispersion and not family.has_scale
    s2 = 1.0 if own else settings.dispersion
    phi = (settings.dispersion or laplace.start_dispersion(model)) if own else 1.0
    spans, free = term_spans(model.design, settings)
    covariances, tilt = flat(laplace.start(model, free)), np.zeros(structure.p)
    expansion, point = Expansion.at(model, family.start(), phi), None
    relaxation, setbacks = _Relaxation(), 0

    failure: str | None = OUT_OF_ITERATIONS
    for iteration in range(settings.max_iterations + 1):
        try:
            roots = list(map(square_root, structure.split(covariances)))
            mode = find_mode(model, roots, phi, tilt, expansion)
            eta = mode.expansion.eta + mode.last_step
            working = model.working(eta, phi)
            point = gaussian.Deviance(working, settings.restricted, covariances, s2)
        except LinAlgError as error:
            if point is None:
                raise laplace.cannot_start(error) from error
            failure = "the variances grow without bound"
            break
        optimum = minimise(point, free, 50)
        if (setbacks := setbacks + bool(optimum.failure)) == SETBACKS:
            failure = "its working models have no clear optimum"
            break
        before = phi
        if own and settings.dispersion is None:
            phi = _pearson(model, eta, structure.n - structure.p - sum(point.solution.edf))
        unmoved = optimum.iterations == 0 or np.abs(eta - expansion.eta).max() < TOLERANCE
        if iteration and unmoved and abs(phi - before) <= TOLERANCE * phi:
            failure = optimum.failure
            break
        covariances = relaxation.step(covariances, optimum.point.parameters)
        expansion = mode.expansion

    assert point is not None
    solution = point.solution
    return replace(
        point.estimate(spans, free),
        dispersion=phi if own else point.s2,
        log_likelihood=np.nan,
        entangled=entangled_terms(solution, spans, with_residual=False),
        separating=separating_columns(model, solution.design),
        iterations=iteration,
        failure=failure,
    )


class _Relaxation:
    """Aitken's rule, which shortens the steps of an iteration that swings to and fro."""

    def __init__(self) -> None:
        self._length, self._last = 1.0, np.empty(0)

    def step(self, start: Floats, target: Floats) -> Floats:
        change = target - start
        if self._last.size and (difference := change - self._last).any():
            best = -self._length * (self._last @ difference) / (difference @ difference)
            self._length = max(best, 0.05) if 0 < best < 0.75 else 1.0
        self._last = change
        return target - (1 - self._length) * change


def _pearson(model: Model, eta: Floats, df: float) -> float:
    """The negative binomial's phi at which Pearson's statistic equals its degrees of freedom."""
    from scipy.optimize import brentq  # slow to import

    family = model.family
    squares = (family.y / family.mean(eta) - 1) ** 2

    def excess(phi: float) -> float:
        return float(family.expected_weights(eta, phi) @ squares - df)

    return brentq(excess, 0.0, 2 * family.w @ squares / df) if excess(0.0) > 0 else 0.0
