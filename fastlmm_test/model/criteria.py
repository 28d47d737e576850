"""Every information criterion of one model, each from the kind of fit that it needs."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from fastlmm_test.errors import InputError, check_choice
from fastlmm_test.fitting.estimate import Estimate
from fastlmm_test.inference import conditional
from fastlmm_test.inference.information import PENALTIES, RESTRICTED
from fastlmm_test.model.state import Problem

CONDITIONAL = {"cAIC": None, "cAIC_asymptotic": "asymptotic", "cAIC_estimated": "estimated"}
BY_ML = {"mAIC": "AIC", "mAICc": "AICc", "KIC": "KIC", "KICc": "KICc"}
AS_FITTED = ("AIC", "AICc", "BIC")
NAMES = (*AS_FITTED, *BY_ML, *RESTRICTED, *CONDITIONAL)
APPROXIMATE = "cAIC is approximate for this family"


class Approximate(float):
    """A number that says so when it is shown."""

    def __repr__(self) -> str:
        return f"{float(self)!r} (approximate)"


@dataclass(frozen=True)
class Criteria:
    """`estimates` holds the fits by method, and gains those that are needed."""

    problem: Problem
    estimates: dict[str, Estimate] = field(default_factory=dict)
    count_covariance: bool = True

    def method(self, name: str) -> str:
        return "ML" if name in BY_ML else "REML" if name in RESTRICTED else self.own_method

    @property
    def own_method(self) -> str:
        return self.problem.settings.method

    def estimate(self, method: str) -> Estimate:
        if self.problem.settings.quasi:
            raise InputError("A PQL fit has no likelihood. Refit it with method='ML'.")
        if method not in self.estimates:
            self.estimates[method] = self.problem.with_method(method).estimate()
        return self.estimates[method]

    def __getitem__(self, name: str) -> float:
        if name in CONDITIONAL:
            return self.caic(CONDITIONAL[name])
        if name in RESTRICTED:
            if not self._has_residual_variance:
                raise InputError(f"{name} is for Gaussian models whose sigma is estimated.")
            return RESTRICTED[name](self.estimate("REML"))
        estimate, problem = self.estimate(self.method(name)), self.problem
        d = problem.n_parameters
        if not self.count_covariance:
            d = estimate.structure.p + problem.estimates_dispersion
        penalty = PENALTIES[BY_ML.get(name, name)](estimate.structure.n, d)
        return float(penalty - 2 * estimate.log_likelihood)

    def series(self) -> pd.Series:
        """All but the costly `cAIC_estimated`, and those that do not apply."""
        names = [
            name for name in NAMES[:-1] if name not in RESTRICTED or self._has_residual_variance
        ]
        values = {name: float(self[name]) for name in names}
        notes = [self.own_method] + [APPROXIMATE] * bool(self.problem.family)
        notes += [f"the {m} fit did not converge" for m, e in self.estimates.items() if e.failure]
        return pd.Series(values, name="; ".join(notes))

    def caic(self, correction: str | None) -> float:
        problem, estimate = self.problem, self.estimate(self.own_method)
        if correction is not None:
            check_choice("correction", correction, ("finite", "asymptotic", "estimated", "stein"))
        df = estimate.edf + problem.estimates_dispersion
        if problem.family:
            if correction not in (None, "asymptotic"):
                raise InputError(
                    f"The correction {correction!r} is for Gaussian models. Use 'asymptotic'."
                )
            eta = problem.offset + estimate.solution.predictor(estimate.coefficients, estimate.u)
            with np.errstate(over="ignore"):
                value = problem.family.density(eta, estimate.dispersion).value
            return Approximate(2 * (df - value - problem.family.constant(estimate.dispersion)))

        restricted, n, p = problem.settings.restricted, estimate.structure.n, estimate.structure.p
        if correction in ("estimated", "stein"):
            as_caic4 = correction == "estimated"
            df += conditional.estimation_df(estimate, restricted=restricted, as_caic4=as_caic4)
        elif correction != "asymptotic" and problem.estimates_dispersion:
            df = conditional.finite_sample_df(estimate.edf, n, p, restricted=restricted)
        df += problem.n_correlations
        return 2 * (df - conditional.conditional_log_likelihood(estimate))

    @property
    def _has_residual_variance(self) -> bool:
        return self.problem.family is None and self.problem.estimates_dispersion
