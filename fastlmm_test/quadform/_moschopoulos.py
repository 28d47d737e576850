"""Moschopoulos' (1985) series for positive weights, with Ruben's (1962) noncentral terms.

With b the least weight and r_j = 1 - b / w_j, Q is b chisq(2 rho + 2 N) for rho = sum h_j / 2 and
a count N with the generating function

    G(z) = prod_j ((1 - r_j) / (1 - r_j z))^(h_j/2) exp(delta_j/2 (z - 1) / (1 - r_j z)).

So Q is a mixture of gamma laws, and its ratio to chisq_kappa / kappa is a mixture of generalised F
laws (Barnabani 2020, equation 10). In both, the distribution functions of the components with
shapes a and a + 1 differ by

    g(a) = y^a exp(-y) / Gamma(a + 1),                                      y = x / (2 b),
    g(a) = z^a (1 - z)^(kappa/2) Gamma(a + kappa/2) / (Gamma(a + 1) Gamma(kappa/2)),
                                                                            z = y / (y + kappa/2),

and the density is a g(a) / x. With p_k = Pr(N = k) and g_k = g(rho + k), every sum is positive:

    upper tail = sum p_k (first component's upper tail + g_0 + ... + g_(k-1)),
    lower tail = sum g_k (p_0 + ... + p_k),
    density    = sum p_k g_k (rho + k) / x.
"""

import math

import numpy as np

from fastlmm_test._jit import kernel
from fastlmm_test._types import Floats
from fastlmm_test.quadform._terms import DENSITY, EPSILON, FAILURE, LOWER, UPPER, Estimate

# The most terms of the series, for n weights, take about a second.
_BUDGET, _COST_OF_A_TERM = 4e8, 50.0


@kernel
def moschopoulos(
    kind: int,
    y: float,
    ratios: Floats,
    df: Floats,
    noncentrality: Floats,
    kappa: float,
    log_first_tail: float,
    log_first_step: float,
    tol: float,
) -> Estimate:
    """The logarithm of a tail, or of x times the density. `ratios` are b / w_j = 1 - r_j.

    The caller gives the logarithms of the first component's upper tail and of g_0. The running
    sums u_j <- r_j u_j + p_k and v_j <- r_j v_j + u_j make the series linear in its length:

        (k + 1) p_(k+1) = sum_j [h_j r_j u_j + delta_j (1 - r_j) v_j] / 2.
    """
    n, rho, log_unit = len(ratios), 0.0, 0.0
    for j in range(n):
        rho += 0.5 * df[j]
        log_unit += 0.5 * (df[j] * math.log(ratios[j]) - noncentrality[j])
    u, v = np.zeros(n), np.zeros(n)
    p = 1.0  # p_k is p exp(log_unit)
    log_g, carried = log_first_step, 0.0
    size = 1.0 + abs(log_unit) + abs(log_g)  # of the logarithms, whose rounding errors remain
    log_sum = log_first_tail if kind == UPPER else -math.inf
    total, next_check = -math.inf, 0
    for k in range(int(_BUDGET / (n + _COST_OF_A_TERM))):
        a, log_p = rho + k, log_unit + math.log(p)
        if kind == UPPER:
            total = _log_add(total, log_p + log_sum)
            log_sum = _log_add(log_sum, log_g)
        elif kind == LOWER:
            log_sum = _log_add(log_sum, log_p)
            total = _log_add(total, log_g + log_sum)
        else:
            total = _log_add(total, log_p + log_g + math.log(a))

        # g_(k+1) / g_k moves steadily to its limit, so the later g are below a geometric series.
        limit = y / (y + 0.5 * kappa)
        rate = (limit * a + y / (1.0 + 2.0 * y / kappa)) / (a + 1.0)
        step = math.log(rate) - carried
        log_g, carried = log_g + step, ((log_g + step) - log_g) - step
        if k == next_check:
            next_check += 4 + k // 4
            rate = max(rate, limit)
            rest = min(log_g - math.log1p(-rate), 0.0) if kind != UPPER and rate < 1.0 else 0.0
            if kind != LOWER:
                log_z, log_tail = _chernoff(k + 1, ratios, df, noncentrality)
                # Every later (rho + i) p_i is below G(z) z^-(k + 1) (a + 1 + 1 / log z).
                rest += log_tail + (math.log(a + 1.0 + 1.0 / log_z) if kind == DENSITY else 0.0)
            if rest - total < math.log(0.01 * tol):
                rounding = EPSILON * (2.0 * size + 0.5 * k + math.sqrt(k) * abs(total))
                return total if kind == DENSITY else min(total, 0.0), math.exp(
                    rest - total
                ) + rounding

        p = _next_weight(p, k, ratios, df, noncentrality, u, v)
        if p > 0.0 and not 1e-50 < p < 1e50:
            for j in range(n):
                u[j], v[j] = u[j] / p, v[j] / p
            p, log_unit = 1.0, log_unit + math.log(p)
            size += abs(log_unit) / math.sqrt(1.0 + k)
    return FAILURE


@kernel
def _next_weight(
    p: float, k: int, ratios: Floats, df: Floats, noncentrality: Floats, u: Floats, v: Floats
) -> float:
    total = 0.0
    for j in range(len(ratios)):
        r = 1.0 - ratios[j]
        u[j] = r * u[j] + p
        v[j] = r * v[j] + u[j]
        total += df[j] * r * u[j] + noncentrality[j] * ratios[j] * v[j]
    return 0.5 * total / (k + 1)


@kernel
def _chernoff(k: int, ratios: Floats, df: Floats, noncentrality: Floats) -> tuple[float, float]:
    """The logarithms of a z > 1 and of G(z) / z^k, which bounds Pr(N >= k).

    The best z has z G'(z) / G(z) = k. Bisection finds it, as a share of the way to the pole of G.
    """
    least = 1.0
    for ratio in ratios:
        least = min(least, ratio)
    room = min(least / (1.0 - least), 1e10)
    low, high = -40.0, 30.0
    for _ in range(16):
        middle = 0.5 * (low + high)
        excess = room / (1.0 + math.exp(-middle))  # z - 1
        slope = 0.0
        for j in range(len(ratios)):
            r = 1.0 - ratios[j]
            d = ratios[j] - r * excess
            slope += 0.5 * (df[j] * r + noncentrality[j] * ratios[j] / d) / d
        low, high = (middle, high) if (1.0 + excess) * slope < k else (low, middle)
    excess = room / (1.0 + math.exp(-low))
    bound = -k * math.log1p(excess)
    for j in range(len(ratios)):
        share = (1.0 - ratios[j]) * excess / ratios[j]
        bound += 0.5 * noncentrality[j] * excess / (ratios[j] * (1.0 - share))
        bound -= 0.5 * df[j] * math.log1p(-share)
    return math.log1p(excess), bound


@kernel
def _log_add(a: float, b: float) -> float:
    if b == -math.inf:
        return a
    return max(a, b) + math.log1p(math.exp(-abs(a - b)))
