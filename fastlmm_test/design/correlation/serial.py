"""Correlation that decays with the time between two rows.

Such a series is Markov. If r_i is the correlation of row i with the one before it, the
innovations (e_i - r_i e_(i-1)) / sqrt(1 - r_i^2) are independent, so R^-1 is tridiagonal.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from numpy.linalg import LinAlgError
from pandas.api import types
from scipy import sparse
from scipy.linalg import lapack

from fastlmm_test._types import Floats, Ints
from fastlmm_test.design.correlation.base import POSITION, Correlation, Group, Layout, Residuals
from fastlmm_test.design.table import numbers
from fastlmm_test.errors import InputError
from fastlmm_test.linalg.precision import FixedPattern, RowMatrix


@dataclass(frozen=True)
class AR1(Correlation):
    """Correlation phi^|s - t| between the whole-numbered times s and t of a group.

    `time` is a column of numbers or dates, which count in days. None counts the group's rows,
    dropped ones included. `group` is a column or a list of columns, or None for a single series.
    """

    time: str | None
    group: Group = None

    def _layout(self, columns: Mapping[str, pd.Series], groups: Ints, scale: Floats) -> Layout:
        times = _times(columns[self.time or POSITION])
        layout = Serial(self, self._in_order(columns, groups, times), groups, times, scale)
        if np.any(np.abs(layout.gaps - np.round(layout.gaps)) > 1e-9):
            raise InputError(
                f"AR1 needs whole steps of time, which {self.time!r} does not have. "
                "Use Exponential, which takes any times."
            )
        # Negative correlation shows only at odd lags.
        layout.lags = np.round(layout.gaps) / round(layout.unit)
        layout.signed = round(layout.unit) % 2 == 1 and not np.any(layout.lags % 1)
        return layout


@dataclass(frozen=True)
class Exponential(Correlation):
    """Correlation exp(-|s - t| / range) between any times of a group. The arguments are AR1's."""

    time: str
    group: Group = None

    def _layout(self, columns: Mapping[str, pd.Series], groups: Ints, scale: Floats) -> Layout:
        times = _times(columns[self.time or POSITION])
        return Serial(self, self._in_order(columns, groups, times), groups, times, scale)


class Serial(Layout):
    """The parameter gives the correlation c at the shortest gap: atanh c, or c / (1 - c) >= 0."""

    signed = False

    def __init__(
        self, written: Correlation, order: Ints, groups: Ints, times: Floats, scale: Floats
    ) -> None:
        self.name, self._by_range = str(written), isinstance(written, Exponential)
        self._order, self._scale, n = order, scale, len(order)
        self._joined = np.flatnonzero(np.diff(groups[order]) == 0)
        self._before, self._after = before, after = order[self._joined], order[self._joined + 1]
        self.gaps = times[after] - times[before]
        self.unit = float(self.gaps.min())
        self.lags = self.gaps / self.unit
        rows = np.arange(n)
        self._matrix = FixedPattern(np.r_[rows, before, after], np.r_[rows, after, before], n)
        pairs = np.column_stack([before, after]).ravel()
        entries = np.ones(len(pairs)), pairs, np.arange(0, len(pairs) + 1, 2)
        self.links = sparse.csr_array(entries, (len(before), n))

    def start(self, residuals: Floats) -> Floats:
        lag = np.median(self.lags)
        near = self.lags <= lag
        seen = np.mean(residuals[self._before[near]] * residuals[self._after[near]])
        if self.signed and lag == 1:
            return np.arctanh(np.clip([seen], -0.9, 0.9))
        c = np.clip(seen, 0.1, 0.9) ** (1 / lag)
        return np.arctanh([c]) if self.signed else np.array([[c / (1 - c)]])

    def at(self, parameters: Floats) -> Residuals:
        c, slope = self._shortest(parameters)
        r, r_slope = c**self.lags, slope * self.lags * c ** (self.lags - 1)
        innovation = 1 - r**2
        if not innovation.min() > 1e-14:
            raise LinAlgError("neighbouring residuals are perfectly correlated")
        change = r_slope / innovation**2
        bands = np.zeros((2, len(self._order)))
        bands[0] = 1.0
        bands[0, self._joined + 1] = innovation**-0.5
        bands[1, self._joined] = -r * innovation**-0.5
        return Residuals(
            parameters=parameters,
            precision=self._tridiagonal(1.0, r**2 / innovation, -r / innovation),
            logdet=float(np.log(innovation).sum()),
            changes=[self._tridiagonal(0.0, 2 * r * change, -(1 + r**2) * change)],
            logdet_changes=np.array([-2 * (r / innovation) @ r_slope]),
            root=partial(self._root, bands),
        )

    def estimates(self, parameters: Floats) -> dict[str, float]:
        c = self._shortest(parameters)[0]
        if self._by_range:
            return {"range": -self.unit / np.log(c) if c else 0.0}
        return {"phi": np.sign(c) * abs(c) ** (1 / self.unit)}

    def _shortest(self, parameters: Floats) -> tuple[float, float]:
        """c, and its derivative in the parameter."""
        t = parameters.item()
        return (np.tanh(t), 1 - np.tanh(t) ** 2) if self.signed else (t / (1 + t), (1 + t) ** -2)

    def _tridiagonal(self, base: float, on: Floats, off: Floats) -> RowMatrix:
        """Each pair of neighbours adds `on` to both their diagonal entries, and `off` between."""
        diagonal = np.full(len(self._order), base)
        diagonal[self._before] += on
        diagonal[self._after] += on
        off = off * self._scale[self._before] * self._scale[self._after]
        return RowMatrix(self._matrix(np.concatenate([diagonal * self._scale**2, off, off])))

    def _root(self, bands: Floats, vector: Floats, transposed: bool) -> Floats:
        """Solve with the bidiagonal matrix that gives the innovations."""
        right = (vector / self._scale if transposed else vector)[self._order]
        out = np.empty(len(vector))
        out[self._order] = lapack.dtbtrs(bands, right, "L", "T" if transposed else "N")[0]
        return out if transposed else out / self._scale


def _times(column: pd.Series) -> Floats:
    if types.infer_dtype(column) in ("date", "datetime", "datetime64"):
        column = pd.to_datetime(column)
    if column.dtype.kind in "mM":
        return ((column - column.min()) / pd.Timedelta(days=1)).to_numpy(float)
    times = numbers(column, "time")
    if not np.isfinite(times).all():
        raise InputError(f"The time {column.name!r} is infinite in some row. Correct it.")
    return times
