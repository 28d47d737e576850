"""The law of Q / V as the caller gave it: converted to arrays, and checked."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fastlmm_test._types import Bools, Floats
from fastlmm_test.errors import InputError
from fastlmm_test.quadform._terms import TERM, Terms

_FLOAT = np.dtype(np.float64)


class AccuracyError(InputError):
    """The method cannot reach the accuracy asked for."""


class Law(NamedTuple):
    """The terms of Q, its normal term, and the degrees of freedom of V = chisq_kappa / kappa."""

    terms: Terms
    sigma: float
    kappa: float

    @classmethod
    def of(
        cls,
        weights: ArrayLike,
        df: ArrayLike,
        noncentrality: ArrayLike,
        sigma: float,
        denominator_df: float,
    ) -> "Law":
        """Check types and shapes. The values are left to `check`, which costs more than a tail."""
        terms = as_terms(weights, df, noncentrality)
        return cls(terms, as_float("sigma", sigma), as_float("denominator_df", denominator_df))

    @property
    def scale(self) -> float:
        """The largest of sigma and the moduli of the weights."""
        return max(float(np.abs(self.terms["weight"]).max()), self.sigma)

    def divided_by(self, number: float) -> "Law":
        """The law of Q / (number V)."""
        terms = self.terms.copy()
        terms["weight"] /= number
        return Law(terms, self.sigma / abs(number), self.kappa)

    def check(self) -> None:
        """Name the first value that does not belong to a law."""
        weights, df, noncentrality = (self.terms[name] for name in TERM.names or ())
        require("weights", weights, np.isfinite(weights), "finite")
        require("df", df, (df > 0) & (df < np.inf), "positive and finite")
        is_size = (noncentrality >= 0) & (noncentrality < np.inf)
        require("noncentrality", noncentrality, is_size, "finite and not negative")
        if not 0 <= self.sigma < math.inf:
            raise InputError(f"sigma must be finite and not negative, not {self.sigma}.")
        if not self.kappa > 0:
            raise InputError(f"denominator_df must be positive or inf, not {self.kappa}.")
        if self.sigma == 0 and not weights.any():
            raise InputError("All weights are zero, so the sum is not random.")


def as_terms(weights: ArrayLike, df: ArrayLike, noncentrality: ArrayLike) -> Terms:
    """One record a weight."""
    weights = as_floats("weights", weights)
    if weights.size == 0:
        raise InputError("weights is empty: give at least one.")
    if weights.ndim > 1:
        raise InputError(
            f"weights must be one vector, not of shape {weights.shape}. "
            "For many vectors use logsf_batch."
        )
    terms = np.empty(weights.size, TERM)
    terms["weight"] = weights
    terms["df"] = one_or_each("df", df, weights.size, "weight")
    terms["noncentrality"] = one_or_each("noncentrality", noncentrality, weights.size, "weight")
    return terms


def one_or_each(name: str, value: ArrayLike, count: int, noun: str) -> Floats | float:
    """A number, or a vector of `count` numbers."""
    if type(value) is float or (type(value) is int and abs(value) < 2**53):
        return value
    values = as_floats(name, value)
    if values.shape not in ((), (count,)):
        raise InputError(
            f"{name} must be one number, or one for each {noun} ({count}), "
            f"not of shape {values.shape}."
        )
    return values


def as_floats(name: str, value: ArrayLike) -> Floats:
    """Real numbers, in an array of any shape."""
    try:
        array = np.asarray(value)
        if array.dtype is _FLOAT:
            return array
        if array.dtype.kind in "fiubO":
            return array.astype(_FLOAT)
    except (TypeError, ValueError, OverflowError) as cause:
        raise InputError(f"{name} must be an array of real numbers: {cause}") from None
    raise InputError(f"{name} must hold real numbers, not {array.dtype.name}.")


def as_float(name: str, value: float) -> float:
    """One real number."""
    if isinstance(value, float):
        return float(value)
    array = as_floats(name, value)
    if array.ndim:
        raise InputError(f"{name} must be one number, not of shape {array.shape}.")
    return float(array)


def as_tolerance(tol: float | None) -> float:
    """The tolerance of an exact method."""
    if tol is None:
        return 1e-8
    tol = as_float("tol", tol)
    if not 0 < tol < 1:
        raise InputError(f"tol must lie between 0 and 1, not {tol}.")
    return tol


def require(name: str, values: Floats, is_valid: Bools, rule: str) -> None:
    """Refuse an array by naming its first entry that breaks the rule."""
    if not is_valid.all():
        first = int(np.argmin(is_valid))
        place = f" (entry {first})" if values.size > 1 else ""
        raise InputError(f"{name} must be {rule}, not {values.flat[first]}{place}.")
