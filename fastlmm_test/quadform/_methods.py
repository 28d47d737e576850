"""Run a method by name, and hold it to the tolerance."""

from collections.abc import Callable

import numpy as np

from fastlmm_test._types import Floats
from fastlmm_test.errors import check_choice
from fastlmm_test.quadform._auto import evaluate_each
from fastlmm_test.quadform._law import AccuracyError, Law, as_tolerance, require

LogFunction = Callable[[float], float]


def log_function(kind: int, law: Law, method: str, tol: float | None) -> LogFunction:
    """The logarithm of a tail or of the density, as a function of one x."""
    return lambda x: float(log_values(kind, np.array(x), law, method, tol))


def log_values(kind: int, x: Floats, law: Law, method: str, tol: float | None) -> Floats:
    """The same at every x."""
    check_choice("method", method, ("auto", "saddlepoint"))
    law.check()
    require("x", x, ~np.isnan(x), "a number")
    tol = as_tolerance(tol)
    value, error = evaluate_each(kind, x.flatten(), *law, tol)
    if not np.all(error <= tol * np.maximum(1.0, np.abs(value))):
        raise AccuracyError(f"method {method!r} cannot reach tol={tol:g}")
    return value.reshape(x.shape)[()]
