"""Quantiles, by bracketing and Brent's method on the logarithms of |x| and of the smaller tail."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from fastlmm_test._types import Floats
from fastlmm_test.quadform._law import AccuracyError, Law, require
from fastlmm_test.quadform._methods import Answer, solver
from fastlmm_test.quadform._terms import EPSILON, UPPER

_LEAST, _GREATEST = 5e-324, float(np.finfo(float).max)


def quantiles(kind: int, q: Floats, law: Law, method: str, tol: float | None) -> Floats:
    """The points at which the upper or the lower tail is q."""
    law.check()
    solver(kind, law, method, tol)  # refuses a method that does not apply, whatever q is
    require("q", q, (q >= 0) & (q <= 1), "between 0 and 1")
    roots = [_quantile(kind, float(each), law, method, tol) for each in q.flat]
    return np.reshape(roots, q.shape)[()]


def _quantile(kind: int, q: float, law: Law, method: str, tol: float | None) -> float:
    if q > 0.5:
        kind, q = -kind, 1.0 - q
    if q == 0.0:
        return _end_of_support(kind, law)
    exact = solver(kind, law, "auto", tol if method == "auto" else None)
    try:
        root = _solve(kind, exact, math.log(q), _typical_size(law), 0.5)
    except AccuracyError:
        # With almost no degrees of freedom, the root can be closer to zero than the kernels go.
        tiny = 1e-250 * law.scale
        low, high = sorted([exact(-tiny)[0], exact(tiny)[0]])
        if not low <= math.log(q) <= high:
            raise
        return 0.0
    if method == "auto" or not 0.0 < abs(root) < math.inf:
        return root
    # Search from the exact root, so that the method is not asked for tails beyond its reach.
    return _solve(kind, solver(kind, law, method, tol), math.log(q), root, 1e-7)


def _end_of_support(side: int, law: Law) -> float:
    is_unbounded = law.sigma > 0.0 or (side * law.terms["weight"]).max() > 0.0
    return side * math.inf if is_unbounded else 0.0


def _typical_size(law: Law) -> float:
    """The mean of Q with all weights made positive, with the sign of the true mean."""
    scale = law.scale
    means = law.terms["weight"] / scale * (law.terms["df"] + law.terms["noncentrality"])
    size = scale * float(np.abs(means).sum()) + law.sigma
    return math.copysign(min(max(size, _LEAST), _GREATEST), means.sum())


def _solve(
    kind: int, tail: Callable[[float], Answer], log_q: float, start: float, step: float
) -> float:
    """Find where the tail's logarithm is log_q, by growing steps in log |x| from `start`."""
    from scipy.optimize import brentq

    @cache
    def excess(x: float) -> float:
        """Rises with x, and is bounded."""
        gap = min(log_q - tail(x)[0], 1e300)
        return math.asinh(gap if kind == UPPER else -gap)

    bracket = _bracket(excess, start, step)
    if bracket is None:
        bracket = _bracket(excess, -start, 0.5)
    if bracket is None:
        return 0.0
    near, far = bracket
    if excess(near) * excess(far) > 0.0:
        return math.copysign(math.inf, far) if abs(far) == _GREATEST else 0.0
    while not 0.25 < near / far < 4.0:
        middle = math.copysign(math.sqrt(abs(near)) * math.sqrt(abs(far)), near)
        near, far = (middle, far) if excess(middle) * excess(near) > 0.0 else (near, middle)
    return float(brentq(excess, near, far, xtol=2 * _LEAST, rtol=4 * EPSILON, disp=False))


def _bracket(excess: Callable[[float], float], x: float, step: float) -> tuple[float, float] | None:
    """Two points of the sign of x around the root, or None if the root has the other sign.

    If the root is too large or too small for a float, the second point is the last float.
    """
    sign = math.copysign(1.0, x)
    outward = sign * excess(x) < 0.0
    while True:
        factor = math.exp(step if outward else -step)
        near, x = x, sign * min(max(abs(x) * factor, _LEAST), _GREATEST)
        if excess(near) * excess(x) <= 0.0 or x == near:
            return near, x
        if not outward and step > 1.0 and sign * excess(0.0) >= 0.0:
            return None
        step = min(3.0 * step, 100.0)
