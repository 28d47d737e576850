"""What to estimate, and the fitted working model."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fastlmm_test._types import Floats
from fastlmm_test.fitting.quadratic import Point
from fastlmm_test.fitting.solution import Solution
from fastlmm_test.fitting.structure import Structure
from fastlmm_test.fitting.symmetric import eigen, rank
from fastlmm_test.linalg import threads


@dataclass(frozen=True)
class Settings:
    """How to fit."""

    method: str
    max_iterations: int
    dispersion: float | None = None  # held at this value
    absent: int | None = None  # a term that is held at zero

    @property
    def restricted(self) -> bool:
        return self.method.endswith("REML")

    @property
    def quasi(self) -> bool:
        return self.method.startswith("PQL")


@dataclass(frozen=True)
class Surface:
    """The deviance that was minimised. Under PQL it is the last working model's."""

    optimum: Callable[[], Point]  # made on demand, since a point holds a factorisation
    free: list[Floats]  # the span of each covariance among its parameters
    fixed_df: Callable[[Any, list[Floats]], Floats] | None = None  # from those two
    searched: bool = True  # false if another tool found the optimum


@dataclass(frozen=True)
class Estimate:
    """The fields are in the engine's bases, and the methods give the user's."""

    solution: Solution
    covariances: list[Floats]  # Psi_k, relative to s2
    coefficients: Floats  # with u, the solution's own, except under Laplace's ML
    u: Floats
    s2: float  # of the working model
    scale_known: bool
    dispersion: float  # of the family
    log_likelihood: float
    spans: list[Floats]  # of each term's effects that the fixed effects do not absorb
    surface: Surface
    row_scores: Floats | None = None  # Py, where it is not the solution's
    observed_covariance: Callable[[], Floats | None] | None = None  # of the coefficients; costly
    entangled: tuple[int, ...] = ()  # terms whose variances the data cannot separate
    separating: tuple[int, ...] = ()  # fixed columns whose estimates are infinite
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
    def null_scale(self) -> float:
        """The s2 of a test: y'Py / (n - p) after ML too, unless it is known."""
        n, p = self.structure.n, self.structure.p
        return self.s2 if self.scale_known else self.solution.rss / (n - p)

    @property
    def beta(self) -> Floats:
        return self.structure.fixed_basis @ self.coefficients

    @property
    def beta_covariance(self) -> Floats:
        basis = self.structure.fixed_basis
        return basis @ self.coefficient_covariance @ basis.T

    @cached_property
    def coefficient_covariance(self) -> Floats:
        """In the engine's basis."""
        with threads.serial():
            observed = self.observed_covariance() if self.observed_covariance else None
        root = self.solution.inverse_root
        return self.s2 * root.T @ root if observed is None else observed

    @cached_property
    def fixed_df(self) -> Floats:
        """Infinite under Laplace's approximation, whose Wald statistics are taken as normal."""
        if self.surface.fixed_df is None:
            return np.full(self.structure.p, np.inf)
        with threads.serial():
            return self.surface.fixed_df(self.surface.optimum(), self.surface.free)

    def covariance(self, k: int) -> Floats:
        """Of the effects of one level of term k."""
        values, vectors = eigen(self.covariances[k])
        root = self.structure.terms[k].basis @ vectors * np.sqrt(self.s2 * values)
        return root @ root.T

    def random_effects(self, k: int) -> Floats:
        """(levels, effects)."""
        term = self.structure.terms[k]
        if term.known and term.known.mixing:
            # b = K Z'Py Psi, which also reaches the ids that have no rows.
            solution, scores = self.solution, self.row_scores
            scores = solution.design.weigh(solution.residuals()) if scores is None else scores
            sums = (scores @ term.known.matrix(term.basis)).reshape(-1, term.width)
            return term.known.mixing.related @ sums @ self.covariances[k] @ term.basis.T
        if not self.covariances[k].any():
            return np.zeros((term.n_levels, term.width))
        return term.by_level(self.u) @ (term.basis @ self.solution.roots[k]).T
