"""One correlation rho between any two rows of a group.

With t = rho / (1 - rho), a block of m rows is R = (I + t J) / (1 + t) for the matrix J of ones,
so its inverse and its root are again a multiple of I plus one of J.
"""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from functools import partial

import numpy as np
import pandas as pd
from numpy.linalg import LinAlgError
from scipy import sparse

from fastlmm_test._types import Floats, Ints
from fastlmm_test.design.correlation.base import Correlation, Group, Layout, Residuals
from fastlmm_test.linalg.precision import Groups, RowMatrix

LEAST = 1e-5  # of 1 + m t; below this, rho is at its lower limit of -1 / (m - 1)


@dataclass(frozen=True, repr=False)
class CompoundSymmetry(Correlation):
    """Equal correlation within each group: a column, or a list of columns.

    Unlike that of a random intercept it may be negative, unless `positive` keeps it at 0 or above.
    """

    group: Group
    _: KW_ONLY
    positive: bool = False

    def _layout(self, columns: Mapping[str, pd.Series], groups: Ints, scale: Floats) -> Layout:
        return Uniform(self, groups, scale, self.positive)

    def __repr__(self) -> str:
        return f"CompoundSymmetry(group={self.group!r}{', positive=True' * bool(self.positive)})"


class Uniform(Layout):
    """The parameter is t >= 0, or else log(1 + m t) for the largest group."""

    def __init__(self, written: Correlation, groups: Ints, scale: Floats, positive: bool) -> None:
        self.written, self._members = written, Groups(groups, scale)
        self.links = self._members.gather
        self._groups, self._scale, self._positive = groups, scale, positive
        self._sizes, self._weights = np.bincount(groups), sparse.diags_array(scale**2, format="csr")

    def start(self, residuals: Floats) -> Floats:
        products = np.sum(np.bincount(self._groups, residuals) ** 2) - residuals @ residuals
        rho = np.clip(products / (self._sizes @ (self._sizes - 1.0)), 0.05, 0.9)
        t = rho / (1 - rho)
        return np.array([[t]]) if self._positive else np.log1p([self._sizes.max() * t])

    def at(self, parameters: Floats) -> Residuals:
        (t, slope), m, n = self._t(parameters), self._sizes, len(self._groups)
        if not (1 + t * m.max() > 1e-10 and t < 1e12):
            raise LinAlgError("the correlation matrix is singular")
        whole = 1 + m * t
        change = -slope * (1 + 2 * t + m * t**2) / whole**2
        return Residuals(
            estimates={"rho": t / (1 + t)},
            precision=RowMatrix((1 + t) * self._weights, self._members, -(1 + t) * t / whole),
            logdet=float(np.log(whole).sum() - n * np.log1p(t)),
            changes=[RowMatrix(slope * self._weights, self._members, change)],
            logdet_changes=slope * np.array([np.sum(m / whole) - n / (1 + t)]),
            root=partial(self._root, t),
            at_boundary=t == 0 if self._positive else whole.min() < LEAST,
        )

    def _t(self, parameters: Floats) -> tuple[float, float]:
        """t, and its derivative in the parameter."""
        if self._positive:
            return parameters.item(), 1.0
        log, m = min(parameters.item(), 100.0), self._sizes.max()
        return np.expm1(log) / m, np.exp(log) / m

    def _root(self, t: float, vector: Floats, transposed: bool) -> Floats:
        vector = vector / self._scale if transposed else vector
        shared = np.bincount(self._groups, vector) * t / (1 + np.sqrt(1 + self._sizes * t))
        out = (vector + shared[self._groups]) / np.sqrt(1 + t)
        return out if transposed else out / self._scale
