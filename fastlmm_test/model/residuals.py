"""Residuals from the fitted values, which include the predicted random effects."""

from typing import Any

import numpy as np
from scipy import special

from fastlmm_test._types import Floats
from fastlmm_test.errors import InputError, check_choice
from fastlmm_test.fitting.estimate import Estimate
from fastlmm_test.model.options import generator
from fastlmm_test.model.prediction import predict
from fastlmm_test.model.state import Problem

KINDS = ("response", "pearson", "deviance", "quantile")


def residuals(problem: Problem, estimate: Estimate, kind: str, seed: Any) -> Floats:
    check_choice("kind", kind, KINDS)
    eta, family = predict(problem, estimate, None, True, "link"), problem.family
    raw = problem.response - (family.mean(eta) if family else eta)
    if kind == "response":
        return raw
    if family is None:
        return _gaussian(estimate, raw, kind)

    # As in R, these two leave out a dispersion that multiplies the whole variance.
    phi = 1.0 if family.has_scale else estimate.dispersion
    if kind == "pearson":
        weights = np.maximum(family.expected_weights(eta, phi), 1e-300)
        return family.density(eta, phi).score / np.sqrt(weights)
    if kind == "deviance":
        return np.sign(raw) * np.sqrt(np.maximum(family.deviances(eta, phi), 0.0))
    if family.outside(quasi=False).any():
        raise InputError(f"Quantile residuals need a response that is {family.wanted}.")
    return _quantiles(*family.tails(eta, estimate.dispersion), generator(seed))


def _gaussian(estimate: Estimate, raw: Floats, kind: str) -> Floats:
    design = estimate.solution.design
    if kind != "quantile":
        return raw * np.sqrt(design.weights)
    if design.correlation:  # K^-1 = K'W
        return design.correlation.root(design.weigh(raw), True) / np.sqrt(estimate.s2)
    return raw * np.sqrt(design.weights / estimate.s2)


def _quantiles(tails: Floats, beyond: Floats, rng: np.random.Generator) -> Floats:
    """Of Dunn and Smyth (1996): a count takes a random place within its own probability.

    `tails` has Pr(Y <= y) and Pr(Y >= y), and `beyond` the same without equality. The smaller
    tail keeps the digits of an outlier.
    """
    share = rng.uniform(size=tails.shape[1])
    below, above = beyond + (tails - beyond) * [share, 1 - share]
    return np.where(below < above, 1, -1) * special.ndtri(np.minimum(below, above).clip(1e-300))
