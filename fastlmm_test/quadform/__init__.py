"""Weighted sums of chi-squares."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastlmm_test.quadform._auto import evaluate_each
from fastlmm_test.quadform._terms import TERM, UPPER

__all__ = ["logsf", "sf"]


def logsf(
    x: ArrayLike,
    weights: ArrayLike,
    df: ArrayLike = 1,
    noncentrality: ArrayLike = 0,
    method: str = "auto",
    *,
    sigma: float = 0.0,
    denominator_df: float = np.inf,
    tol: float = 1e-8,
) -> Any:
    """ln Pr(Q / (chisq_kappa / kappa) > x), with kappa = `denominator_df`."""
    terms = np.empty(np.size(weights), TERM)
    terms["weight"], terms["df"], terms["noncentrality"] = weights, df, noncentrality
    points = np.array(x, dtype=float)
    value, error = evaluate_each(
        UPPER, points.ravel(), terms, float(sigma), float(denominator_df), tol
    )
    if not np.all(error <= tol * np.maximum(1.0, np.abs(value))):
        raise ValueError(f"method {method!r} cannot reach tol={tol:g}")
    return value.reshape(points.shape)[()]


def sf(*args: Any, **options: Any) -> Any:
    """The exponential of `logsf`."""
    return np.exp(logsf(*args, **options))
