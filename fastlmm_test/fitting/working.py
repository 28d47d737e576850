"""The working linear model: all that a likelihood or a test sees of the data."""

from dataclasses import dataclass

import numpy as np

from fastlmm_test._types import Floats
from fastlmm_test.fitting.structure import Structure
from fastlmm_test.linalg import blocks


@dataclass(frozen=True)
class Design:
    """The cross-products of X and Z under the weights W."""

    structure: Structure
    weights: Floats
    zz: Floats  # on the pattern of the structure's system
    zx: Floats
    xx: Floats

    @classmethod
    def of(cls, structure: Structure, weights: Floats, ridge: float = 0.0) -> "Design":
        weighted = structure.x * weights[:, None]
        zz, zx = structure.gram.values(weights), structure.z_transposed @ weighted
        return cls(
            structure, weights, zz, zx, structure.x.T @ weighted + ridge * np.eye(structure.p)
        )

    def scaled(self, roots: list[Floats]) -> Floats:
        """L'Z'WZ L, on the same pattern."""
        indptr, indices = self.structure.system.pattern
        return blocks.congruence(indptr, indices, self.zz, *self.structure.padded(roots))


@dataclass(frozen=True)
class WorkingModel:
    """y = X beta + Z b + e, with Cov(e) = s2 / W.

    `y` is the response less its least-squares fit X `shift`. That changes only beta, and keeps a
    large mean from cancelling in the cross-products.
    """

    design: Design
    y: Floats
    shift: Floats
    zy: Floats
    xy: Floats
    yy: float

    @classmethod
    def of(cls, design: Design, response: Floats) -> "WorkingModel":
        x, weights = design.structure.x, design.weights
        shift = np.linalg.solve(design.xx, (weights * response) @ x)
        y = response - x @ shift
        weighted = weights * y
        zy = design.structure.z_transposed @ weighted
        return cls(design, y, shift, zy, weighted @ x, float(weighted @ y))

    @property
    def structure(self) -> Structure:
        return self.design.structure
