"""The observed Hessian of a deviance at its minimum, from differences of its exact gradient.

The second derivatives of a log-determinant are beyond a selected inverse. A covariance is written
as R R', where R has as many columns as its rank, so that a singular one keeps its rank.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fastlmm_test._types import Floats
from fastlmm_test.fitting.quadratic import Point
from fastlmm_test.fitting.space import Space
from fastlmm_test.fitting.symmetric import eigen, flat, flat_directions

STEP = 1e-3  # in standard errors; the central difference then errs by about 1e-7


@dataclass(frozen=True)
class Coordinates:
    """Each R, and for each a stack of the ways in which it can move; then any free vector's."""

    roots: list[Floats]
    moves: list[Floats]

    @classmethod
    def of(
        cls, parameters: Floats, spans: list[Floats], free: Floats | None = None
    ) -> "Coordinates":
        """The parameters without bounds move along the rows of `free`, or else one by one."""
        space, roots, moves = Space(spans, len(parameters)), [], []
        for psi, span in zip(space.split(parameters), spans, strict=True):
            values, vectors = eigen(span.T @ psi @ span)
            vectors, kept = span @ vectors, np.flatnonzero(values)
            roots.append(vectors[:, kept] * np.sqrt(values[kept]))
            stack = [
                np.outer(vectors[:, a], (kept == b) * np.sqrt(values[b]))
                for b in kept
                for a in range(b + 1)
            ]
            moves.append(np.reshape(stack, (len(stack), len(psi), len(kept))))
        if space.n_free:
            roots.append(parameters[-space.n_free :])
            moves.append(np.eye(space.n_free) if free is None else free)
        return cls(roots, moves)

    def parameters(self) -> Floats:
        return flat([root @ root.T if root.ndim == 2 else root for root in self.roots])

    def shifted(self, step: Floats) -> "Coordinates":
        """By so much of each move."""
        parts = np.split(step, np.cumsum([len(stack) for stack in self.moves]))
        triples = zip(self.roots, parts, self.moves, strict=False)
        return Coordinates([r + np.tensordot(part, m, 1) for r, part, m in triples], self.moves)

    def directions(self) -> Floats:
        """The derivatives of the parameters, with a row for each move."""
        pairs = zip(self.roots, self.moves, strict=True)
        return flat_directions([m if r.ndim == 1 else m @ r.T + r @ m.mT for r, m in pairs])

    def derivatives(
        self, evaluate: Callable[[Floats], tuple[Point, Floats]], rough: Floats
    ) -> tuple[Floats, Floats]:
        """The Hessian, and the Jacobian of the vector that `evaluate` gives beside its point.

        `rough` is near the Hessian's diagonal, and sets the steps.
        """

        def values(step: Floats) -> Floats:
            moved = self.shifted(step)
            point, vector = evaluate(moved.parameters())
            return np.concatenate([moved.directions() @ point.gradient, vector])

        steps = np.diag(STEP / np.sqrt(np.maximum(rough, 1.0)))
        slopes = np.array([(values(step) - values(-step)) / (2 * step.sum()) for step in steps])
        hessian = slopes[:, : len(steps)]
        return (hessian + hessian.T) / 2, slopes[:, len(steps) :].T


def scaled_inverse(matrix: Floats, rtol: float = 1e-11) -> Floats:
    """The pseudo-inverse of a symmetric matrix, whatever the units of its rows."""
    scales = np.maximum(np.abs(matrix.diagonal()), 1e-150) ** -0.5
    scales = np.outer(scales, scales)
    return scales * np.linalg.pinv(scales * matrix, rtol=rtol, hermitian=True)
