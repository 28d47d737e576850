"""The inversion integral, along a path that leaves a saddlepoint by steepest descent.

For a law already tilted so that its saddlepoint is the origin, this finds

    Im int exp(K(s) + sigma^2 s^2 / 2 - s x) / (1 + pole s) ds

from 0 to infinity in the upper half plane. All singularities lie on the real axis, so any rising
path gives the same value. This one is a polygon: each side points downhill, but never flatter
than 45 degrees, which keeps it clear of the singularities. The integrand then decays with little
oscillation. No fixed contour does that for every law, because terms of either sign take over at
different scales. Each side gets a Gauss-Radau rule, whose last node is the next corner.
"""

import math

import numpy as np
from numpy.polynomial import legendre

from fastlmm_test._jit import inner
from fastlmm_test._types import Floats
from fastlmm_test.quadform._cgf import SIZE, Block, decay, fill_cgf
from fastlmm_test.quadform._terms import EPSILON, Terms


def _radau() -> tuple[Floats, Floats, Floats, Floats]:
    """Nodes on (0, 1], and rules for the Legendre coefficients of order 0 and the last two."""
    polynomial = legendre.Legendre.basis(SIZE) - legendre.Legendre.basis(SIZE - 1)
    roots: Floats = polynomial.roots().real.copy()
    roots -= polynomial(roots) / polynomial.deriv()(roots)
    rules = np.linalg.inv(legendre.legvander(roots, SIZE - 1))
    return (1.0 + roots) / 2.0, rules[0].copy(), rules[-2].copy(), rules[-1].copy()


_NODES, _RULE, _NEXT_TO_LAST, _LAST = _radau()
_DIAGONAL = math.sqrt(0.5)
_FAR = 1e20


@inner
def descend(
    faint: Terms,
    cgf_faint: float,
    terms: Terms,
    sigma: float,
    x: float,
    pole: float,
    aim: float,
    block: Block,
) -> tuple[float, float]:
    """The integral and its absolute error, aiming for the relative error `aim`.

    The unit of s is such that the first side is [0, i]. If there are `faint` terms, the integrand
    gets the further factor expm1(cgf_faint + K_faint(s)).
    """
    t_re, t_im, cgf_re, cgf_im = block.t_re, block.t_im, block.cgf_re, block.cgf_im
    values = block.values
    corner, side = 0j, 1j
    total = error = 0.0
    exponent = previous = factor = 0j
    for _ in range(min(1200, 70 + 1_000_000 // (1 + len(faint) + len(terms)))):
        for k in range(SIZE):
            t_re[k] = corner.real + _NODES[k] * side.real
            t_im[k] = corner.imag + _NODES[k] * side.imag
            values[k] = 1.0
        if len(faint):
            fill_cgf(faint, block)
            for k in range(SIZE):
                values[k] = _expm1(cgf_faint + cgf_re[k], cgf_im[k])
        factor = values[SIZE - 1]
        fill_cgf(terms, block)
        for k in range(SIZE):
            s = complex(t_re[k], t_im[k])
            previous = exponent
            exponent = complex(cgf_re[k], cgf_im[k]) + 0.5 * (sigma * s) * (sigma * s) - x * s
            values[k] *= _exp(exponent) * (side * _reciprocal(1.0 + pole * s))

        piece, piece_error, mass = _integrate(block)
        noise = EPSILON * mass * (4.0 + 0.5 * len(terms) + 4.0 * abs(x) * t_im[0])
        allowed = 4.0 * aim * (abs(total) if corner.imag > 0.0 else mass) + noise
        is_falling = abs(values[SIZE - 1]) <= 1e3 * abs(values[0]) + allowed
        if not (piece_error <= allowed and is_falling):
            side *= 0.5
            continue
        total += piece
        error += piece_error + noise
        corner += side

        left = abs(values[SIZE - 1]) * (abs(corner) / abs(side))
        if left <= aim * abs(total):
            # Without a pole the integrand can rest on a long, low plateau: a spike at zero. It is
            # harmless if a decay faster than 1 / s has set in before it can add up to much.
            stretch = 1.0 if pole > 0.0 else math.sqrt(aim * abs(total) / left)
            height = corner.imag * stretch
            is_over = (pole > 0.0) | (stretch > 1e100) | ((abs(x) + sigma) * height > 1.0)
            if is_over or decay(terms, height) > 1.25:
                return total, error + left * min(stretch, 1e100)
        if (x == 0.0) & (sigma == 0.0) & (corner.imag > _FAR):
            # The rest may be a power law: int_T^inf f = T f(T) / nu for f = C s^(-1 - nu).
            nu, nu_faint = _final_decay(terms, corner.imag), _final_decay(faint, corner.imag)
            if nu + nu_faint >= 0.0 and not 0.0 < pole * corner.imag < _FAR:
                nu, reach = (nu, complex(1.0 / pole)) if pole > 0.0 else (nu - 1.0, corner)
                rest = (factor - nu_faint / nu) * _exp(exponent) * reach * (1.0 / (nu + nu_faint))
                size = abs(rest.imag) if pole > 0.0 else abs(rest) * (1.0 + 1.0 / abs(nu))
                return total + rest.imag, error + 64.0 * EPSILON * size
        if corner.imag > 1e305:
            break

        # Go downhill, as far as one rule can resolve both the decay and the singularities.
        slope = (exponent - previous) * _reciprocal(side) * (1.0 / (1.0 - _NODES[SIZE - 2]))
        slope -= pole * _reciprocal(1.0 + pole * corner)
        steepness = abs(slope)
        side = complex(-slope.real / steepness, slope.imag / steepness)
        if not side.imag > _DIAGONAL:
            side = complex(math.copysign(_DIAGONAL, side.real), _DIAGONAL)
        side *= min(2.4 * abs(corner), 17.0 / steepness)
    return total, math.inf


@inner
def _integrate(block: Block) -> tuple[float, float, float]:
    """The imaginary part of the integral over a side, its error, and the integral of the modulus.

    The rule is exact to twice the degree of the last Legendre coefficient that the nodes reveal,
    so its relative error is about the square of that coefficient's. A weak singularity can hide
    behind a fast decay; its distance from the path limits its share to the second term.
    """
    integral = mass = 0.0
    last = next_to_last = 0j
    for k in range(SIZE):
        value = block.values[k]
        integral += _RULE[k] * value.imag
        mass += _RULE[k] * (abs(value.real) + abs(value.imag))
        last += _LAST[k] * value
        next_to_last += _NEXT_TO_LAST[k] * value
    unresolved = abs(last) + abs(next_to_last)
    return integral, unresolved * (unresolved / (mass + 1e-300) + 1e-6), mass


@inner
def _final_decay(terms: Terms, height: float) -> float:
    """The nu of |exp K| ~ s^-nu at infinity, or NaN if some term is not yet close to that."""
    nu = 0.0
    for term in terms:
        nu += 0.5 * term.df if abs(term.weight) * height > _FAR else math.nan
    return nu


@inner
def _reciprocal(z: complex) -> complex:
    scale = 1.0 / (abs(z.real) + abs(z.imag))
    re, im = z.real * scale, z.imag * scale
    scale /= re * re + im * im
    return complex(re * scale, -im * scale)


@inner
def _exp(z: complex) -> complex:
    modulus = math.exp(z.real)
    return complex(modulus * math.cos(z.imag), modulus * math.sin(z.imag))


@inner
def _expm1(re: float, im: float) -> complex:
    sine = math.sin(0.5 * im)
    return complex(math.expm1(re) * math.cos(im) - 2.0 * sine * sine, math.exp(re) * math.sin(im))
