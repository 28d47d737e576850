"""The working linear model: all that a likelihood or a test sees of the data."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fastlmm_test._types import Floats, Ints
from fastlmm_test.design.correlation import Residuals
from fastlmm_test.fitting.structure import Structure
from fastlmm_test.linalg.columns import weighted_gram
from fastlmm_test.linalg.dense import inverse_root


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
        x, gram = structure.x, structure.gram
        zz, zx, xx = gram.values(weights), gram.cross(weights, x), weighted_gram(x, weights)
        if ridge:
            xx += ridge * np.eye(structure.p)
        return cls(structure, weights, zz, zx, xx)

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

    @cached_property
    def logdet_weights(self) -> float:
        return float(np.log(self.weights).sum())

    @property
    def logdet(self) -> float:
        """Of W."""
        return self.logdet_weights - (self.correlation.logdet if self.correlation else 0)

    @cached_property
    def whitening(self) -> Floats:
        """R^-1, where X'WX = R R'."""
        return inverse_root(self.xx)

    @cached_property
    def unconfounded(self) -> list[Floats]:
        """For each term, orthonormal columns that span its effects that X does not absorb.

        An effect whose columns all lie in the span of X leaves no trace in the restricted
        likelihood. The effects are scaled so that their levels' blocks of Z'WZ sum to n I.
        """
        whitened, spans = self.zx @ self.whitening.T, []
        for term in self.structure.terms:
            span, absorbed = np.eye(term.width), whitened[term.span]
            if np.vdot(absorbed, absorbed) > (1 - 1e-9) * self.structure.n:
                absorbed = term.by_level(whitened)
                shared = np.tensordot(absorbed, absorbed, ([0, 2], [0, 2])) / self.structure.n
                span = span[:, :0]
                for effect in np.linalg.inv(term.basis).T:
                    wider = np.linalg.qr(np.column_stack([span, effect]))[0]
                    if np.linalg.eigvalsh(wider.T @ shared @ wider)[-1] < 1 - 1e-9:
                        span = wider
            spans.append(np.ascontiguousarray(span))
        return spans


@dataclass(frozen=True)
class WorkingModel:
    """y = X beta + Z b + e, with Cov(e) = s2 / W.

    `y` is the response less its least-squares fit X `shift`. That changes only beta, and keeps a
    large mean from cancelling in the cross-products.
    """

    design: Design
    y: Floats
    shift: Floats
    z_border: Floats  # Z'W [X, y]
    corner: Floats  # [X, y]'W [X, y]

    @classmethod
    def of(cls, design: Design, response: Floats) -> "WorkingModel":
        structure, x, p = design.structure, design.structure.x, design.structure.p
        weighted, corner = design.weigh(response), np.empty((p + 1, p + 1))
        shift = design.whitening.dot(weighted.dot(x)).dot(design.whitening)
        y = x.dot(shift)
        np.subtract(response, y, out=y)
        weighted = (
            design.weigh(y) if design.correlation else np.multiply(design.weights, y, out=weighted)
        )
        corner[:p, :p], corner[p, p] = design.xx, weighted @ y
        corner[:p, p] = corner[p, :p] = weighted @ x
        zy = structure.z_transposed @ weighted
        return cls(design, y, shift, np.concatenate([design.zx, zy[:, None]], axis=1), corner)

    @property
    def yy(self) -> float:
        return float(self.corner[-1, -1])

    def correlated(self, correlation: Residuals) -> "WorkingModel":
        model = WorkingModel.of(self.design.correlated(correlation), self.y)
        return replace(model, shift=model.shift + self.shift)

    @property
    def structure(self) -> Structure:
        return self.design.structure
