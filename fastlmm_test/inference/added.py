"""Tests of a term that is added to a fitted model, from its scores s = G'Py and M = G'PG.

With mu = eig(M), t the scores along its eigenvectors, and the other terms held, a relative variance
tau for the new term lowers y'Py by f(tau) = sum tau t^2 / (1 + tau mu), and adds
sum log(1 + tau mu) to the determinants. That gives its REML estimate, and Wood's W = f / s2. As tau
vanishes the test becomes the score test on s's / s2, which is SKAT (Wu et al. 2011).
"""

from dataclasses import dataclass

import numpy as np

from fastlmm_test import quadform
from fastlmm_test._jit import kernel
from fastlmm_test._types import Floats
from fastlmm_test.inference.spectrum import LARGEST, PROBES, SEED, STEPS, calibrate
from fastlmm_test.linalg import lanczos

LANCZOS_FROM = 1500  # columns


@dataclass(frozen=True)
class Added:
    """The eigenvalues `mu` with their `counts`, and the squared scores that lie at `nodes`."""

    mu: Floats
    counts: Floats
    nodes: Floats
    squares: Floats

    @classmethod
    def of(cls, scores: Floats, m: Floats, noise: float, route: str) -> "Added":
        """An eigenvalue below `noise` is rounding error."""
        large = len(m) >= (LANCZOS_FROM if route == "auto" else 4 * LARGEST)
        if route != "dense" and large and np.trace(m) > noise and scores.any():
            return cls._by_lanczos(scores, m, noise)
        mu, vectors = np.linalg.eigh(m)
        kept = mu > noise
        return cls(mu[kept], np.ones(kept.sum()), mu[kept], (scores @ vectors[:, kept]) ** 2)

    @classmethod
    def _by_lanczos(cls, scores: Floats, m: Floats, noise: float) -> "Added":
        """As in `spectrum`, but the exact sums that correct the quadrature are traces of powers."""
        rng, unit = np.random.default_rng(SEED), float(np.trace(m)) / len(m)
        top, vectors = lanczos.largest(lambda v: m @ v / unit, len(m), 2 * LARGEST, rng)
        along, rest = scores @ vectors, m - (vectors * top * unit) @ vectors.T
        mu, counts, nodes, squares = top * unit, np.ones(len(top)), top * unit, along**2
        if np.trace(rest) > noise:
            unit = float(np.vdot(rest, rest) / np.trace(rest))
            rest /= unit
            square = rest @ rest.T
            traces = [
                np.trace(rest),
                np.trace(square),
                np.vdot(square, rest),
                np.vdot(square, square),
            ]
            bulk, shares = lanczos.quadrature(rest.dot, vectors, 4 * PROBES, STEPS, rng)
            shares = calibrate(shares, bulk ** np.arange(1, 5)[:, None], np.array(traces))[0]
            mu, counts = np.append(mu, bulk * unit), np.append(counts, shares)
            bulk, shares = lanczos.gauss_rules(rest.dot, vectors, scores[:, None].copy(), 3 * STEPS)
            nodes, squares = (
                np.append(nodes, np.maximum(bulk, 0) * unit),
                np.append(squares, shares),
            )
        kept = (mu > noise) & (counts > 0)
        return cls(mu[kept], counts[kept], nodes, squares)

    def score_log_p(self, s2: float, df: float, exact: bool) -> float:
        """If `exact`, s2 is y'Py over its `df`, of which the set's own directions are a part."""
        statistic = self.squares.sum() / s2
        if not exact:
            return float(quadform.logsf(statistic, self.mu, self.counts, denominator_df=df))
        weights = np.append(self.mu, 0.0) - statistic / df
        counts = np.append(self.counts, df - self.counts.sum())
        kept = (counts > 1e-6) & (np.abs(weights) > 1e-12 * self.mu.max())
        return float(quadform.logsf(0.0, weights[kept], counts[kept])) if kept.any() else 0.0

    def estimate(self, s2: float, df: float) -> tuple[float, float]:
        """tau, and s2 with the term. `df` is infinite for a known s2."""
        tau = _restricted_estimate(self.mu, self.counts, self.nodes, self.squares / s2, float(df))
        return tau, s2 - self.fall(tau) / df

    def fall(self, tau: float) -> float:
        return float(tau * np.sum(self.squares / (1 + tau * self.nodes)))


@kernel
def _restricted_estimate(
    mu: Floats, counts: Floats, nodes: Floats, squares: Floats, df: float
) -> float:
    """The lowest deviance on a grid in log tau, and then the zero of its slope beside that."""

    def deviance(tau: float) -> tuple[float, float]:
        logdet = logdet_slope = fall = fall_slope = 0.0
        for i in range(len(mu)):
            logdet += counts[i] * np.log1p(tau * mu[i])
            logdet_slope += counts[i] * mu[i] / (1 + tau * mu[i])
        for i in range(len(nodes)):
            fall += tau * squares[i] / (1 + tau * nodes[i])
            fall_slope += squares[i] / (1 + tau * nodes[i]) ** 2
        left = max(1 - fall / df, 1e-12)
        return logdet + (
            df * np.log(left) if df < np.inf else -fall
        ), logdet_slope - fall_slope / left

    best, lowest, tau = 0.0, 0.0, 1e-3 / np.sqrt(np.sum(counts * mu**2))
    first = tau
    for _ in range(64):
        value = deviance(tau)[0]
        if value < lowest:
            best, lowest = tau, value
        tau *= 1.5
    if best == 0.0 and deviance(0.0)[1] >= 0:
        return 0.0
    low, high = best / 1.5 * (best > first), max(1.5 * best, first)
    for _ in range(34):
        middle = (low + high) / 2
        low, high = (middle, high) if deviance(middle)[1] < 0 else (low, middle)
    return (low + high) / 2
