"""`coefficient_tests` and `coefficient_law`: Barnabani's (2020) tests, and their planning."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fastlmm_test import quadform
from fastlmm_test._types import Floats
from fastlmm_test.errors import FitWarning, InputError, suggestion
from fastlmm_test.inference.barnabani.law import F_log_sf, Law
from fastlmm_test.inference.barnabani.statistics import holm, statistics, verdicts
from fastlmm_test.linalg import threads
from fastlmm_test.model.coefficient_units import regress_units

_FIRST = ["T", "T_p_value", "F", "F_p_value", "verdict"]


def coefficient_tests(
    formula: str,
    data: Any,
    *,
    unit: str | Sequence[str],
    alpha: float = 0.05,
    correction: str | None = None,
    confidence: float = 0.95,
) -> pd.DataFrame:
    """Is each coefficient fixed, random, both or absent? The tests of Barnabani (2020).

    The formula is fitted by least squares within each unit. T asks whether a coefficient varies
    between the units, and F whether its mean is zero. A `FitWarning` reports the rows that lack
    a value, and the units that have fewer rows than coefficients or a singular design.

    Parameters
    ----------
    formula
        One unit's regression, such as ``"y ~ x"``, without random terms. It is evaluated as
        Python, so it must not come from a stranger.
    data
        A pandas or Polars data frame, or a dict of arrays, with its rows in any order.
    unit
        The column that tells the units apart, or a list of columns that do so together.
    alpha
        The significance level of the verdict.
    correction
        ``"holm"`` adjusts both tests of all coefficients as one family. It adds the columns
        T_adjusted_p_value and F_adjusted_p_value, on which the verdict then rests.
    confidence
        The level of the intervals.

    Returns
    -------
    A frame with a row for each coefficient. Write ``frame["T"]``: ``frame.T`` is its transpose.

    T, T_p_value, T_log_p
        The test of randomness, with its exact p-value. Logarithms are natural.
    F, F_p_value, F_log_p
        The test of the fixed effect, on 1 and n - 1 degrees of freedom for n units.
    verdict
        "fixed", "random", "both" or "absent".
    estimate, std_error
        The mean of the units' estimates.
    omega
        The coefficient's variance between units. It is unbiased, so it may be negative.
    theta, theta_lower, theta_upper
        The variance of the units' estimates, over what it would be without randomness.
    F_conservative_df, F_conservative_p_value, F_conservative_log_p
        The F test on b_0 degrees of freedom, which are fewer the more the units' designs differ.
    noncentrality, noncentrality_lower, noncentrality_upper
        That of F.

    Its `attrs` hold n_units, n_obs, df and sigma, then n_dropped for the rows that lack a value,
    and the labels of the short_units and singular_units.
    """
    _check_probability("alpha", alpha)
    _check_probability("confidence", confidence)
    if not (correction is None or (isinstance(correction, str) and correction.lower() == "holm")):
        raise InputError(f"correction must be None or 'holm', not {correction!r}.")
    with threads.serial():
        units = regress_units(formula, data, unit, response=True)
        fits, s2, df = units.fits, units.fits.s2, units.fits.df
        rows = [statistics(b, v, s2, df, confidence) for b, v in zip(fits.b, fits.v, strict=True)]
    frame = pd.DataFrame(rows, index=pd.Index(units.names, name="coefficient"))

    p = frame[["T_p_value", "F_p_value"]].to_numpy()
    if correction:
        p = frame[["T_adjusted_p_value", "F_adjusted_p_value"]] = holm(p)
    frame["verdict"] = verdicts(p[:, 0] <= alpha, p[:, 1] <= alpha)
    frame = frame[_FIRST + [name for name in frame if name not in _FIRST]]
    frame.attrs = {
        "n_units": len(fits.t),
        "n_obs": int(fits.t.sum()),
        "df": df,
        "sigma": math.sqrt(s2),
        "n_dropped": units.rows.n_dropped,
        "short_units": units.short,
        "singular_units": units.singular,
    }
    if units.caution:
        warnings.warn(units.caution, FitWarning, stacklevel=2)
    return frame


def coefficient_law(
    formula: str, design: Any, *, unit: str | Sequence[str], coefficient: str
) -> "CoefficientLaw":
    """Plan a study: the law of one coefficient's T, and the power of both its tests.

    Parameters
    ----------
    formula
        One unit's regression, such as ``"~ x"``. A response is ignored.
    design
        The planned rows, with the covariates and the units.
    unit
        As for `coefficient_tests`, which would leave out the same units.
    coefficient
        Its name, such as ``"Intercept"`` or ``"x"``.
    """
    with threads.serial():
        units = regress_units(formula, design, unit, response=False)
        if not isinstance(coefficient, str) or coefficient not in units.names:
            advice = suggestion(str(coefficient), units.names)
            raise InputError(f"The formula has no coefficient {coefficient!r}. {advice}")
        law = Law.of(units.fits.v[units.names.index(coefficient)], units.fits.df)
    if units.caution:
        warnings.warn(units.caution, FitWarning, stacklevel=2)
    return CoefficientLaw(coefficient, law)


@dataclass(frozen=True, eq=False, repr=False)
class CoefficientLaw:
    """One coefficient in a given design, from `coefficient_law`.

    Let the coefficient have the mean beta and the variance omega between units, and let sigma be
    the residual standard deviation. The methods take these as two parameters:

        randomness = omega / (sigma^2 mean_variance),    which is theta - 1,
        noncentrality = n_units beta^2 / (sigma^2 mean_variance + omega).
    """

    coefficient: str
    _law: Law

    @property
    def n_units(self) -> int:
        return self._law.n

    @property
    def df(self) -> int:
        """The residual degrees of freedom."""
        return self._law.df

    @property
    def mean_variance(self) -> float:
        """The mean over the units of the variance of their estimates, for sigma = 1."""
        return self._law.vbar

    def pdf(self, T: ArrayLike, randomness: float = 0.0) -> Any:
        """The density of T: under the null, unless there is `randomness`."""
        return quadform.pdf(_numbers("T", T), **self._form(randomness))

    def sf(self, T: ArrayLike, randomness: float = 0.0) -> Any:
        """The probability of a larger T."""
        return quadform.sf(_numbers("T", T), **self._form(randomness))

    def isf(self, p: ArrayLike, randomness: float = 0.0) -> Any:
        """The T that is exceeded with probability p. Under the null, the critical value."""
        return quadform.isf(_numbers("p", p), **self._form(randomness))

    def power(
        self, randomness: ArrayLike = 0.0, noncentrality: ArrayLike = 0.0, *, alpha: float = 0.05
    ) -> pd.DataFrame:
        """The probability that each test rejects, for each combination of the two parameters.

        The columns are randomness, noncentrality, and the exact T_power, F_power and
        F_conservative_power. F_approximate_power is the paper's, from the noncentral F law.
        """
        _check_probability("alpha", alpha)
        rps, ncps = _parameter("randomness", randomness), _parameter("noncentrality", noncentrality)
        law, rows = self._law, []
        with threads.serial():
            T = self.isf(alpha)
            F, F_0 = (quadform.isf(alpha, [1.0], denominator_df=b) for b in (law.n - 1, law.b()))
            for rp in rps:
                T_power = float(self.sf(T, rp))
                rows += [
                    {
                        "randomness": rp,
                        "noncentrality": ncp,
                        "T_power": T_power,
                        "F_power": law.F_exact_sf(F, rp, ncp),
                        "F_conservative_power": law.F_exact_sf(F_0, rp, ncp),
                        "F_approximate_power": math.exp(F_log_sf(F, law.n - 1, ncp)),
                    }
                    for ncp in ncps
                ]
        return pd.DataFrame(rows)

    def _form(self, randomness: float) -> dict[str, Any]:
        values = _parameter("randomness", randomness)
        if len(values) > 1:
            raise InputError("randomness must be one number here. Only `power` takes several.")
        return self._law.T_form(values[0])

    def __repr__(self) -> str:
        return (
            f"Law of the tests of {self.coefficient!r}: {self.n_units:,} units, {self.df:,} "
            f"residual df, mean variance {self.mean_variance:.4g}"
        )


def _check_probability(name: str, value: Any) -> None:
    if not (isinstance(value, Real) and 0 < float(value) < 1):
        raise InputError(f"{name} must be a number between 0 and 1, not {value!r}.")


def _numbers(name: str, values: ArrayLike) -> Floats:
    try:
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a number or an array of numbers.") from error


def _parameter(name: str, values: ArrayLike) -> Floats:
    array = _numbers(name, values).ravel()
    if not (array.size and np.all((array >= 0) & (array < np.inf))):
        raise InputError(f"{name} must be finite and not negative, not {values!r}.")
    return array
