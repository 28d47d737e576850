"""The terms of Q = sum_j w_j chisq(h_j, delta_j) + sigma Z, and its generating function.

Every method starts from the cumulant generating function

    K(t) = sum_j [-h_j/2 log(1 - 2 w_j t) + delta_j w_j t / (1 - 2 w_j t)] + sigma^2 t^2 / 2.
"""

import math

import numpy as np
from numpy.typing import NDArray

from fastlmm_test._jit import kernel
from fastlmm_test._types import Floats

TERM = np.dtype((np.record, [("weight", "f8"), ("df", "f8"), ("noncentrality", "f8")]))
Terms = NDArray[np.record]
Complexes = NDArray[np.complex128]

# What a method is asked for. It answers with an Estimate.
UPPER, LOWER, DENSITY = 1, -1, 0
Estimate = tuple[float, float]
"""A logarithm and an estimate of its absolute error, which is infinite after a failure."""

EPSILON = 2.0**-52

# A product of factors 1 - 2 w t is only good to EPSILON, and its logarithm is multiplied by h.
_LARGEST_POOLED_DF = 16.0


@kernel
def weight_range(terms: Terms) -> tuple[float, float]:
    """The least and the greatest of zero and the weights."""
    least = greatest = 0.0
    for term in terms:
        least = term.weight if term.weight < least else least
        greatest = term.weight if term.weight > greatest else greatest
    return least, greatest


@kernel
def add_cgf(terms: Terms, t: Complexes, total: Complexes, work: Floats) -> None:
    """Add K(t), less its normal term, to `total`, at points t with Im t >= |Re t|.

    Neighbours with equal degrees of freedom share one logarithm, that of the product of their
    factors 1 - 2 w t. Each factor turns the product by less than pi, clockwise if w > 0, so
    counting its passes over the negative real axis gives the branch. `work` has shape (5, len(t)).
    """
    t_re, t_im, re, im, turns = work[0], work[1], work[2], work[3], work[4]
    for k in range(len(t)):
        t_re[k], t_im[k], re[k], im[k], turns[k] = t[k].real, t[k].imag, 1.0, 0.0, 0.0
    reach = 3.0 * t_im[-1]
    bound = 1.0  # on the modulus of the product and of its reciprocal
    for j in range(len(terms)):
        a, df = 2.0 * terms[j].weight, terms[j].df
        if terms[j].noncentrality > 0.0:
            for k in range(len(t)):
                total[k] += 0.5 * terms[j].noncentrality * (a * t[k] / (1.0 - a * t[k]))
        if df > _LARGEST_POOLED_DF:
            for k in range(len(t)):
                total[k] -= 0.5 * df * _log1p(-a * t[k])
            continue
        rising, falling = (0.0, 1.0) if a > 0.0 else (1.0, 0.0)
        for k in range(len(t)):
            factor_re, factor_im = 1.0 - a * t_re[k], -a * t_im[k]
            new_im = re[k] * factor_im + im[k] * factor_re
            was_below, is_below = im[k] < 0.0, new_im < 0.0
            turns[k] += rising if is_below > was_below else 0.0
            turns[k] -= falling if is_below < was_below else 0.0
            re[k], im[k] = re[k] * factor_re - im[k] * factor_im, new_im
        bound *= 1.5 + abs(a) * reach
        if (
            j + 1 == len(terms)
            or terms[j + 1].df != df
            or bound * (1.5 + abs(terms[j + 1].weight) * reach) > 1e300
        ):
            for k in range(len(t)):
                angle = math.atan2(im[k] + 0.0, re[k]) + 2.0 * math.pi * turns[k]
                total[k] -= 0.5 * df * complex(_log_modulus(re[k], im[k]), angle)
                re[k], im[k], turns[k] = 1.0, 0.0, 0.0
            bound = 1.0


@kernel
def _log_modulus(re: float, im: float) -> float:
    square = re * re + im * im
    return 0.5 * math.log(square) if 1e-300 < square < 1e300 else math.log(math.hypot(re, im))


@kernel
def _log1p(z: complex) -> complex:
    angle = math.atan2(z.imag, 1.0 + z.real)
    if abs(z.imag) > 1.0:
        return complex(_log_modulus(1.0 + z.real, z.imag), angle)
    return complex(0.5 * math.log1p(z.real * (2.0 + z.real) + z.imag * z.imag), angle)
