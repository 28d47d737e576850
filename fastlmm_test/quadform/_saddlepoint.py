"""Tails and densities to relative accuracy, by inversion through a saddlepoint.

For any c > 0 at which K is finite,

    Pr(Q > x) = 1/(2 pi i) int exp(K(t) - t x) dt / t,    from c - i inf to c + i inf,

and without 1/t the integral is the density. With c the minimum of K(t) - t x - log t, the factor
exp(K(c) - c x) holds the whole smallness of the tail and what remains is of order one (Rice 1980;
Helstrom 1983). This is an exact inversion, not the saddlepoint approximation.
"""

import math

from fastlmm_test._jit import inner
from fastlmm_test.quadform._cgf import Block
from fastlmm_test.quadform._path import descend
from fastlmm_test.quadform._terms import (
    DENSITY,
    EPSILON,
    FAILURE,
    Estimate,
    Terms,
    complement,
    inlined,
    is_accurate,
)

_LOG_LARGE_TAIL = math.log(0.9)
_FAINT_DF = 1e-4


@inlined
def saddlepoint(
    kind: int,
    x: float,
    terms: Terms,
    sigma: float,
    mean: float,
    tol: float,
    tilted: Terms,
    block: Block,
) -> Estimate:
    """The logarithm of a tail or of the density, for x inside the support.

    `tilted` and `block` are space to work in.
    """
    # Integrate the smaller tail. It is the one away from the mean, unless Q is very skew.
    side = 1 if x >= mean else -1
    best_value, best_error = math.nan, math.inf
    for _ in range(2):
        value, error = _one_side(kind == DENSITY, side, x, terms, sigma, tol, tilted, block)
        is_large = (kind != DENSITY) & (value > _LOG_LARGE_TAIL)
        if kind == -side:
            value, error = complement(value, error)
        if error < best_error:
            best_value, best_error = value, error
        if is_accurate(value, error, tol) and not is_large:
            break
        side = -side
    return best_value, best_error


@inner
def _one_side(
    density: bool,
    side: int,
    x: float,
    terms: Terms,
    sigma: float,
    tol: float,
    tilted: Terms,
    block: Block,
) -> Estimate:
    """ln Pr(side Q > side x), or the logarithm of the density by a path on that side.

    If the largest weights have almost no degrees of freedom, they hold the saddlepoint back while
    adding almost nothing to the integral, which then cancels. So find by expm1 the difference that
    these faint terms make, take them out, and go on with the weights below that ceiling.
    """
    x *= side
    log_unit, total, total_error = -1e308, 0.0, 0.0
    ceiling = math.inf
    while True:
        least, greatest, cut = _weights_below(ceiling, side, terms)
        if (sigma == 0.0) & (greatest == 0.0) & (x >= 0.0):
            break
        if (sigma == 0.0) & (least == 0.0) & (x <= 0.0):
            log_size, piece, error = (log_unit, 0.0, 0.0) if density else (0.0, 1.0, 0.0)
            cut = greatest
        else:
            c, gap, width = _find_saddlepoint(x, side, terms, ceiling, greatest, sigma)
            # The first side of the path: the bulk of the peak, if no singularity is nearer.
            unit = min(min(4.0 * width, 2.0 * c), gap / greatest)
            n_faint, n, cgf_faint, cgf, rounding = _tilt(
                side, terms, ceiling, cut, greatest, c, gap, unit, tilted
            )
            log_size = cgf + c * (0.5 * sigma * (sigma * c) - x)
            log_size += math.log((unit if density else unit / c) / math.pi)
            rounding = EPSILON * (rounding + abs(c * x))
            if log_size < -1e13 and ceiling < math.inf:
                break
            if not log_size > -1e13:
                # The integral would change no more than the last few digits of the logarithm.
                return log_size, 1e3 + rounding
            shift, pole = (x - sigma * (sigma * c)) * unit, 0.0 if density else unit / c
            faint, others = tilted[:n_faint], tilted[n_faint:n]
            piece, error, aim = 0.0, math.inf, 0.01 * tol
            for _ in range(2):
                piece, error = descend(
                    faint, cgf_faint, others, sigma * unit, shift, pole, aim, block
                )
                if not 0.3 * tol * abs(piece) < error < math.inf:
                    break
                aim = max(0.01 * aim * tol * abs(piece) / error, 0.1 * EPSILON)
            error += rounding * abs(piece)

        larger = max(log_size, log_unit)
        old, new = math.exp(log_unit - larger), math.exp(log_size - larger)
        total, total_error = old * total + new * piece, old * total_error + new * error
        log_unit = larger
        if cut == greatest:
            break
        ceiling = cut
    if not total > 2.0 * total_error:
        return FAILURE
    value = log_unit + math.log(total)
    return value if density else min(value, 0.0), total_error / total


