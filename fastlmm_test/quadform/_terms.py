"""The terms of Q = sum_j w_j chisq(h_j, delta_j) + sigma Z, and what all kernels say about them."""

import math
from typing import Any

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from fastlmm_test._jit import inner, kernel_with

TERM = np.dtype((np.record, [("weight", "f8"), ("df", "f8"), ("noncentrality", "f8")]))
Terms = NDArray[Any]

# What a method is asked for. It answers with an Estimate.
UPPER, LOWER, DENSITY = 1, -1, 0
Estimate = tuple[float, float]
"""A logarithm and an estimate of its absolute error, which is infinite after a failure."""
FAILURE = (math.nan, math.inf)

EPSILON = 2.0**-52

# Numba compiles a kernel again inside each of its callers, so thin layers are merged instead.
inlined = kernel_with(inline="always")


@inner
def survey(terms: Terms, sigma: float, kappa: float) -> tuple[float, float, float]:
    """The least and the greatest of zero and the weights, and the degrees of freedom of Q.

    The last is NaN if the arguments are not those of a law.
    """
    least = greatest = df = 0.0
    is_valid = (sigma >= 0.0) & (sigma < math.inf) & (kappa > 0.0)
    for term in terms:
        w, h, delta = term.weight, term.df, term.noncentrality
        least = w if w < least else least
        greatest = w if w > greatest else greatest
        df += h if w != 0.0 else 0.0
        is_valid &= (abs(w) < math.inf) & (h > 0.0) & (delta >= 0.0) & (h + delta < math.inf)
    return least, greatest, df if is_valid and df + sigma > 0.0 else math.nan


@inner
def standardise(
    kind: int, x: float, terms: Terms, sigma: float, kappa: float, out: Terms
) -> tuple[int, float, float, float]:
    """Restate the question for weights of at most 1, none zero, and no denominator.

    With V = chisq_kappa / kappa, Pr(Q / V > x) = Pr(Q - x V > 0): one more term. The density is
    E[V f_Q(x V)], which is that of Q - x chisq_(kappa + 2) / kappa at zero.

    Returns the number of terms written to `out`, the new x and sigma, and what to add to the
    logarithm of the answer. If no terms are needed the number is -1, and that is the whole answer:
    a limit at the end of the support, or NaN for input that is invalid or too extreme.
    """
    least, greatest, df = survey(terms, sigma, kappa)
    is_spike = (kind == DENSITY) & (x == 0.0) & (sigma == 0.0) & (df <= 2.0)
    if math.isnan(df) | math.isnan(x) | is_spike:
        return -1, x, sigma, math.nan
    is_above = (x == math.inf) | ((sigma == 0.0) & (greatest == 0.0) & (x >= 0.0))
    is_below = (x == -math.inf) | ((sigma == 0.0) & (least == 0.0) & (x <= 0.0))
    if is_above | is_below:
        return -1, x, sigma, 0.0 if kind == (UPPER if is_below else LOWER) else -math.inf

    scale = max(max(greatest, -least), sigma)
    count = 0
    for term in terms:
        new = out[count]
        new.weight, new.df, new.noncentrality = term.weight / scale, term.df, term.noncentrality
        count += new.weight != 0.0
    point = size = x / scale
    if x != 0.0 and kappa < 1e100 * (1.0 + abs(point)):
        point, size = 0.0, point / kappa
        new = out[count]
        new.weight, new.df, new.noncentrality = -size, kappa + 2.0 * (kind == DENSITY), 0.0
        count += 1
    if x != 0.0 and not 1e-280 < abs(size) < 1e280:
        return -1, x, sigma, math.nan
    return count, point, sigma / scale, -math.log(scale) if kind == DENSITY else 0.0


@inner
def moments(terms: Terms, sigma: float) -> tuple[float, float]:
    """The mean and the variance of Q."""
    mean, variance = 0.0, sigma * sigma
    for term in terms:
        w, h, delta = term.weight, term.df, term.noncentrality
        mean += w * (h + delta)
        variance += 2.0 * w * w * (h + 2.0 * delta)
    return mean, variance


@register_jitable
def complement(value: float, error: float) -> Estimate:
    """The estimate of ln(1 - p) that follows from one of ln p."""
    if not value + 2.0 * error < 0.0:
        return FAILURE
    odds = math.exp(value) / -math.expm1(value)
    return -math.log1p(odds), math.exp(value + error) * error / -math.expm1(value + error)


@register_jitable
def is_accurate(value: Any, error: Any, tol: float) -> Any:
    """Whether an estimate, or each of an array of them, meets the tolerance."""
    return (error <= tol) | ((error <= tol * abs(value)) & (error < math.inf))
