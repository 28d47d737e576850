"""The cumulant generating function of the chi-square terms, at a block of complex points:

    K(t) = sum_j [-h_j/2 log(1 - 2 w_j t) + delta_j w_j t / (1 - 2 w_j t)].

Inversion spends its time here. Rather than a logarithm and an arctangent for each term and point,
this takes one of each for the product of many factors 1 - 2 w t, in vector arithmetic.
"""

import math

import numpy as np

from fastlmm_test._jit import inner
from fastlmm_test.quadform._terms import Terms

SIZE = 16
BLOCK = np.dtype(
    (
        np.record,
        [
            *[(name, "f8", SIZE) for name in ("t_re", "t_im")],  # the points, by rising Im t
            *[(name, "f8", SIZE) for name in ("cgf_re", "cgf_im")],  # K at the points
            *[(name, "f8", SIZE) for name in ("re", "im", "turns")],  # the running product
            ("values", "c16", SIZE),  # for the caller's integrand
        ],
    )
)
Block = np.record

# A product is only good to a rounding error a factor, and its logarithm is multiplied by h.
_LARGEST_POOLED_DF = 16.0


@inner
def fill_cgf(terms: Terms, block: Block) -> None:
    """Set the block's K at its points, which must have Im t >= |Re t|.

    Terms with whole degrees of freedom share a product, and so do neighbours with equal ones. Each
    factor turns it by less than pi, clockwise if w > 0, so counting its passes over the negative
    real axis gives the branch of the logarithm.
    """
    t_re, t_im, cgf_re, cgf_im = block.t_re, block.t_im, block.cgf_re, block.cgf_im
    re, im, turns = block.re, block.im, block.turns
    for k in range(SIZE):
        cgf_re[k], cgf_im[k], re[k], im[k], turns[k] = 0.0, 0.0, 1.0, 0.0, 0.0
    reach = 1.5 * t_im[SIZE - 1]
    power, bound = 0.0, 1.0  # the bound is on the modulus of the product and of its reciprocal
    for term in terms:
        a, df = 2.0 * term.weight, term.df
        if term.noncentrality > 0.0:
            _add_noncentral(a, term.noncentrality, block)
        if df > _LARGEST_POOLED_DF:
            _add_central(a, df, block)
            continue
        repeats, share = (int(df), 1.0) if df == int(df) else (1, df)
        growth, way = 1.5 + abs(a) * reach, -1.0 if a > 0.0 else 1.0
        for _ in range(repeats):
            if share != power or bound * growth > 1e300:
                _add_product(power, block)
                power, bound = share, 1.0
            bound *= growth
            for k in range(SIZE):
                factor_re, factor_im = 1.0 - a * t_re[k], -a * t_im[k]
                new_im = re[k] * factor_im + im[k] * factor_re
                crossing = (1.0 if new_im < 0.0 else 0.0) - (1.0 if im[k] < 0.0 else 0.0)
                turns[k] += way if crossing == way else 0.0
                re[k], im[k] = re[k] * factor_re - im[k] * factor_im, new_im
    _add_product(power, block)


@inner
def decay(terms: Terms, u: float) -> float:
    """The nu of |exp K(i u)| ~ u^-nu, without the noncentral part. It rises with u."""
    nu = 0.0
    for term in terms:
        z = term.weight * u
        nu += 0.5 * term.df / (1.0 + 0.25 / (z * z))
    return nu


@inner
def _add_product(df: float, block: Block) -> None:
    """Add -df/2 times the logarithm of the product, and start a new one."""
    cgf_re, cgf_im, re, im, turns = block.cgf_re, block.cgf_im, block.re, block.im, block.turns
    for k in range(SIZE if df > 0.0 else 0):
        cgf_re[k] -= 0.5 * df * _log_modulus(re[k], im[k])
        cgf_im[k] -= 0.5 * df * (math.atan2(im[k] + 0.0, re[k]) + 2.0 * math.pi * turns[k])
        re[k], im[k], turns[k] = 1.0, 0.0, 0.0


@inner
def _add_central(a: float, df: float, block: Block) -> None:
    """Add -df/2 log(1 - a t), to relative accuracy."""
    for k in range(SIZE):
        re, im = -a * block.t_re[k], -a * block.t_im[k]
        if abs(im) < 1.0:
            log_modulus = 0.5 * math.log1p(re * (2.0 + re) + im * im)
        else:
            log_modulus = _log_modulus(1.0 + re, im)
        block.cgf_re[k] -= 0.5 * df * log_modulus
        block.cgf_im[k] -= 0.5 * df * math.atan2(im, 1.0 + re)


@inner
def _add_noncentral(a: float, noncentrality: float, block: Block) -> None:
    """Add noncentrality/2 a t / (1 - a t)."""
    for k in range(SIZE):
        re, im = a * block.t_re[k], a * block.t_im[k]
        re, im = (0.0, 1e100) if abs(im) > 1e100 else (re, im)
        scale = 0.5 * noncentrality / ((1.0 - re) * (1.0 - re) + im * im)
        block.cgf_re[k] += scale * (re * (1.0 - re) - im * im)
        block.cgf_im[k] += scale * im


@inner
def _log_modulus(re: float, im: float) -> float:
    square = re * re + im * im
    return 0.5 * math.log(square) if 1e-300 < square < 1e300 else math.log(math.hypot(re, im))
