"""Run a method by name, and hold it to the tolerance."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastlmm_test._types import Floats
from fastlmm_test.errors import InputError, check_choice
from fastlmm_test.quadform import _approximations
from fastlmm_test.quadform._auto import auto, auto_each
from fastlmm_test.quadform._davies import davies
from fastlmm_test.quadform._extremes import limit
from fastlmm_test.quadform._law import (
    AccuracyError,
    Law,
    as_float,
    as_floats,
    as_tolerance,
    require,
)
from fastlmm_test.quadform._moschopoulos import moschopoulos
from fastlmm_test.quadform._terms import (
    DENSITY,
    LOWER,
    TERM,
    UPPER,
    Estimate,
    complement,
    is_accurate,
)

APPROXIMATIONS = {
    "liu": _approximations.liu,
    "satterthwaite": _approximations.satterthwaite,
    "negative_binomial": _approximations.negative_binomial,
}
METHODS = ("auto", "saddlepoint", "davies", "moschopoulos", *APPROXIMATIONS)

Answer = tuple[float, float, str]
"""An Estimate, and the name of the method that gave it."""


def log_values(kind: int, x: ArrayLike, law: Law, method: str, tol: float | None) -> Any:
    """The logarithm of a tail or of the density at every x."""
    if isinstance(x, float | int):
        return np.float64(solver(kind, law, method, tol)(as_float("x", x))[0])
    return answers(kind, as_floats("x", x), law, method, tol)[0][()]


def answers(
    kind: int, x: Floats, law: Law, method: str, tol: float | None, measure: bool = False
) -> tuple[Floats, Floats, np.ndarray]:
    """The parts of the Answer at every x, as three arrays of its shape."""
    solve = solver(kind, law, method, tol, measure)
    law.check()
    require("x", x, ~np.isnan(x), "a number")
    values, errors = np.full(x.size, np.nan), np.full(x.size, np.inf)
    names = np.zeros(x.size, object)
    if method in ("auto", "saddlepoint") and x.size > 1:
        points = np.empty((x.size, 3))
        points[:, 0], points[:, 1:] = x.ravel(), (law.sigma, law.kappa)
        spans = np.full((x.size, 2), (0, len(law.terms)))
        out = auto_each(kind, points, law.terms, spans, as_tolerance(tol), method == "auto")
        values, errors = out[:, 0].copy(), out[:, 1].copy()
        names = np.array(["saddlepoint", "davies"], object)[out[:, 2].astype(int)]
    for i in np.flatnonzero(~is_accurate(values, errors, as_tolerance(tol))):
        values[i], errors[i], names[i] = solve(float(x.flat[i]))
    return values.reshape(x.shape), errors.reshape(x.shape), names.reshape(x.shape)


def solver(
    kind: int, law: Law, method: str, tol: float | None, measure: bool = False
) -> Callable[[float], Answer]:
    """The Answer as a function of one x. It raises where the tolerance is not met.

    The error of an approximation is NaN, unless there is a tolerance or `measure` is set.
    """
    check_choice("method", method, METHODS)
    if method in ("auto", "saddlepoint"):
        return partial(_exact, kind, law, as_tolerance(tol), method)
    return _named(kind, law, method, tol, measure)


def _named(
    kind: int, law: Law, method: str, tol: float | None, measure: bool
) -> Callable[[float], Answer]:
    tolerance = as_tolerance(tol)
    _check_applies(kind, law, method)
    # The methods for positive weights serve negative ones through the law of -Q.
    side = 1 if method == "davies" or law.terms["weight"].max() > 0.0 else -1
    fine = min(tolerance, 1e-8)  # for the exact parts of an approximation
    estimate: Callable[[float], Estimate]
    if method == "davies":
        estimate = partial(_davies, kind, law, tolerance)
    elif method == "moschopoulos":
        estimate = partial(_series, side * kind, law.divided_by(side), tolerance)
    else:
        estimate = _approximation(side * kind, law.divided_by(side), method, fine)

    def solve(x: float) -> Answer:
        _check_point(x)
        value, error = estimate(side * x)
        if method in APPROXIMATIONS:
            if tol is None and not measure:
                return value, math.nan, method
            truth, error, _ = _exact(kind, law, fine, "auto", x)
            error += abs(value - truth) if value != truth else 0.0
            if tol is None:
                return value, error, method
        if not is_accurate(value, error, tolerance):
            raise _out_of_reach(method, x, tolerance, error)
        return value, error, method

    return solve


def _exact(kind: int, law: Law, tol: float, method: str, x: float) -> Answer:
    value, error, is_davies = auto(kind, x, law.terms, law.sigma, law.kappa, tol, method == "auto")
    if is_accurate(value, error, tol):
        return value, error, "davies" if is_davies else "saddlepoint"
    law.check()
    _check_point(x)
    value, limit_error = limit(kind, x, law)
    if not is_accurate(value, limit_error, tol):
        raise _out_of_reach(method, x, tol, min(error, limit_error))
    return value, limit_error, "limit"


def _davies(kind: int, law: Law, tol: float, x: float) -> Estimate:
    return davies(kind, x, *law, tol)


def _series(kind: int, law: Law, tol: float, x: float) -> Estimate:
    """Moschopoulos' series, started from the exact law of its first component."""
    if not 0.0 < x < math.inf:
        return _exact(kind, law, tol, "moschopoulos", x)[:2]
    terms = law.terms[law.terms["weight"] > 0.0]
    least, df = float(terms["weight"].min()), float(terms["df"].sum())
    first = Law(np.array([(least, df, 0.0)], TERM), 0.0, law.kappa)
    tail, tail_error, _ = auto(UPPER, x, *first, 1e-3 * tol, False)
    density, density_error, _ = auto(DENSITY, x, *first, 1e-3 * tol, False)
    step = density + math.log(x) + math.log(2.0 / df)
    y, ratios = 0.5 * x / least, least / terms["weight"]
    columns = ratios, terms["df"].copy(), terms["noncentrality"].copy()

    def add_up(kind: int, tol: float) -> Estimate:
        value, error = moschopoulos(kind, y, *columns, law.kappa, tail, step, tol)
        return value, error + tail_error + density_error

    if kind == DENSITY:
        value, error = add_up(DENSITY, tol)
        return value - math.log(x), error
    # The lower tail's series is about y terms long, the upper tail's at least max w / b.
    is_short = y * (1.0 + 60.0 / law.kappa) * float(ratios.min()) < 2.0
    is_low = x < float(terms["weight"] @ (terms["df"] + terms["noncentrality"]))
    side = LOWER if is_short or is_low else UPPER
    for each in (side, -side):
        value, error = add_up(kind, tol) if each == kind else complement(*add_up(each, 1e-3 * tol))
        if is_accurate(value, error, tol):
            break
    return value, error


