"""Information criteria for the population, with the equations of Hafidi and Azzaoui (2012)."""

from collections.abc import Callable

import numpy as np
from scipy.special import digamma

from fastlmm_test.fitting.estimate import Estimate


def _inflation(n: int, d: int) -> float:
    return 1 / (n - d - 1) if n > d + 1 else np.inf


# What each adds to -2 log-likelihood, for n rows and d parameters. The paper has d = p + 1.
PENALTIES: dict[str, Callable[[int, int], float]] = {
    "AIC": lambda n, d: 2.0 * d,
    "AICc": lambda n, d: 2 * n * d * _inflation(n, d),  # equation 18
    "BIC": lambda n, d: d * np.log(n),
    "KIC": lambda n, d: 3.0 * d,  # equation 7
    "KICc": lambda n, d: d * (3 * n - d - 1) * _inflation(n, d),  # equation 8
}


def ric(estimate: Estimate) -> float:
    """Equation 33, from a REML fit, with the n - p of equation 26 in its first term."""
    solution, n, p = estimate.solution, estimate.structure.n, estimate.structure.p
    logdet = solution.logdet_v - solution.design.logdet
    spread = (n - p) * np.log(estimate.s2) + logdet
    return float(spread + p * np.log(n) + (n - p) ** 2 * _inflation(n, p + 1))


def ric_sd(estimate: Estimate) -> float:
    """Equation 26. It exceeds RIC by nearly 1, whatever the model."""
    half = (estimate.structure.n - estimate.structure.p) / 2
    return ric(estimate) + float(2 * half * (np.log(half) - digamma(half)))


def ric_sd_p(estimate: Estimate) -> float:
    """Equation 26 with the term p - p0 of equation 34, less the constant p0."""
    return ric_sd(estimate) + estimate.structure.p


RESTRICTED = {"RIC": ric, "RICsd": ric_sd, "RICsd_p": ric_sd_p}
