"""The degrees of freedom kappa of the chi-square that Wood's statistic is divided by."""

import numpy as np

from fastlmm_test._types import Floats
from fastlmm_test.fitting.estimate import Estimate
from fastlmm_test.fitting.hessian import scaled_inverse
from fastlmm_test.fitting.solution import CORRELATION, SCALE, Solution
from fastlmm_test.fitting.symmetric import directions_within, flat_directions, tangents
from fastlmm_test.inference.spectrum import TestedBlock

LEAST_SIZE = 1e-7  # of mu on average, for the difference of two traces to keep its digits


def residual_df(estimate: Estimate) -> float:
    """Wood's own choice, which allows for the estimation of s2 alone."""
    return np.inf if estimate.scale_known else estimate.structure.n - estimate.edf


def satterthwaite_df(estimate: Estimate, block: TestedBlock) -> float:
    """Allow for the estimation of s2, the other terms' covariances and any correlation.

    If those parameters are off by delta, the null mean of W is off by g'delta. Matching its
    relative variance to that of chi-square / kappa gives

        kappa = 2 (sum lambda)^2 / (g' AI^-1 g),

    where AI is the average information. g is sum(lambda) for log s2, zero for the tested term,
    and tr(P0 V_E) - tr(P V_E) for each direction E in which another term's covariance is free.
    A covariance on the boundary is free only along it, and a known s2 is left out.
    """
    fit, k = estimate.solution, block.k
    directions = [
        directions_within(span) if j == k else span @ tangents(span.T @ psi @ span) @ span.T
        for j, (psi, span) in enumerate(zip(estimate.covariances, estimate.spans, strict=True))
    ]
    owner, correlation = fit.owners(directions), fit.design.correlation
    free = (owner != SCALE) | (not estimate.scale_known)
    free &= (owner != CORRELATION) | (not (correlation and correlation.at_boundary))
    g = 1.0 * (owner == SCALE)
    if np.any(free & (owner != SCALE) & (owner != k)):
        # g / sum(lambda) has a limit on the boundary, which a small variance stands in for.
        size = fit.edf[k] / block.term.size
        near = fit if size > LEAST_SIZE else block.scaled(LEAST_SIZE / size)
        g[1:] = (_traces(block.null, directions) - _traces(near, directions)) / near.edf[k]
        g[owner == k] = 0.0

    information = fit.information(directions, estimate.null_scale)[np.ix_(free, free)]
    variance = float(g[free] @ scaled_inverse(information) @ g[free])
    return 2 / variance if variance > 1e-15 else np.inf


def _traces(solution: Solution, directions: list[Floats]) -> Floats:
    terms = flat_directions(directions) @ solution.traces()
    return np.concatenate([terms, solution.correlation_traces()])
