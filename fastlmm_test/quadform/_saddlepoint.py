"""Tails and densities to relative accuracy, by inversion through a saddlepoint.

For any c > 0 at which K is finite,

    Pr(Q > x) = 1/(2 pi i) int exp(K(t) - t x) dt / t,    from c - i inf to c + i inf,

and without 1/t the integral is the density. With c the minimum of K(t) - t x - log t, the factor
exp(K(c) - c x) holds the whole smallness of the tail and what remains is of order one (Rice 1980;
Helstrom 1983). This is an exact inversion, not the saddlepoint approximation.
"""

import math

import numpy as np

from fastlmm_test._jit import kernel
from fastlmm_test.quadform._path import descend
from fastlmm_test.quadform._terms import DENSITY, EPSILON, Estimate, Terms, weight_range

_LOG_LARGE_TAIL = math.log(0.9)
_FAINT_DF = 1e-4


@kernel
def saddlepoint(kind: int, x: float, terms: Terms, sigma: float, tol: float) -> Estimate:
    """The logarithm of a tail or of the density, for x inside the support. Overwrites `terms`."""
    mean = 0.0
    for term in terms:
        mean += term.weight * (term.df + term.noncentrality)
    # Integrate the smaller tail. It is the one away from the mean, unless Q is very skew.
    side = 1 if x >= mean else -1
    best = (math.nan, math.inf)
    for _ in range(2):
        value, error = _upper(kind == DENSITY, side * x, _mirrored(terms, side), sigma, tol)
        is_large = kind != DENSITY and value > _LOG_LARGE_TAIL
        if kind != DENSITY:
            value = min(value, 0.0)
        if kind == -side:
            odds = -math.exp(value) / math.expm1(value) if value < 0.0 else math.inf
            value, error = -math.log1p(odds), error * odds if odds > 0.0 or error > 1.0 else 0.0
        if error <= tol * max(1.0, abs(value)) and not is_large:
            return value, error
        if error < best[1]:
            best = (value, error)
        side = -side
    return best


@kernel
def _mirrored(terms: Terms, side: int) -> Terms:
    """A copy of the terms of side * Q."""
    copy = np.empty_like(terms)
    for j in range(len(terms)):
        copy[j] = terms[j]
        copy[j].weight *= side
    return copy


@kernel
def _upper(density: bool, x: float, terms: Terms, sigma: float, tol: float) -> Estimate:
    """The logarithm of the upper tail, or of the density by a path on that side.

    If the largest weights have almost no degrees of freedom, they hold the saddlepoint back while
    adding almost nothing to the integral, which then cancels. So take these faint terms out, find
    by expm1 the difference that they make, and go on with the others.
    """
    log_unit, total, total_error = -math.inf, 0.0, 0.0
    while True:
        least, greatest = weight_range(terms)
        n_faint = _move_faint_to_front(terms, greatest)
        if sigma == 0.0 and greatest == 0.0 and x >= 0.0:
            break
        if sigma == 0.0 and least == 0.0 and x <= 0.0:
            n_faint, log_size, piece, error = 0, (log_unit if density else 0.0), 1.0 - density, 0.0
        else:
            log_size, piece, error = _invert(density, x, terms, n_faint, greatest, sigma, tol)
        if log_size > log_unit:
            shrink = math.exp(log_unit - log_size)
            log_unit, total, total_error = log_size, total * shrink, total_error * shrink
        if log_size == -math.inf and total == 0.0:
            return -math.inf, 0.0
        total += piece * math.exp(log_size - log_unit)
        total_error += error * math.exp(log_size - log_unit)
        if n_faint == 0:
            break
        terms = terms[n_faint:]
    if not total > 0.0:
        return math.nan, math.inf
    return log_unit + math.log(total), total_error / total


@kernel
def _move_faint_to_front(terms: Terms, greatest: float) -> int:
    """Count the largest positive weights whose h + delta are all tiny and of like size."""
    size = 0.0
    for term in terms:
        if term.weight == greatest:
            size += term.df + term.noncentrality
    if greatest == 0.0 or size > _FAINT_DF:
        return 0
    limit, cut = min(1e3 * size, 1e-2 / len(terms)), 0.0
    for term in terms:
        if term.df + term.noncentrality > limit:
            cut = max(cut, term.weight)
    count = 0
    for j in range(len(terms)):
        if terms[j].weight > cut:
            front, term = terms[count], terms[j]
            front.weight, term.weight = term.weight, front.weight
            front.df, term.df = term.df, front.df
            front.noncentrality, term.noncentrality = term.noncentrality, front.noncentrality
            count += 1
    return count


