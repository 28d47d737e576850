"""What every exact method needs first: a unit scale, the denominator, the ends of the support."""

import math

import numpy as np

from fastlmm_test._jit import kernel
from fastlmm_test._types import Floats
from fastlmm_test.quadform._saddlepoint import saddlepoint
from fastlmm_test.quadform._terms import DENSITY, TERM, UPPER, Estimate, Terms, weight_range


@kernel
def evaluate(kind: int, x: float, terms: Terms, sigma: float, kappa: float, tol: float) -> Estimate:
    least, greatest = weight_range(terms)
    above = x == math.inf or (sigma == 0.0 and greatest == 0.0 and x >= 0.0)
    below = x == -math.inf or (sigma == 0.0 and least == 0.0 and x <= 0.0)
    if above or below:
        return (0.0 if kind != DENSITY and below == (kind == UPPER) else -math.inf), 0.0
    scale = max(greatest, -least, sigma)
    scaled = np.empty(len(terms) + 1, TERM)
    n = 0
    for term in terms:
        scaled[n] = term
        scaled[n].weight /= scale
        n += scaled[n].weight != 0.0
    x /= scale
    if kappa < math.inf and x != 0.0:
        scaled[n].weight = -x / kappa
        scaled[n].df = kappa + 2.0 * (kind == DENSITY)
        scaled[n].noncentrality = 0.0
        x, n = 0.0, n + 1
    value, error = saddlepoint(kind, x, scaled[:n], sigma / scale, tol)
    return value - (math.log(scale) if kind == DENSITY else 0.0), error


@kernel
def evaluate_each(
    kind: int, x: Floats, terms: Terms, sigma: float, kappa: float, tol: float
) -> Floats:
    out = np.empty((2, len(x)))
    for i in range(len(x)):
        out[0, i], out[1, i] = evaluate(kind, x[i], terms, sigma, kappa, tol)
    return out
