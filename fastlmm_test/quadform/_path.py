"""The inversion integral, along a path that leaves a saddlepoint by steepest descent.

For a law already tilted so that its saddlepoint is the origin, this finds

    Im int exp(K(s) - s x) / (1 + pole s) ds

from 0 to infinity in the upper half plane. All singularities lie on the real axis, so any rising
path gives the same value. This one is a polygon: each side points downhill, but never flatter
than 45 degrees, which keeps it clear of the singularities. The integrand then decays with little
oscillation. No fixed contour does that for every law, because terms of either sign take over at
different scales. Each side gets a Gauss-Legendre rule.
"""

import math

import numpy as np
from numpy.polynomial import legendre

from fastlmm_test._jit import kernel
from fastlmm_test.quadform._terms import EPSILON, Complexes, Terms, add_cgf

_ORDER = 16
_ROOTS, _WEIGHTS = legendre.leggauss(_ORDER)
_NODES = (1.0 + _ROOTS) / 2.0
# The rule on [0, 1], and the rules for the integrand's last two Legendre coefficients.
_RULE = _WEIGHTS / 2.0
_LAST, _NEXT_TO_LAST = (
    (2 * degree + 1) * _RULE * legendre.Legendre.basis(degree)(_ROOTS)
    for degree in (_ORDER - 1, _ORDER - 2)
)

_MAX_SIDES = 1000
_MAX_SIDES_TIMES_TERMS = 1e7
_DIAGONAL = math.sqrt(0.5)


@kernel
def descend(
    faint: Terms, cgf_faint: float, terms: Terms, sigma: float, x: float, pole: float, aim: float
) -> tuple[float, float]:
    """The integral and its absolute error, aiming for the relative error `aim`.

    The unit of s is such that the first side is [0, i]. If there are `faint` terms, the integrand
    gets the further factor expm1(cgf_faint + K_faint(s)).
    """
    s = np.empty(_ORDER, np.complex128)
    exponent = np.empty(_ORDER, np.complex128)
    values = np.empty(_ORDER, np.complex128)
    work = np.empty((5, _ORDER))
    corner, side = 0j, 1j
    total = error = 0.0
    for count in range(_MAX_SIDES):
        if count * len(terms) > _MAX_SIDES_TIMES_TERMS + 30 * len(terms) or corner.imag > 1e305:
            break
        for k in range(_ORDER):
            s[k] = corner + _NODES[k] * side
            exponent[k] = 0.5 * (sigma * s[k]) * (sigma * s[k]) - x * s[k]
            values[k] = cgf_faint
        add_cgf(terms, s, exponent, work)
        if len(faint):
            add_cgf(faint, s, values, work)
        for k in range(_ORDER):
            factor = _expm1(values[k]) if len(faint) else 1.0 + 0j
            values[k] = factor * np.exp(exponent[k]) * (side / (1.0 + pole * s[k]))

        piece, piece_error, mass = _gauss(values)
        noise = 4.0 * EPSILON * mass * (1.0 + abs(x * s[0]))
        allowed = aim * (abs(total) if count and corner.imag > 0.0 else mass) + noise
        if not (piece_error <= allowed and abs(values[-1]) <= 1e3 * abs(values[0]) + allowed):
            side *= 0.5
            continue
        total += piece
        error += piece_error + noise
        corner += side

        # The derivative of the integrand's logarithm, from the last two nodes.
        slope = (exponent[-1] - exponent[-2]) / (s[-1] - s[-2]) - pole / (1.0 + pole * corner)
        left = abs(values[-1]) * abs(corner / side)
        if left <= aim * abs(total) and _has_decayed(terms, sigma, x, pole, corner.imag):
            return total, error + left
        if x == 0.0 and sigma == 0.0 and _is_power_law(faint, terms, pole, corner.imag):
            return total + _power_law_rest(faint, cgf_faint, terms, pole, corner), error
        side = _next_side(corner, slope)
    return total, math.inf


@kernel
def _gauss(values: Complexes) -> tuple[float, float, float]:
    """The imaginary part of the integral over [0, 1], its error, and the integral of the modulus.

    The rule is exact to twice the degree of the last Legendre coefficient that the nodes reveal,
    so its relative error is about the square of that coefficient's. A weak singularity can hide
    behind a fast decay; its distance from the path limits its share to the second term.
    """
    integral = mass = 0.0
    last = next_to_last = 0j
    for k in range(_ORDER):
        integral += _RULE[k] * values[k].imag
        mass += _RULE[k] * (abs(values[k].real) + abs(values[k].imag))
        last += _LAST[k] * values[k]
        next_to_last += _NEXT_TO_LAST[k] * values[k]
    unresolved = abs(last) + abs(next_to_last)
    return integral, unresolved * (unresolved / (mass + 1e-300) + 1e-6), mass


@kernel
def _next_side(corner: complex, slope: complex) -> complex:
    """Downhill, as far as one rule can resolve both the decay and the singularities."""
    direction = -slope.conjugate() / abs(slope)
    if not direction.imag > _DIAGONAL:
        direction = complex(math.copysign(_DIAGONAL, direction.real), _DIAGONAL)
    return direction * min(3.0 * abs(corner), 20.0 / abs(slope))


@kernel
def _has_decayed(terms: Terms, sigma: float, x: float, pole: float, height: float) -> bool:
    """Whether the integrand falls at least as fast as 1 / s from this height on.

    Without a pole it can rest on a low but very long plateau: the spike of a density at zero.
    """
    if pole > 0.0 or (abs(x) + sigma) * height > 1.0:
        return True
    df = 0.0
    for term in terms:
        df += term.df / (1.0 + 0.25 / (term.weight * height) ** 2)
    return df > 2.5


@kernel
def _is_power_law(faint: Terms, terms: Terms, pole: float, height: float) -> bool:
    """Whether every singularity is negligibly close to the origin, seen from this height."""
    if height < 1e20 or 0.0 < pole * height < 1e20:
        return False
    for group in (faint, terms):
        for term in group:
            if abs(term.weight) * height < 1e20:
                return False
    return True


@kernel
def _power_law_rest(
    faint: Terms, cgf_faint: float, terms: Terms, pole: float, corner: complex
) -> float:
    """The integral beyond `corner`, where int_T^inf f = T f(T) / nu for f = C s^(-1 - nu)."""
    nu, nu_faint = (0.0 if pole > 0.0 else -1.0), 0.0
    exponent, exponent_faint = 0j, complex(cgf_faint)
    for term in terms:
        nu += 0.5 * term.df
        exponent -= 0.5 * (term.df * np.log(-2.0 * term.weight * corner) + term.noncentrality)
    for term in faint:
        nu_faint += 0.5 * term.df
        exponent_faint -= 0.5 * (term.df * np.log(-2.0 * term.weight * corner) + term.noncentrality)
    factor = _expm1(exponent_faint) - nu_faint / nu if len(faint) else 1.0 + 0j
    measure = 1.0 / pole if pole > 0.0 else corner
    return (factor * np.exp(exponent) * measure).imag / (nu + nu_faint)


@kernel
def _expm1(z: complex) -> complex:
    real = math.expm1(z.real) * math.cos(z.imag) - 2.0 * math.sin(0.5 * z.imag) ** 2
    return complex(real, math.exp(z.real) * math.sin(z.imag))