@inner
def _weights_below(ceiling: float, side: int, terms: Terms) -> tuple[float, float, float]:
    """The least and the greatest of zero and the weights of side Q up to the ceiling, and a cut.

    The weights above the cut are faint: their h + delta are all tiny, and of like size.
    """
    least = greatest = size = 0.0
    for term in terms:
        w = side * term.weight
        least = w if w < least else least
        if greatest <= w <= ceiling:
            size = (size if w == greatest else 0.0) + term.df + term.noncentrality
            greatest = w
    if size > _FAINT_DF:
        return least, greatest, greatest
    limit, cut = min(1e3 * size, 1e-2 / len(terms)), 0.0
    for term in terms:
        w = side * term.weight
        if cut < w <= ceiling and term.df + term.noncentrality > limit:
            cut = w
    return least, greatest, cut


@inner
def _find_saddlepoint(
    x: float, side: int, terms: Terms, ceiling: float, greatest: float, sigma: float
) -> tuple[float, float, float]:
    """Solve K'(c) = x + 1/c. Returns c, the gap 1 - 2 c max w, and (K''(c) + 1/c^2)^(-1/2).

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
        normal = (sigma * c) * (sigma * c * gap)
        up, up_slope = normal + max(-x, 0.0) * c * gap, normal * gap
        down, down_slope = gap + max(x, 0.0) * c * gap, gap * gap
        for term in terms:
            w, h, delta = side * term.weight, term.df, term.noncentrality
            if w <= ceiling:
                inverse = 1.0 / (gap + 2.0 * (greatest - w) * c)
                z = w * c * (gap * inverse)
                first = z * (h + delta * inverse)
                second = 2.0 * z * (z * (h + 2.0 * delta * inverse))
                if z > 0.0:
                    up, up_slope = up + first, up_slope + second
                else:
                    down, down_slope = down - first, down_slope + second
        root = math.sqrt(up_slope + down_slope)
        if abs(up - down) <= 0.1 * min(root, down) + 8.0 * EPSILON * down < math.inf:
            return c, gap, c * gap / root
        low, high = (v, high) if up < down else (low, v)
        step = math.log(down / up) / (up_slope / up + down_slope / down)
        if not abs(step) < stride:
            step, stride = (stride if up < down else -stride), min(2.0 * stride, 200.0)
        v *= math.exp(step)
        if not low < v < high:
            v = math.sqrt(low) * math.sqrt(high)
    return math.nan, math.nan, math.nan


@inner
def _tilt(
    side: int,
    terms: Terms,
    ceiling: float,
    cut: float,
    greatest: float,
    c: float,
    gap: float,
    unit: float,
    tilted: Terms,
) -> tuple[int, int, float, float, float]:
    """Write the terms of K(c + unit s) - K(c), the faint ones first.

    With d = 1 - 2 w c they have weights unit w / d and noncentralities delta / d. Returns the
    number of faint terms and of all, K(c) for the faint and for the others, and its sum of moduli.
    """
    n = n_faint = 0
    cgf = cgf_faint = size = 0.0
    low, high = cut, ceiling
    for _ in range(2):
        n_faint, cgf_faint, cgf, carried = n, cgf, 0.0, 0.0
        for term in terms:
            w, h, delta = side * term.weight, term.df, term.noncentrality
            if low < w <= high:
                wc, d = w * c, gap + 2.0 * (greatest - w) * c
                log_d = math.log1p(-2.0 * wc) if wc < 0.25 else math.log(d)
                part = delta * (wc / d) - 0.5 * h * log_d
                size += abs(part)
                part -= carried  # Kahan's summation, for K(c) - c x cancels
                cgf, carried = cgf + part, ((cgf + part) - cgf) - part
                term = tilted[n]
                term.weight, term.df, term.noncentrality = w * (unit / d), h, delta / d
                n += 1
        low, high = -math.inf, cut
    return n_faint, n, cgf_faint, cgf, size
