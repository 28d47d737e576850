"""A Gaussian fit with correlated residuals.

W takes the place of the weights, and log|R| joins log|V|. A parameter of R changes the
covariance by V_j = -W^-1 dW W^-1, so the gradient and the average information keep their form.
"""

from dataclasses import replace

import numpy as np

from fastlmm_test._lazy import lazy
from fastlmm_test._types import Floats
from fastlmm_test.design.correlation import Layout
from fastlmm_test.fitting import gaussian
from fastlmm_test.fitting.estimate import Estimate, Settings
from fastlmm_test.fitting.identify import entangled_terms, term_spans
from fastlmm_test.fitting.optimiser import minimise
from fastlmm_test.fitting.working import WorkingModel


class Deviance(gaussian.Deviance):
    """At the terms' covariances, and then the parameters of R."""

    def __init__(
        self,
        plain: WorkingModel,
        layout: Layout,
        settings: Settings,
        parameters: Floats,
        bounded: bool,
    ) -> None:
        self.plain, self.layout, self.settings, self.bounded = plain, layout, settings, bounded
        own = parameters[plain.structure.n_flat :]
        model = plain.correlated(layout.at(own.reshape(1, 1) if bounded else own))
        super().__init__(model, settings.restricted, parameters, settings.dispersion)
        self.scale_df = np.inf  # the moments do not cover the correlation

    def moved(self, parameters: Floats, s2: float | None = None) -> "Deviance":
        settings = replace(self.settings, dispersion=s2 or self.held)
        return Deviance(self.plain, self.layout, settings, parameters, self.bounded)

    @lazy
    def gradient(self) -> Floats:
        solution, (expected, observed) = self.solution, self.moments
        slope = solution.correlation_traces(restricted=self.restricted)
        slope -= solution.correlation_squares / self.s2
        return np.append((expected - observed)[: solution.structure.n_flat], slope)

    @lazy
    def moments(self) -> tuple[Floats, Floats]:
        expected, observed = (np.append(m, [1.0] * self.bounded) for m in self._term_moments())
        return expected, observed


def estimate(plain: WorkingModel, layout: Layout, settings: Settings) -> Estimate:
    """`plain` is the model with independent residuals."""
    fits = [_estimate(plain, half, settings) for half in (layout, layout.mirror) if half]
    return max(fits, key=lambda fit: fit.log_likelihood)


def _estimate(plain: WorkingModel, layout: Layout, settings: Settings) -> Estimate:
    spans, free = term_spans(plain.design, settings)
    start = gaussian.start(plain, free)
    residuals = gaussian.Deviance(plain, True, start).solution.residuals()
    residuals *= np.sqrt(plain.design.weights)
    own = layout.start(residuals / _rms(residuals))
    point = Deviance(plain, layout, settings, np.append(start, own), own.ndim == 2)
    entangled = entangled_terms(point.solution, spans, with_residual=point.held is None)
    free = free + [np.eye(1)] * point.bounded
    optimum = minimise(point, free, settings.max_iterations)
    found = gaussian.concluded(optimum, spans, free, entangled)
    fitted = found.solution.design.correlation
    if (
        found.failure
        and fitted
        and (fitted.precision.diagonal() / plain.design.weights).max() > 1e3
    ):
        failure = (
            "the residuals' correlation matrix tends to a singular one. Use a simpler structure"
        )
        found = replace(found, failure=failure)
    return found


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))
