"""Profile likelihood intervals for the covariance parameters, as a user knows them."""

import math
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from fastlmm_test.errors import InputError
from fastlmm_test.fitting import gaussian
from fastlmm_test.fitting.absolute import FLOOR, Absolute
from fastlmm_test.fitting.estimate import Estimate
from fastlmm_test.inference.profile import Correlation, Profile, Variance
from fastlmm_test.model import tables
from fastlmm_test.model.options import confidence
from fastlmm_test.model.state import Problem

COLUMNS = ["term", "group", "effect", "other", "parameter", "estimate", "lower", "upper"]


def variance_intervals(problem: Problem, estimate: Estimate, level: float) -> pd.DataFrame:
    z, surface = float(special.ndtri(confidence(level, least=0.001))), estimate.surface
    if estimate.failure or not surface.searched:
        reason = "did not converge" if estimate.failure else "holds its variances; refit it first"
        raise InputError(f"A profile starts from the optimum, but this fit {reason}.")
    optimum, free = surface.optimum(), surface.free
    unprofiled = isinstance(optimum, gaussian.Deviance) and optimum.held is None
    if isinstance(optimum, gaussian.Deviance) and unprofiled:
        optimum, free = Absolute.of(optimum), [np.eye(1), *free]
    profile, count = Profile(optimum, free, z), len(estimate.covariances)

    rows = [row for k in range(count) for row in _term(estimate, profile, k, k + unprofiled)]
    if unprofiled:
        limits = np.array(profile.limits(Variance(0, np.ones(1))))
        limits = estimate.s2 * (limits + FLOOR * (limits > 0))
        if problem.family:
            rows.append(("Residual", "Residual", "", "", "dispersion", estimate.s2, *limits))
        else:
            rows.append(("Residual", "Residual", "", "", "std_dev", estimate.s2**0.5, *limits**0.5))
    elif problem.family and len(free) > count:
        limits = np.array(profile.limits(Variance(count, np.ones(1))))
        rows.append(("Residual", "Residual", "", "", "dispersion", estimate.dispersion, *limits))
    return pd.DataFrame(rows, columns=COLUMNS)


def _term(estimate: Estimate, profile: Profile, k: int, part: int) -> list[tuple[Any, ...]]:
    """Its standard deviations, then its correlations. A confounded term has no limits."""
    term = estimate.structure.terms[k]
    label, basis = term.label, term.basis * math.sqrt(estimate.s2)
    known = estimate.spans[k].shape[1] == term.width
    limits = np.sqrt([profile.limits(Variance(part, b)) if known else [np.nan] * 2 for b in basis])
    values = np.sqrt(estimate.covariance(k).diagonal())
    rows: list[tuple[Any, ...]] = [
        (label.name, label.group, effect, "", "std_dev", value, *pair)
        for effect, value, pair in zip(label.effects, values, limits, strict=True)
    ]
    pairs = tables.correlations(estimate)
    estimates = pairs["correlation"][pairs["term"] == label.name]
    for (a, b), value in zip(combinations(range(term.width), 2), estimates, strict=True):
        # Beside a variance that may be zero, any correlation fits.
        least = limits[[a, b], 0].min()
        pair = (-1.0, 1.0) if least == 0 else (np.nan, np.nan)
        if least > 0:
            pair = profile.limits(Correlation(part, basis[[a, b]]))
        names = label.name, label.group, label.effects[a], label.effects[b]
        rows.append((*names, "correlation", value, *pair))
    return rows