def _approximation(kind: int, law: Law, method: str, tol: float) -> Callable[[float], Estimate]:
    """The exact law of the one or two terms that stand in for Q."""
    scale = law.scale
    terms = law.divided_by(scale).terms
    shift, *rows = APPROXIMATIONS[method](terms[terms["weight"] > 0.0])
    stand_in = Law(np.array([(w * scale, *rest) for w, *rest in rows], TERM), 0.0, law.kappa)
    shift *= scale

    def estimate(x: float) -> Estimate:
        if shift == 0.0 or law.kappa == math.inf or math.isinf(x):
            return _exact(kind, stand_in, tol, "auto", x - shift)[:2]
        # The denominator does not divide the shift, so it becomes a term of its own.
        denominator = (-x / law.kappa, law.kappa + 2.0 * (kind == DENSITY), 0.0)
        joined = np.append(stand_in.terms, np.array([denominator], TERM))
        return _exact(kind, Law(joined, 0.0, math.inf), tol, "auto", -shift)[:2]

    return estimate


def _check_applies(kind: int, law: Law, method: str) -> None:
    law.check()
    weights = law.terms["weight"]
    if method == "davies":
        need = "gives tails, not the density" if kind == DENSITY else ""
    elif weights.min() < 0.0 < weights.max():
        need = "needs weights of one sign"
    elif law.sigma > 0.0:
        need = "needs sigma=0"
    elif method == "negative_binomial" and law.terms["noncentrality"].any():
        need = "needs noncentrality=0"
    else:
        need = ""
    if need:
        raise InputError(f"Method {method!r} does not apply: it {need}. Use method='auto'.")


def _check_point(x: float) -> None:
    if math.isnan(x):
        raise InputError("x must be a number, not nan.")


def _out_of_reach(method: str, x: float, tol: float, error: float) -> AccuracyError:
    reached = f" Its error in the logarithm may be {error:.1e}." if error < math.inf else ""
    remedy = "Raise tol" if method in ("auto", "saddlepoint") else "Use method='auto', or raise tol"
    return AccuracyError(
        f"Method {method!r} cannot reach tol={tol:g} at x={x:g}.{reached} {remedy}."
    )
