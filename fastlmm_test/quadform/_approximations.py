"""Approximations that match moments. Each replaces Q by a shift plus one or two terms.

They take positive weights of at most 1. With c_k = sum_j w_j^k (h_j + k delta_j), the k-th cumulant
of Q is 2^(k-1) (k-1)! c_k.
"""

import math

from fastlmm_test._jit import kernel
from fastlmm_test.quadform._terms import Terms

Approximation = tuple[float, tuple[float, float, float], tuple[float, float, float]]
"""The shift, and the weight, df and noncentrality of two terms."""

_NO_TERM = (0.0, 1.0, 0.0)


@kernel
def satterthwaite(terms: Terms) -> Approximation:
    """a chisq_b with two moments of Q (Satterthwaite 1946): a = c_2 / c_1 and b = c_1 / a."""
    c1, c2, _, _ = _cumulant_sums(terms)
    return 0.0, (c2 / c1, c1 * (c1 / c2), 0.0), _NO_TERM


@kernel
def liu(terms: Terms) -> Approximation:
    """A shifted and scaled chisq(l, delta) with three moments of Q and the nearest kurtosis.

    Liu, Tang and Zhang (2009): with s1 = c_3 / c_2^(3/2) and s2 = c_4 / c_2^2,

        a = 1 / (s1 - sqrt(max(s1^2 - s2, 0))),    delta = s1 a^3 - a^2,    l = a^2 - 2 delta.
    """
    c1, c2, c3, c4 = _cumulant_sums(terms)
    s1, s2 = c3 / c2 / math.sqrt(c2), c4 / c2 / c2
    # The root would make much of a rounding error, where s1^2 = s2 as for equal weights.
    root = math.sqrt(s1 * s1 - s2) if s1 * s1 > s2 * (1.0 + 1e-14) else 0.0
    a = 1.0 / (s1 - root)
    delta = root * a**3
    df = a * a * (1.0 - 2.0 * root * a)
    weight = math.sqrt(c2) / a
    shift = c1 - weight * (df + delta)
    return shift if abs(shift) > 1e-13 * c1 else 0.0, (weight, df, delta), _NO_TERM


@kernel
def negative_binomial(terms: Terms) -> Approximation:
    """Moschopoulos' series with negative binomial mixing weights (Barnabani 2020, Appendix A).

    For central terms, with b the least weight and o_j = w_j / b - 1, the count N has the mean
    m = sum h_j o_j / 2 and the variance m + sum h_j o_j^2 / 2. The negative binomial law with those
    moments has the odds o = sum h_j o_j^2 / sum h_j o_j and the size m / o. Its generating function
    is that of one term, so the whole series sums to

        b chisq(sum h_j - 2 m / o) + b (1 + o) chisq(2 m / o).
    """
    least = 1.0
    for term in terms:
        least = min(least, term.weight)
    df = first = second = 0.0
    for term in terms:
        df += term.df
        first += term.df * (term.weight - least)
        second += term.df * (term.weight - least) ** 2
    if second == 0.0:
        return 0.0, (least, df, 0.0), _NO_TERM
    gap = second / first  # b o
    remaining = 0.0  # sum h_j - 2 m / o, without cancellation
    for term in terms:
        remaining += term.df * (1.0 - (term.weight - least) / gap) ** 2
    return 0.0, (least, remaining, 0.0), (least + gap, first / gap, 0.0)


@kernel
def _cumulant_sums(terms: Terms) -> tuple[float, float, float, float]:
    c1 = c2 = c3 = c4 = 0.0
    for term in terms:
        w, h, delta = term.weight, term.df, term.noncentrality
        c1 += w * (h + delta)
        c2 += w**2 * (h + 2.0 * delta)
        c3 += w**3 * (h + 3.0 * delta)
        c4 += w**4 * (h + 4.0 * delta)
    return c1, c2, c3, c4