@kernel
def _invert(
    density: bool, x: float, terms: Terms, n_faint: int, greatest: float, sigma: float, tol: float
) -> tuple[float, float, float]:
    """The inversion integral as (a, b, error of b), with the value exp(a) b.

    K(c + s) - K(c) is the generating function of another such sum, the tilted law, with weights
    w / d and noncentralities delta / d for d = 1 - 2 w c, and a mean sigma^2 c in the normal term.
    """
    v, width = _find_saddlepoint(x, terms, greatest, sigma)
    gap = 1.0 / (1.0 + 2.0 * greatest * v)
    c = v * gap
    # The first side of the path: the bulk of the peak, if no singularity is nearer.
    unit = min(4.0 * width, 2.0 * c, gap / greatest)
    tilted = np.empty_like(terms)
    cgf_faint = 0.0
    log_size = 0.5 * (sigma * c) ** 2 - c * x
    rounding = abs(c * x)
    for j, term in enumerate(terms):
        wc = term.weight * c
        d = gap + 2.0 * (greatest - term.weight) * c
        log_d = math.log1p(-2.0 * wc) if wc < 0.25 else math.log(d)
        cgf = term.noncentrality * (wc / d) - 0.5 * term.df * log_d
        if j < n_faint:
            cgf_faint += cgf
        else:
            log_size += cgf
        rounding += abs(cgf)
        tilted[j].weight = term.weight * (unit / d)
        tilted[j].df = term.df
        tilted[j].noncentrality = term.noncentrality / d
    log_size += math.log(unit / math.pi) - (0.0 if density else math.log(c))
    if log_size < -1e15 and width > 0.0:
        # The integral changes no more than the last few digits of the logarithm.
        return log_size, 1.0, 1e3 + EPSILON * rounding

    shift, pole = (x - sigma * (sigma * c)) * unit, 0.0 if density else unit / c
    aim = 0.01 * tol
    for _ in range(2):
        integral, error = descend(
            tilted[:n_faint], cgf_faint, tilted[n_faint:], sigma * unit, shift, pole, aim
        )
        if error <= 0.1 * tol * abs(integral) or error == math.inf:
            break
        aim = max(0.01 * aim * tol * abs(integral) / error, 0.1 * EPSILON)
    return log_size, integral, error + EPSILON * rounding * abs(integral)


@kernel
def _find_saddlepoint(x: float, terms: Terms, greatest: float, sigma: float) -> tuple[float, float]:
    """Solve K'(c) = x + 1/c. Returns v and the width of the peak, (K''(c) + 1/c^2)^(-1/2).

    With c = v / (1 + 2 v max w), v ranges over all positive numbers and 1 - 2 w c is found
    without cancellation. Gathering the equation's terms by sign gives two sides that are both
    close to powers of v, so Newton's method runs on their logarithms, inside a bracket.
    """
    low, high = 1e-305, 1e305
    v, stride = 0.25, 3.0
    for _ in range(200):
        gap = 1.0 / (1.0 + 2.0 * greatest * v)
        c = v * gap
        # The two sides times c gap, and their derivatives times (c gap)^2.
        up_slope, down_slope = (sigma * c * gap) ** 2, gap * gap
        up = (sigma * c) ** 2 * gap + max(-x, 0.0) * c * gap
        down = gap + max(x, 0.0) * c * gap
        for term in terms:
            inverse = 1.0 / (gap + 2.0 * (greatest - term.weight) * c)
            z = term.weight * c * (gap * inverse)
            first = z * (term.df + term.noncentrality * inverse)
            second = 2.0 * z * z * (term.df + 2.0 * term.noncentrality * inverse)
            if z > 0.0:
                up, up_slope = up + first, up_slope + second
            else:
                down, down_slope = down - first, down_slope + second
        root = math.sqrt(up_slope + down_slope)
        if abs(up - down) <= 0.1 * min(root, down) + 8.0 * EPSILON * down < math.inf:
            return v, c * gap / root
        low, high = (v, high) if up < down else (low, v)
        step = math.log(down / up) / (up_slope / up + down_slope / down)
        if not abs(step) < stride:
            step, stride = (stride if up < down else -stride), min(2.0 * stride, 200.0)
        v *= math.exp(step)
        if not low < v < high:
            v = math.sqrt(low) * math.sqrt(high)
    return math.nan, math.nan
