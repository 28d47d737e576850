"""Differences of logarithms and of log-gamma functions, without cancellation."""

import numpy as np
from scipy import special

from fastlmm_test._types import Floats

_SERIES = np.array([1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188])  # Stirling's, in 1 / x^2
_LARGE = 15.0  # from here the series has all the digits


def stirling_error(x: Floats) -> Floats:
    """log Gamma(x) - (x - 1/2) log x + x - log(2 pi) / 2."""
    direct = special.gammaln(x) - (x - 0.5) * np.log(x) + x - np.log(2 * np.pi) / 2
    return np.where(x < _LARGE, direct, np.polyval(_SERIES[::-1], x**-2.0) / x)


def stirling_slope(x: Floats) -> Floats:
    """The derivative of `stirling_error`."""
    series = -np.polyval((_SERIES * [1, 3, 5, 7, 9])[::-1], x**-2.0) / x**2
    return np.where(x < _LARGE, special.digamma(x) - np.log(x) + 0.5 / x, series)


def log1p_remainder(x: Floats) -> Floats:
    """(x - log(1 + x)) / x^2, for x >= 0."""
    large = np.maximum(x, 1e-3)
    series = 1 / 2 - x * (1 / 3 - x * (1 / 4 - x * (1 / 5 - x / 6)))
    return np.where(x < 1e-3, series, (large - np.log1p(large)) / large**2)
