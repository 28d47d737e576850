"""Davies' (1973, 1980) inversion of the characteristic function phi, with its error bound.

With u_k = (k + 1/2) 2 pi / L,

    Pr(Q > x) = 1/2 + 1/pi sum_k Im[phi(u_k) exp(-i u_k x)] / (k + 1/2) + aliasing,

where the aliasing is at most the larger of Pr(Q > x + L) and Pr(Q < x - L). The bound is on the
absolute error, so rounding puts tails below about 1e-7 out of reach.
"""

import math

import numpy as np

from fastlmm_test._jit import inner, kernel
from fastlmm_test.quadform._cgf import BLOCK, SIZE, Block, decay, fill_cgf
from fastlmm_test.quadform._terms import (
    EPSILON,
    FAILURE,
    TERM,
    Estimate,
    Terms,
    inlined,
    is_accurate,
    moments,
    standardise,
    survey,
)

_BUDGET = 2e7  # nodes, for a few terms: about a second
_SHORT = 3.0 * SIZE  # nodes; the saddlepoint path costs about as much


@kernel
def davies(kind: int, x: float, law: Terms, sigma: float, kappa: float, tol: float) -> Estimate:
    """The logarithm of a tail. The absolute error is tightened until it is small beside it."""
    space, block = np.empty(len(law) + 1, TERM), np.empty(1, BLOCK)
    count, x, sigma, value = standardise(kind, x, law, sigma, kappa, space)
    if count < 0:
        return value, math.inf if math.isnan(value) else 0.0
    value, error, allowed = math.nan, math.inf, max(1e-4, 0.01 * tol)
    while allowed > EPSILON:
        excess, bound = _integrate(x, space[:count], sigma, allowed, block[0])
        p = 0.5 + kind * excess
        value, error = _logarithm(p, bound)
        if is_accurate(value, error, tol) or not bound < 2.0 * allowed:
            break
        needed = 0.5 * tol * (p - bound) * max(1.0, -value) if error < 1.0 else 1e-3 * allowed
        allowed = min(needed, 0.5 * allowed)
    return value, error


@inlined
def short_davies(
    kind: int,
    x: float,
    terms: Terms,
    sigma: float,
    mean: float,
    variance: float,
    tol: float,
    block: Block,
) -> Estimate:
    """The logarithm of a tail if a few blocks of nodes give both tails to a tenth of `tol`.

    They do for a law that is close to normal, at an x that is not far out.
    """
    z = abs(x - mean) / math.sqrt(variance)
    allowed = 0.01 * tol * math.exp(-0.5 * z * z)
    if not allowed > 100.0 * EPSILON:
        return FAILURE
    period = _period(x, terms, mean, variance, allowed)
    if not _may_vanish(terms, sigma, 2.0 * math.pi * _SHORT / period, allowed):
        return FAILURE
    excess, bound = _midpoint_sum(x, terms, sigma, 0.0, period, allowed, _SHORT, block)
    smaller, error = _logarithm(0.5 - abs(excess), bound + allowed)
    if not is_accurate(smaller, error, 0.1 * tol):
        return FAILURE
    return _logarithm(0.5 + kind * excess, bound + allowed)


@inner
def _logarithm(p: float, bound: float) -> Estimate:
    if not p > 2.0 * bound:
        return FAILURE
    return min(math.log(p), 0.0), bound / (p - bound)


@inner
def _period(x: float, terms: Terms, mean: float, variance: float, allowed: float) -> float:
    """An L at which the aliasing is below `allowed`.

    K(t) - t mean is at most variance t^2 / (2 - 4 t max w), so by Chernoff's bound
    Pr(Q - mean > sqrt(2 variance a) + 2 a max w) <= exp(-a) (Laurent and Massart 2000).
    """
    least, greatest, _ = survey(terms, 0.0, 1.0)
    a = -math.log(allowed)
    beyond = max(mean + 2.0 * a * greatest - x, x - mean - 2.0 * a * least)
    return beyond + math.sqrt(2.0 * variance * a)


@inner
def _may_vanish(terms: Terms, sigma: float, u: float, allowed: float) -> bool:
    """A guess at whether |phi(u)| is below `allowed`, with a fraction for each logarithm."""
    fall = 0.5 * (sigma * u) * (sigma * u)
    for term in terms:
        y = 4.0 * (term.weight * u) * (term.weight * u)
        fall += y * (0.25 * term.df / (1.0 + 0.3 * y) + 0.5 * term.noncentrality / (1 + y))
    return math.exp(-fall) < 100.0 * allowed


@inner
def _midpoint_sum(
    x: float,
    terms: Terms,
    sigma: float,
    tau: float,
    period: float,
    allowed: float,
    most_nodes: float,
    block: Block,
) -> tuple[float, float]:
    """The sum over k, and its error from truncation and rounding.

    If tau > 0 the terms get the factor 1 - exp(-tau^2 u^2 / 2), which makes the sum the difference
    between the tails of Q and of Q + tau Z.
    """
    step = 2.0 * math.pi / period
    total = carried = noise = done = 0.0
    u = modulus = 0.0
    while True:
        for k in range(SIZE):
            block.t_re[k], block.t_im[k] = 0.0, (done + k + 0.5) * step
        fill_cgf(terms, block)
        part = -carried
        for k in range(SIZE):
            u, angle = block.t_im[k], block.cgf_im[k]
            modulus = math.exp(block.cgf_re[k] - 0.5 * (sigma * u) * (sigma * u))
            size = modulus * step / (math.pi * u)
            if tau > 0.0:
                size *= -math.expm1(-0.5 * (tau * u) * (tau * u))
            part += size * math.sin(angle - u * x)
            noise += size * (1.0 + 0.25 * len(terms) + abs(angle) + abs(u * x))
        # Kahan's summation: millions of terms are added to a sum of order one.
        total, carried = total + part, ((total + part) - total) - part
        done += SIZE
        rest = _truncation(terms, sigma, u, modulus)
        if rest <= allowed or done >= most_nodes:
            return total, rest + EPSILON * (noise + 0.5)


