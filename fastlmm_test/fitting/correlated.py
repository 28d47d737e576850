"""A Gaussian fit with correlated residuals.

W takes the place of the weights, and log|R| joins log|V|. A parameter of R changes the
covariance by V_j = -W^-1 dW W^-1, so the gradient and the average information keep their form.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from fastlmm_test._types import Floats
from fastlmm_test.design.correlation import Layout
from fastlmm_test.fitting import gaussian
from fastlmm_test.fitting.estimate import Estimate, Settings
from fastlmm_test.fitting.identify import entangled_terms, term_spans
from fastlmm_test.fitting.optimiser import minimise
from fastlmm_test.fitting.quadratic import Parameters
from fastlmm_test.fitting.working import WorkingModel


class Deviance(gaussian.Deviance):
    """At the terms' covariances, and then the parameters of R."""

    def __init__(
        self, plain: WorkingModel, layout: Layout, settings: Settings, parameters: Parameters
    ) -> None:
        self.plain, self.layout, self.settings = plain, layout, settings
        model = plain.correlated(layout.at(parameters[-1]))
        super().__init__(model, settings.restricted, parameters[:-1], settings.dispersion)
        self.parameters, self.bounded = parameters, parameters[-1].ndim == 2

    def moved(self, parameters: Parameters, s2: float | None = None) -> "Deviance":
        settings = replace(self.settings, dispersion=s2 or self.held)
        return Deviance(self.plain, self.layout, settings, parameters)

    @cached_property
    def gradients(self) -> Parameters:
        solution = self.solution
        slope = solution.correlation_traces(restricted=self.restricted)
        slope -= solution.correlation_squares / self.s2
        terms = [expected - observed for expected, observed in super().moments()]
        return [*terms, slope.reshape(self.parameters[-1].shape)]

    def moments(self) -> list[tuple[Floats, Floats]]:
        return super().moments() + [(np.eye(1), np.eye(1))] * self.bounded

    def curvature(self, directions: list[Floats]) -> Floats:
        terms = directions[: len(self.parameters) - 1]
        return self.profiled(2 * self.solution.information(terms, self.s2))


def estimate(plain: WorkingModel, layout: Layout, settings: Settings) -> Estimate:
    """`plain` is the model with independent residuals."""
    fits = [_estimate(plain, half, settings) for half in (layout, layout.mirror) if half]
    return max(fits, key=lambda fit: fit.log_likelihood)


def _estimate(plain: WorkingModel, layout: Layout, settings: Settings) -> Estimate:
    spans, free = term_spans(plain.design, settings)
    start = gaussian.start(plain, free)
    residuals = gaussian.Deviance(plain, True, start).solution.residuals()
    residuals *= np.sqrt(plain.design.weights)
    point = Deviance(plain, layout, settings, [*start, layout.start(residuals / _rms(residuals))])
    entangled = entangled_terms(point.solution, spans, with_residual=point.held is None)
    free = free + [np.eye(1)] * point.bounded
    optimum = minimise(point, free, settings.max_iterations)
    found = gaussian.concluded(optimum, spans, free)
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
    return replace(found, entangled=entangled)


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))
