"""A fitted working model."""

from dataclasses import dataclass

import numpy as np

from fastlmm_test._types import Floats
from fastlmm_test.fitting.solution import Solution
from fastlmm_test.fitting.structure import Structure
from fastlmm_test.fitting.symmetric import eigen, rank


@dataclass(frozen=True)
class Estimate:
    """The fields are in the engine's bases, and the methods give the user's."""

    solution: Solution
    covariances: list[Floats]  # Psi_k, relative to s2
    s2: float
    log_likelihood: float
    spans: list[Floats]  # of each term's effects that the fixed effects do not absorb
    entangled: tuple[int, ...] = ()  # terms whose variances the data cannot separate
    iterations: int = 0
    failure: str | None = None  # why the optimiser did not converge

    @property
    def structure(self) -> Structure:
        return self.solution.structure

    @property
    def edf(self) -> float:
        """The trace of the hat matrix."""
        return self.structure.p + sum(self.solution.edf)

    @property
    def singular_terms(self) -> list[int]:
        return [k for k, psi in enumerate(self.covariances) if rank(psi) < len(psi)]

    @property
    def n_parameters(self) -> int:
        widths = self.structure.widths
        return self.structure.p + int(widths @ (widths + 1)) // 2 + 1

    @property
    def beta(self) -> Floats:
        return self.structure.fixed_basis @ (self.solution.beta + self.solution.model.shift)

    @property
    def beta_covariance(self) -> Floats:
        root = self.structure.fixed_basis @ self.solution.inverse_root.T
        return self.s2 * root @ root.T

    def covariance(self, k: int) -> Floats:
        """Of the effects of one level of term k."""
        values, vectors = eigen(self.covariances[k])
        root = self.structure.terms[k].basis @ vectors * np.sqrt(self.s2 * values)
        return root @ root.T

    def random_effects(self, k: int) -> Floats:
        """(levels, effects)."""
        term = self.structure.terms[k]
        if not self.covariances[k].any():
            return np.zeros((term.n_levels, term.width))
        return term.by_level(self.solution.u) @ (term.basis @ self.solution.roots[k]).T

    def fitted(self, *, random: bool) -> Floats:
        """X beta, with or without Z b."""
        solution, structure = self.solution, self.structure
        fixed = structure.x @ (solution.beta + solution.model.shift)
        return fixed + structure.z @ solution.times_root(solution.u) if random else fixed
