"""Limits, for the few points that the kernels cannot reach in floating point.

These are the density's spike at zero, and an x more than 1e280 times smaller or larger than the
weights. A search for a quantile goes there when the degrees of freedom are few.
"""

import math

import numpy as np

from fastlmm_test.quadform._auto import auto
from fastlmm_test.quadform._law import Law
from fastlmm_test.quadform._terms import DENSITY, FAILURE, Estimate, complement

_ANCHORS = (250.0, 200.0, 150.0)  # decades


def limit(kind: int, x: float, law: Law) -> Estimate:
    """The logarithm of a tail or of the density, if x is such a point."""
    if x == 0.0:
        return _density_at_zero(law) if kind == DENSITY else FAILURE
    decades = math.log10(abs(x)) - math.log10(law.scale)
    if decades > 100.0 and law.kappa == math.inf:
        return _exponential_tail(kind, x, law, decades)
    decades -= math.log10(law.kappa) if law.kappa < 1e100 else 0.0
    if abs(decades) < _ANCHORS[0]:
        return FAILURE
    direct = _power_law(kind, x, law, decades)
    if kind == DENSITY:
        return direct
    other = complement(*_power_law(-kind, x, law, decades))
    return direct if direct[1] < other[1] else other


def _density_at_zero(law: Law) -> Estimate:
    """Near zero the density is a multiple of |x|^(df/2 - 1), or for mixed signs of log |x|."""
    terms = law.terms[law.terms["weight"] != 0.0]
    weights, df = terms["weight"], math.fsum(terms["df"])
    if law.sigma > 0.0 or df > 2.0 + 1e-14:
        return FAILURE
    if df < 2.0 - 1e-14 or weights.min() < 0.0 < weights.max():
        return math.inf, 0.0
    logs = terms["df"] * np.log(np.abs(weights)) + terms["noncentrality"]
    return -math.log(2.0) - 0.5 * float(logs.sum()), 0.0


def _exponential_tail(kind: int, x: float, law: Law, decades: float) -> Estimate:
    """Only the greatest weight and sigma count: ln p is the least of sigma^2 c^2 / 2 - c |x|."""
    side = 1 if x > 0.0 else -1
    if kind == -side:
        return 0.0, 0.0
    greatest = float((side * law.terms["weight"]).max())
    z = abs(x) / law.sigma if law.sigma > 0.0 else math.inf
    if greatest <= 0.0 or 2.0 * z * (greatest / (law.sigma or greatest)) < 1.0:
        value = -0.5 * z * z
    else:
        ratio = law.sigma / greatest
        value = 0.125 * ratio * ratio - 0.5 * (abs(x) / greatest)
    if not value > -math.inf:
        return -math.inf, 0.0
    size = 1.0 + float(law.terms["df"].sum() + law.terms["noncentrality"].sum())
    return value, -value * math.sqrt(1e6 * size * 10.0**-decades)


def _power_law(kind: int, x: float, law: Law, decades: float) -> Estimate:
    """Extend a straight line in log-log scale. A third point measures how straight it is."""
    unit = law.divided_by(law.scale)
    values, noise = [], 0.0
    for anchor in _ANCHORS:
        size = 10.0 ** math.copysign(anchor, decades) * (law.kappa if law.kappa < 1e100 else 1.0)
        value, error, _ = auto(kind, math.copysign(size, x), *unit, 1e-10, False)
        values.append(value)
        noise += error
    steps = (abs(decades) - _ANCHORS[0]) / (_ANCHORS[0] - _ANCHORS[1])
    value = values[0] + steps * (values[0] - values[1])
    error = (1.0 + steps) * (noise + steps * abs(values[0] - 2.0 * values[1] + values[2]))
    if not error < math.inf:
        return FAILURE
    return value - math.log(law.scale) if kind == DENSITY else min(value, 0.0), error
