"""s(x): a penalised spline, as a fixed line plus a random term.

The spline is natural and cubic, with k knots at quantiles of the distinct values of x, and its
penalty is the integral of its squared second derivative: mgcv's `bs = "cr"`. Straight lines go
unpenalised, so they join the fixed part. What is left takes k - 2 columns, in which the penalty is
a plain sum of squares (Wood 2017, sections 5.3.1 and 5.8).
"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from fastlmm_test._types import Floats
from fastlmm_test.design.arrays import Block
from fastlmm_test.design.covariates import Covariates
from fastlmm_test.design.encoding import Quantity
from fastlmm_test.design.formula import SmoothTerm
from fastlmm_test.errors import InputError

if TYPE_CHECKING:
    from scipy.interpolate import PPoly

KNOTS = 10


@dataclass(frozen=True)
class Smooth:
    """The curves of one term, as functions of x rescaled to [0, 1]."""

    quantity: Quantity
    limits: tuple[float, float]
    curves: "PPoly"
    line: Floats  # (2, k - 2): taken off, so that the fixed slope is the overall trend

    @classmethod
    def learn(cls, term: SmoothTerm, quantity: Quantity, x: Floats) -> "Smooth":
        distinct = np.unique(x)
        k = term.knots or max(min(KNOTS, len(distinct)), 3)
        if len(distinct) < k:
            raise InputError(
                f"{term.name} needs at least {k} distinct values, but has {len(distinct)}. "
                + ("Lower k." if len(distinct) >= 3 else f"Write {term.covariate} in its place.")
            )
        low, high = distinct[0], distinct[-1]
        knots = (np.quantile(distinct, np.linspace(0, 1, k)) - low) / (high - low)
        raw = cls(quantity, (low, high), _curves(knots), np.zeros((2, k - 2)))
        line = np.column_stack([np.ones(len(x)), (x - low) / (high - low)])
        trends = np.linalg.lstsq(line, columns := raw.columns(x))[0]
        # A rotation leaves the penalty as it is, and makes the columns orthogonal.
        rotation = np.linalg.svd(np.linalg.qr(columns - line @ trends, mode="r"))[2].T
        return replace(
            raw, curves=type(raw.curves)(raw.curves.c @ rotation, knots), line=trends @ rotation
        )

    @property
    def levels(self) -> pd.Index:
        return pd.RangeIndex(self.line.shape[1], name="curve")

    def columns(self, x: Floats) -> Floats:
        """Beyond the outer knots the curves go on straight."""
        t = (x - self.limits[0]) / (self.limits[1] - self.limits[0])
        inside = np.clip(t, 0, 1)
        values = self.curves(inside) + np.outer(np.maximum(t - 1, 0), self.curves(1.0, 1))
        return values - self.line[0] - np.outer(t, self.line[1])

    def block(self, frame: Covariates, groups: object = None) -> Block:
        return Block.dense(self.columns(self.quantity(frame)))


def _curves(knots: Floats) -> "PPoly":
    """Curves that start flat, and whose second derivatives are orthonormal on [0, 1].

    A natural spline's second derivative is a sum of the tent functions at the inner knots.
    """
    from scipy.interpolate import PPoly  # slow to import, and most models have no smooth

    gaps = np.diff(knots)
    beside = np.diag(gaps[1:-1] / 6, 1)
    overlaps = np.diag((gaps[:-1] + gaps[1:]) / 3) + beside + beside.T
    heights = np.pad(np.linalg.inv(np.linalg.cholesky(overlaps)).T, ((1, 1), (0, 0)))
    pieces = np.stack([np.diff(heights, axis=0) / gaps[:, None], heights[:-1]])
    return PPoly(pieces, knots).antiderivative(2)
