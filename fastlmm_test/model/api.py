"""`fit` and `fit_matrices`."""

import math
from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from typing import Any

from fastlmm_test.design.formula import parse
from fastlmm_test.design.matrices import from_matrices, held_covariances
from fastlmm_test.design.recipe import build
from fastlmm_test.errors import InputError, check_choice
from fastlmm_test.linalg import threads
from fastlmm_test.model.result import Fit
from fastlmm_test.model.state import Problem, warn


def fit(
    formula: str,
    data: Any,
    *,
    family: str = "gaussian",
    method: str | None = None,
    weights: Any = None,
    max_iterations: int = 200,
) -> Fit:
    """Fit a linear mixed model.

    Parameters
    ----------
    formula
        In lme4's syntax, such as ``"y ~ x + (x | subject) + (1 | item)"``. It is evaluated as
        Python, so it must not come from a stranger.
    data
        A pandas or Polars data frame, or a dict of arrays. A row is dropped if it lacks a value
        that the model uses.
    family
        ``"gaussian"``.
    method
        ``"REML"``, the default, or ``"ML"``.
    weights
        A column's name, or a value for each row. The residual variance of a row is sigma^2 over
        its weight, and a weight of zero drops the row.
    max_iterations
        After so many steps the fit is returned as not converged.
    """
    check_choice("family", family, ("gaussian",))
    method = _checked_method(method, max_iterations)
    with threads.serial():
        problem = Problem.of(*build(parse(formula), data, weights), method, max_iterations)
        estimate = problem.estimate()
    warn(problem, estimate)
    return Fit(problem, estimate)


def fit_matrices(
    y: Any,
    X: Any,
    Z: Any,
    *,
    effects: Mapping[str, Sequence[str]] | None = None,
    method: str | None = None,
    weights: Any = None,
    offset: Any = None,
    variances: Any = None,
    sigma: float | None = None,
    max_iterations: int = 200,
) -> Fit:
    """Fit y = X beta + sum Z_k b_k + e, or take its variances from another tool.

    Parameters
    ----------
    y, X
        The response and the fixed columns, intercept included. X may be None.
    Z
        The random terms: a dict of named blocks, a list of blocks (named Z0, Z1, ...), or one
        block. A block is any sparse or dense matrix, and its columns share one variance.
    effects
        For a block of correlated effects, their names: ``{"subject": ["Intercept", "x"]}``. Its
        columns run level by level, with a level's effects adjacent, as in lme4.
    method, weights, max_iterations
        As for `fit`.
    offset
        A known part of the mean.
    variances, sigma
        Hold each block's variance, or covariance matrix, and the residual standard deviation at
        these estimates, in the units of y. `variances` is a dict or a list, like Z.
    """
    method = _checked_method(method, max_iterations)
    if (variances is None) != (sigma is None):
        raise InputError("To hold the estimates, give both variances and sigma.")
    if sigma is not None and not (isinstance(sigma, Real) and 0 < sigma < math.inf):
        raise InputError(f"sigma must be a positive number, not {sigma!r}.")
    with threads.serial():
        arrays = from_matrices(y, X, Z, weights, offset, effects)
        problem = Problem.of(arrays, None, method, max_iterations)
        if sigma is None:
            estimate = problem.estimate()
        else:
            estimate = problem.hold(held_covariances(variances, arrays.labels), float(sigma))
    warn(problem, estimate)
    return Fit(problem, estimate)


def _checked_method(method: str | None, max_iterations: int) -> str:
    if not isinstance(max_iterations, Integral) or max_iterations < 0:
        raise InputError(f"max_iterations must be a whole number, not {max_iterations!r}.")
    method = "REML" if method is None else method.upper() if isinstance(method, str) else method
    check_choice("method", method, ("REML", "ML"))
    return method