@inner
def _truncation(terms: Terms, sigma: float, u: float, modulus: float) -> float:
    """A bound on the terms beyond u, where |phi| is `modulus`.

    Without its falling noncentral factor, log |phi| is concave in log u. So if its slope at u is
    -s, the rest of the sum is below int |phi(v)| dv / (pi v) <= |phi(u)| / (pi s).
    """
    return modulus / (math.pi * (decay(terms, u) + (sigma * u) * (sigma * u)))


@inner
def _integrate(
    x: float, terms: Terms, sigma: float, allowed: float, block: Block
) -> tuple[float, float]:
    """Pr(Q > x) - 1/2 and a bound on its error, which is infinite if the budget is too small.

    With few degrees of freedom phi decays slowly. Adding tau Z to Q cuts it off. A small enough
    tau changes too little to matter. What a larger one changes is a narrow function of x, so an
    auxiliary sum with a short period, and hence long steps, finds it.
    """
    mean, variance = moments(terms, 0.0)
    budget = _BUDGET / _cost(terms)
    total = bound = 0.0
    if x != 0.0:
        tau = math.sqrt(0.2 * allowed / _smoothing_bound(x, terms))
        sigma, bound = math.hypot(sigma, tau), 0.2 * allowed
    share = 0.0
    while True:
        period = _period(x, terms, mean, variance + sigma * sigma, 0.2 * allowed)
        nodes_per_period = _cutoff(terms, sigma, 0.1 * allowed, block) / (2.0 * math.pi)
        nodes = period * nodes_per_period
        if share == 0.0:
            # Each auxiliary sum shortens the last by about five times.
            n_sums = max(1.0, math.log(nodes * math.sqrt(allowed)) / math.log(5.0))
            share = 0.15 * allowed / n_sums
        few = 8.0 / math.sqrt(share)
        short = few / nodes_per_period
        if not (nodes > 2.0 * few and short > 2.0 * abs(x) and few < budget):
            break
        # The images of x are at least `near` from zero, and their bounds fall as 1 / k^2.
        near = short - abs(x)
        images = math.pi**2 / 6.0 * (_smoothing_bound(near, terms) + _smoothing_bound(-near, terms))
        tau = math.sqrt(share / images)
        if not tau * nodes_per_period > 1.0:
            break
        part, error = _midpoint_sum(x, terms, sigma, tau, short, share, 2.0 * few, block)
        total, bound = total + part, bound + share + error
        sigma, budget = math.hypot(sigma, tau), budget - few
    if not nodes < budget:
        return FAILURE
    part, error = _midpoint_sum(x, terms, sigma, 0.0, period, 0.2 * allowed, budget, block)
    return total + part, bound + 0.2 * allowed + error


@inner
def _cost(terms: Terms) -> float:
    """The time for a node, relative to that for a single term."""
    cost = 1.0
    for term in terms:
        cost += 0.02 if term.df == 1.0 else 0.4
    return cost


@inner
def _cutoff(terms: Terms, sigma: float, allowed: float, block: Block) -> float:
    """A u beyond which the terms add up to less than `allowed`, on a geometric grid."""
    u = 1e-3 / math.sqrt(moments(terms, sigma)[1])
    while u < 1e100:
        for k in range(SIZE):
            u *= 1.2
            block.t_re[k], block.t_im[k] = 0.0, u
        fill_cgf(terms, block)
        for k in range(SIZE):
            v = block.t_im[k]
            modulus = math.exp(block.cgf_re[k] - 0.5 * (sigma * v) * (sigma * v))
            if _truncation(terms, sigma, v, modulus) <= allowed:
                return v
    return math.inf


@inner
def _smoothing_bound(x: float, terms: Terms) -> float:
    """A B for which adding tau Z to Q changes its tail at x by at most B tau^2.

    Turn the inversion integral to the diagonal on which exp(-t x) decays. There a term whose
    weight has the other sign is at most 1 in modulus. One of the same sign is at most
    2^((h + delta)/4), and also at most exp(w (h + delta) Re t). Taking the first for the large
    weights and the second for the small gives B = 2^(S/4) / (pi (|x| - m)^2), with S the sum of
    h + delta over the large and m the mean of the small.
    """
    best, threshold = math.inf, abs(x)
    for _ in range(24):
        large = small = 0.0
        for term in terms:
            w = term.weight if x > 0.0 else -term.weight
            if w > threshold:
                large += term.df + term.noncentrality
            elif w > 0.0:
                small += w * (term.df + term.noncentrality)
        if small < abs(x):
            best = min(best, 2.0 ** (0.25 * large) / (math.pi * (abs(x) - small) ** 2))
        threshold *= 0.5
    return best
