"""The distribution's functions, named and vectorised as in `scipy.stats`."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastlmm_test.errors import check_choice
from fastlmm_test.quadform._law import Law, as_floats
from fastlmm_test.quadform._methods import answers, log_values
from fastlmm_test.quadform._quantile import quantiles
from fastlmm_test.quadform._terms import DENSITY, LOWER, UPPER

_KINDS = {"sf": UPPER, "cdf": LOWER, "pdf": DENSITY}


def sf(
    x: ArrayLike,
    weights: ArrayLike,
    df: ArrayLike = 1,
    noncentrality: ArrayLike = 0,
    method: str = "auto",
    *,
    sigma: float = 0.0,
    denominator_df: float = math.inf,
    tol: float | None = None,
) -> Any:
    """The upper tail Pr(T > x), for T = Q / (chisq_kappa / kappa) and

        Q = sum_j w_j chisq(h_j, delta_j) + sigma Z,

    with all variables independent and Z standard normal.

    Parameters
    ----------
    x : a number or an array. The result has its shape.
    weights : the vector w, of either sign.
    df : h > 0, one number or one for each weight. It need not be whole.
    noncentrality : delta >= 0, one number or one for each weight, as in `scipy.stats.ncx2`.
    method : "auto", "saddlepoint", "davies" or "moschopoulos", which are exact; or one of the
        approximations "liu", "satterthwaite" and "negative_binomial".
    sigma : the standard deviation of the normal term.
    denominator_df : kappa > 0. By default it is infinite, and T is Q.
    tol : the error allowed in ln p, as a share of max(1, |ln p|). By default it is 1e-8 for the
        exact methods, and the approximations are held to none.

    Raises
    ------
    InputError : if an argument is invalid, or the method does not apply to this law.
    AccuracyError : if the method cannot reach `tol`.

    Examples
    --------
    >>> print(f"{sf(50, [1, 0.5, 0.25]):.6e}")
    2.544441e-12
    """
    law = Law.of(weights, df, noncentrality, sigma, denominator_df)
    return _exp(log_values(UPPER, x, law, method, tol))


def logsf(
    x: ArrayLike,
    weights: ArrayLike,
    df: ArrayLike = 1,
    noncentrality: ArrayLike = 0,
    method: str = "auto",
    *,
    sigma: float = 0.0,
    denominator_df: float = math.inf,
    tol: float | None = None,
) -> Any:
    """ln Pr(T > x), also where the tail is too small for a float. Arguments are as for `sf`.

    >>> print(f"{logsf(2000, [1, 1]):.6f}")
    -1000.000000
    """
    law = Law.of(weights, df, noncentrality, sigma, denominator_df)
    return log_values(UPPER, x, law, method, tol)


def cdf(
    x: ArrayLike,
    weights: ArrayLike,
    df: ArrayLike = 1,
    noncentrality: ArrayLike = 0,
    method: str = "auto",
    *,
    sigma: float = 0.0,
    denominator_df: float = math.inf,
    tol: float | None = None,
) -> Any:
    """Pr(T <= x), to relative accuracy in the lower tail. Arguments are as for `sf`."""
    law = Law.of(weights, df, noncentrality, sigma, denominator_df)
    return _exp(log_values(LOWER, x, law, method, tol))


def logcdf(
    x: ArrayLike,
    weights: ArrayLike,
    df: ArrayLike = 1,
    noncentrality: ArrayLike = 0,
    method: str = "auto",
    *,
    sigma: float = 0.0,
    denominator_df: float = math.inf,
    tol: float | None = None,
) -> Any:
    """ln Pr(T <= x). Arguments are as for `sf`."""
    law = Law.of(weights, df, noncentrality, sigma, denominator_df)
    return log_values(LOWER, x, law, method, tol)


def pdf(
    x: ArrayLike,
    weights: ArrayLike,
    df: ArrayLike = 1,
    noncentrality: ArrayLike = 0,
    method: str = "auto",
    *,
    sigma: float = 0.0,
    denominator_df: float = math.inf,
    tol: float | None = None,
) -> Any:
    """The density of T. Arguments are as for `sf`."""
    law = Law.of(weights, df, noncentrality, sigma, denominator_df)
    return _exp(log_values(DENSITY, x, law, method, tol))


def logpdf(
    x: ArrayLike,
    weights: ArrayLike,
    df: ArrayLike = 1,
    noncentrality: ArrayLike = 0,
    method: str = "auto",
    *,
    sigma: float = 0.0,
    denominator_df: float = math.inf,
    tol: float | None = None,
) -> Any:
    """The logarithm of the density of T. Arguments are as for `sf`."""
    law = Law.of(weights, df, noncentrality, sigma, denominator_df)
    return log_values(DENSITY, x, law, method, tol)


def isf(
    q: ArrayLike,
    weights: ArrayLike,
    df: ArrayLike = 1,
    noncentrality: ArrayLike = 0,
    method: str = "auto",
    *,
    sigma: float = 0.0,
    denominator_df: float = math.inf,
    tol: float | None = None,
) -> Any:
    """The x with Pr(T > x) = q. The other arguments are as for `sf`.

    >>> print(f"{isf(0.05, [1]):.6f}")
    3.841459
    """
    law = Law.of(weights, df, noncentrality, sigma, denominator_df)
    return quantiles(UPPER, as_floats("q", q), law, method, tol)


def ppf(
    q: ArrayLike,
    weights: ArrayLike,
    df: ArrayLike = 1,
    noncentrality: ArrayLike = 0,
    method: str = "auto",
    *,
    sigma: float = 0.0,
    denominator_df: float = math.inf,
    tol: float | None = None,
) -> Any:
    """The x with Pr(T <= x) = q. The other arguments are as for `sf`."""
    law = Law.of(weights, df, noncentrality, sigma, denominator_df)
    return quantiles(LOWER, as_floats("q", q), law, method, tol)


@dataclass(frozen=True)
class Result:
    """What `evaluate` found. If x is an array, so is each field.

    Attributes
    ----------
    value, log_value : the function, and its natural logarithm.
    error : the absolute error of `log_value`, which is the relative error of `value`. It is a
        bound for "davies" and "moschopoulos" and an estimate for "saddlepoint". For an
        approximation it is the distance from the exact answer.
    method : the method that ran. "limit" is a closed form, which "auto" uses for the density's
        spike at zero and for an x hundreds of decades away from the weights.
    """

    value: Any
    log_value: Any
    error: Any
    method: Any


def evaluate(
    x: ArrayLike,
    weights: ArrayLike,
    df: ArrayLike = 1,
    noncentrality: ArrayLike = 0,
    method: str = "auto",
    *,
    function: str = "sf",
    sigma: float = 0.0,
    denominator_df: float = math.inf,
    tol: float | None = None,
) -> Result:
    """The `function` "sf", "cdf" or "pdf", with the method that ran and its error.

    The other arguments are as for `sf`.

    >>> result = evaluate(50, [1, 0.5, 0.25])
    >>> result.method, result.error < 1e-8
    ('saddlepoint', True)
    """
    check_choice("function", function, tuple(_KINDS))
    law = Law.of(weights, df, noncentrality, sigma, denominator_df)
    logs, errors, names = answers(_KINDS[function], as_floats("x", x), law, method, tol, True)
    fields = (_exp(logs), logs, errors, names.astype(str))
    return Result(*(field if field.ndim else field.item() for field in fields))


def _exp(log_value: Any) -> Any:
    """Quietly 0 or inf beyond the range of a float."""
    if isinstance(log_value, float) and abs(log_value) < 700.0:
        return np.exp(log_value)
    with np.errstate(over="ignore", under="ignore"):
        return np.exp(log_value)
