"""The default method: Davies' sum where it is short, and else the saddlepoint path."""

import math

import numpy as np

from fastlmm_test._jit import kernel, kernel_with
from fastlmm_test._types import Floats, Ints
from fastlmm_test.quadform._cgf import BLOCK
from fastlmm_test.quadform._davies import short_davies
from fastlmm_test.quadform._saddlepoint import saddlepoint
from fastlmm_test.quadform._terms import (
    DENSITY,
    TERM,
    UPPER,
    Terms,
    is_accurate,
    moments,
    standardise,
)


@kernel
def auto(
    kind: int, x: float, law: Terms, sigma: float, kappa: float, tol: float, try_davies: bool
) -> tuple[float, float, bool]:
    """An Estimate, and whether it is from Davies' sum. Invalid input counts as a failure."""
    space, block = np.empty(2 * (len(law) + 1), TERM), np.empty(1, BLOCK)
    count, x, sigma, offset = standardise(kind, x, law, sigma, kappa, space)
    if count < 0:
        return offset, math.inf if math.isnan(offset) else 0.0, False
    terms, tilted = space[:count], space[count:]
    mean, variance = moments(terms, sigma)
    if try_davies and kind != DENSITY:
        value, error = short_davies(kind, x, terms, sigma, mean, variance, tol, block[0])
        if error < math.inf:
            return value, error, True
    value, error = saddlepoint(kind, x, terms, sigma, mean, tol, tilted, block[0])
    return value + offset, error, False


@kernel
def auto_each(
    kind: int, points: Floats, laws: Terms, spans: Ints, tol: float, try_davies: bool
) -> Floats:
    """`auto` for each row (x, sigma, kappa) of `points`, with the terms in that row's span.

    Returns the three results in columns.
    """
    out = np.empty((len(points), 3))
    for i in range(len(points)):
        law = laws[spans[i, 0] : spans[i, 1]]
        x, sigma, kappa = points[i, 0], points[i, 1], points[i, 2]
        out[i, 0], out[i, 1], out[i, 2] = auto(kind, x, law, sigma, kappa, tol, try_davies)
    return out


@kernel_with(no_cfunc_wrapper=False)
def logsf_kernel(
    x: float,
    weights: Floats,
    df: Floats | float = 1.0,
    noncentrality: Floats | float = 0.0,
    sigma: float = 0.0,
    denominator_df: float = math.inf,
    tol: float = 1e-8,
) -> float:
    """`logsf` for one x, as a Numba function that your own compiled code can call.

    `weights` is a one-dimensional array, and `df` and `noncentrality` are numbers or arrays of
    its length. It holds no lock, so it can run in a `prange` loop. Exceptions do not pass out of
    such loops, so it returns NaN where `logsf` would raise. It also does for an x more than 1e280
    times larger or smaller than the weights.
    """
    n = len(weights)
    dfs, noncentralities = np.asarray(df).ravel(), np.asarray(noncentrality).ravel()
    if len(dfs) not in (1, n) or len(noncentralities) not in (1, n) or n == 0 or not 0 < tol < 1:
        return math.nan
    law = np.empty(n, TERM)
    for j in range(n):
        law[j].weight = weights[j]
        law[j].df = dfs[j % len(dfs)]
        law[j].noncentrality = noncentralities[j % len(noncentralities)]
    # Numba would compile `auto` again for literal or other types of argument.
    kind, try_davies = np.int64(UPPER), np.bool_(True)
    x, sigma, kappa = np.float64(x), np.float64(sigma), np.float64(denominator_df)
    value, error, _ = auto(kind, x, law, sigma, kappa, tol, try_davies)  # type: ignore[arg-type]
    return value if is_accurate(value, error, tol) else math.nan
