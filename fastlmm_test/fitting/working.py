"""The working linear model: all that a likelihood or a test sees of the data."""

from dataclasses import dataclass, replace

import numpy as np

from fastlmm_test._types import Floats, Ints
from fastlmm_test.design.correlation import Residuals
from fastlmm_test.fitting.structure import Structure
from fastlmm_test.linalg import blocks


@dataclass(frozen=True)
class Design:
    """The cross-products of X and Z under W: the weights, with any correlation."""

    structure: Structure
    weights: Floats
    zz: Floats  # on the pattern of the structure's system
    zx: Floats
    xx: Floats
    correlation: Residuals | None = None

    @classmethod
    def of(cls, structure: Structure, weights: Floats, ridge: float = 0.0) -> "Design":
        weighted = structure.x * weights[:, None]
        zz, zx = structure.gram.values(weights), structure.z_transposed @ weighted
        return cls(
            structure, weights, zz, zx, structure.x.T @ weighted + ridge * np.eye(structure.p)
        )

    def correlated(self, correlation: Residuals) -> "Design":
        structure, weighted = self.structure, correlation.precision @ self.structure.x
        zz = structure.gram.congruence(correlation.precision)
        zx, xx = structure.z_transposed @ weighted, structure.x.T @ weighted
        return Design(structure, self.weights, zz, zx, xx, correlation)

    def with_fixed(self, columns: Ints) -> "Design":
        """Keep some columns of X, without going back to the rows for their cross-products."""
        structure, q = self.structure.with_fixed(columns)
        return replace(self, structure=structure, zx=self.zx @ q, xx=q.T @ self.xx @ q)

    def weigh(self, rows: Floats) -> Floats:
        """W times a vector or a matrix."""
        if self.correlation:
            return self.correlation.precision @ rows
        return (self.weights * rows.T).T

    @property
    def logdet(self) -> float:
        """Of W."""
        return float(np.log(self.weights).sum()) - (
            self.correlation.logdet if self.correlation else 0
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
        x = design.structure.x
        shift = np.linalg.solve(design.xx, design.weigh(response) @ x)
        y = response - x @ shift
        weighted = design.weigh(y)
        zy = design.structure.z_transposed @ weighted
        return cls(design, y, shift, zy, weighted @ x, float(weighted @ y))

    def correlated(self, correlation: Residuals) -> "WorkingModel":
        model = WorkingModel.of(self.design.correlated(correlation), self.y)
        return replace(model, shift=model.shift + self.shift)

    @property
    def structure(self) -> Structure:
        return self.design.structure
