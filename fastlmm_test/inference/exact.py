"""The null distribution of the restricted likelihood ratio for one variance.

With mu = eig(Z'P0 Z) for the projection P0 off X, and independent chi-squares w on 1 df,

    RLRT = max over r >= 0 of  (n - p) log(sum w / D) - sum log(1 + r mu_i),
    D = sum w_i / (1 + r mu_i),

where the sums of w run over all n - p directions, and mu is 0 beyond the rank of Z (Crainiceanu
and Ruppert 2004). Beside other terms, the same law serves as if their effects were known (Greven,
Crainiceanu, Kuechenhoff and Peters 2008).
"""

from dataclasses import dataclass

import numpy as np

from fastlmm_test._types import Floats
from fastlmm_test.fitting.solution import Solution
from fastlmm_test.fitting.symmetric import square_root
from fastlmm_test.fitting.working import WorkingModel
from fastlmm_test.inference.spectrum import ROUTES, TestedBlock, cheaper_route

STEP = 0.05  # of the grid in log r; a maximum between two points is missed by under 0.1%


@dataclass(frozen=True)
class RestrictedRatio:
    """Equal eigenvalues share one chi-square, with their count as its degrees of freedom."""

    mu: Floats
    counts: Floats
    df: int  # n - p

    @classmethod
    def of(cls, model: WorkingModel, k: int) -> "RestrictedRatio":
        structure = model.structure
        roots = [square_root(np.zeros((term.width, term.width))) for term in structure.terms]
        roots[k] = np.array(
            [[np.sqrt(structure.terms[k].unit * structure.terms[k].n_levels / structure.n)]]
        )  # mu near 1
        block = TestedBlock(Solution(model, roots), k)
        spectrum = ROUTES[cheaper_route(block)](block)
        mu = spectrum.weights / np.maximum(1 - spectrum.weights, 1e-15)
        kept = mu > 1e-11 * mu.max()
        logs, which = np.unique(np.round(np.log(mu[kept]), 6), return_inverse=True)
        return cls(
            np.exp(logs), np.bincount(which, spectrum.counts[kept]), structure.n - structure.p
        )

    def __call__(self, rng: np.random.Generator, size: int) -> Floats:
        smallest = 0.01 / float(self.counts @ self.mu**2) ** 0.5
        grid = np.exp(np.arange(np.log(smallest), np.log(1e5 / np.median(self.mu)), STEP))
        scaled = np.outer(self.mu, grid)
        w = rng.chisquare(self.counts, (size, len(self.mu)))
        rest = rng.chisquare(max(self.df - self.counts.sum(), 1e-300), (size, 1))
        ratio = (w.sum(axis=1, keepdims=True) + rest) / (w @ (1 / (1 + scaled)) + rest)
        profile = self.df * np.log(ratio) - self.counts @ np.log1p(scaled)
        return np.maximum(profile.max(axis=1), 0.0)
