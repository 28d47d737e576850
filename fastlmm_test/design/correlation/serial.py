"""Correlation that decays with the time between two rows.

Such a series is Markov. If r_i is the correlation of row i with the one before it, the
innovations (e_i - r_i e_(i-1)) / sqrt(1 - r_i^2) are independent, so R^-1 is tridiagonal.
"""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from numpy.linalg import LinAlgError
from pandas.api import types
from scipy import sparse

from fastlmm_test._jit import kernel
from fastlmm_test._types import Floats, Ints
from fastlmm_test.design.correlation.base import POSITION, Correlation, Group, Layout, Residuals
from fastlmm_test.design.table import numbers
from fastlmm_test.errors import InputError
from fastlmm_test.linalg.precision import FixedPattern, RowMatrix


@dataclass(frozen=True)
class AR1(Correlation):
    """Correlation phi^|s - t| between the whole-numbered times s and t of a group.

    `time` is a column of numbers, or of dates, which count in days or, if monthly, in months. None
    counts the group's rows, dropped ones included. `group` is a column or a list of columns, or
    None for a single series.
    """

    time: str | None
    group: Group = None

    def _layout(self, columns: Mapping[str, pd.Series], groups: Ints, scale: Floats) -> Layout:
        times = _times(columns[self.time or POSITION], calendar=True)
        layout = Serial(self, self._in_order(columns, groups, times), groups, times, scale)
        if np.any(np.abs(layout.gaps - np.round(layout.gaps)) > 1e-9):
            raise InputError(
                f"AR1 needs whole steps of time, which {self.time!r} does not have. "
                "Use Exponential, which takes any times."
            )
        # The sign of phi shows only at odd gaps. If the shortest does not divide the others, no
        # one parameter passes smoothly through zero, so each sign gets a fit of its own.
        gaps = np.round(layout.gaps)
        layout.lags = gaps / gaps.min()
        layout.signed = gaps.min() % 2 == 1 and not np.any(layout.lags != np.round(layout.lags))
        if not layout.signed and np.any(gaps % 2):
            layout.mirror = mirror = copy(layout)
            mirror.signs = 1 - 2 * (gaps % 2)
        return layout


@dataclass(frozen=True)
class Exponential(Correlation):
    """Correlation exp(-|s - t| / range) between any times of a group. Dates count in days."""

    time: str
    group: Group = None

    def _layout(self, columns: Mapping[str, pd.Series], groups: Ints, scale: Floats) -> Layout:
        times = _times(columns[self.time or POSITION])
        return Serial(self, self._in_order(columns, groups, times), groups, times, scale)


class Serial(Layout):
    """The parameter gives the correlation c at the shortest gap: atanh c, or c / (1 - c) >= 0."""

    signed = False
    signs: Floats = np.ones(1)

    def __init__(
        self, written: Correlation, order: Ints, groups: Ints, times: Floats, scale: Floats
    ) -> None:
        self.written, self._by_range = written, isinstance(written, Exponential)
        self._scale, n, joined = scale, len(order), np.diff(groups[order]) == 0
        self._before, self._after = before, after = order[:-1][joined], order[1:][joined]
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
        seen = np.mean((self.signs * residuals[self._before] * residuals[self._after])[near])
        if self.signed and lag == 1:
            return np.arctanh(np.clip([seen], -0.9, 0.9))
        c = np.clip(seen, 0.1, 0.9) ** (1 / lag)
        return np.arctanh([c]) if self.signed else np.array([[c / (1 - c)]])

    def at(self, parameters: Floats) -> Residuals:
        c, slope = self._shortest(parameters)
        powers = self.signs * c ** (self.lags - 1)
        r, r_slope = c * powers, slope * self.lags * powers
        innovation = 1 - r**2
        if not innovation.min() > 1e-14:
            raise LinAlgError("neighbouring residuals are perfectly correlated")
        pairs = self._before, self._after, self._scale, r
        precision, change = _entries(*pairs, r_slope, self._matrix.places)
        return Residuals(
            estimates=self._estimates(c),
            precision=RowMatrix(self._matrix.placed(precision)),
            logdet=float(np.log(innovation).sum()),
            changes=[RowMatrix(self._matrix.placed(change))],
            logdet_changes=np.array([-2 * (r / innovation) @ r_slope]),
            root=partial(_root, *pairs),
            at_boundary=not (self.signed or parameters.any()),
        )

    def _estimates(self, c: float) -> dict[str, float]:
        if self._by_range:
            return {"range": -self.unit / np.log(c) if c else 0.0}
        return {"phi": self.signs.min() * np.sign(c) * abs(c) ** (1 / self.unit)}

    def _shortest(self, parameters: Floats) -> tuple[float, float]:
        """c, and its derivative in the parameter."""
        t = parameters.item()
        return (np.tanh(t), 1 - np.tanh(t) ** 2) if self.signed else (t / (1 + t), (1 + t) ** -2)


@kernel
def _entries(
    before: Ints, after: Ints, scale: Floats, r: Floats, r_slope: Floats, places: Ints
) -> tuple[Floats, Floats]:
    """W and its derivative. `places` has those of the diagonal, and then of each pair both ways."""
    n, precision, change = len(scale), np.zeros(len(places)), np.zeros(len(places))
    for i in range(n):
        precision[places[i]] = scale[i] ** 2
    for k in range(len(r)):
        gain, both = 1 / (1 - r[k] ** 2), scale[before[k]] * scale[after[k]]
        for i, between in ((before[k], n + k), (after[k], n + len(r) + k)):
            precision[places[i]] += gain * (r[k] * scale[i]) ** 2
            change[places[i]] += 2 * r[k] * r_slope[k] * (gain * scale[i]) ** 2
            precision[places[between]] = -r[k] * gain * both
            change[places[between]] = -(1 + r[k] ** 2) * r_slope[k] * gain**2 * both
    return precision, change


@kernel
def _root(
    before: Ints, after: Ints, scale: Floats, r: Floats, vector: Floats, transposed: bool
) -> Floats:
    """Build the series from its innovations. The pairs are in the order of time."""
    out = vector.copy()
    if transposed:
        for i in range(len(out)):
            out[i] /= scale[i]
        for k in range(len(r) - 1, -1, -1):
            out[before[k]] += r[k] * out[after[k]]
            out[after[k]] *= np.sqrt(1 - r[k] ** 2)
    else:
        for k in range(len(r)):
            out[after[k]] = r[k] * out[before[k]] + np.sqrt(1 - r[k] ** 2) * out[after[k]]
        for i in range(len(out)):
            out[i] /= scale[i]
    return out


def _times(column: pd.Series, *, calendar: bool = False) -> Floats:
    """Dates count in days; by the `calendar`, monthly ones count in months."""
    if types.infer_dtype(column) in ("date", "datetime", "datetime64"):
        column = pd.to_datetime(column)
        if calendar and (column.dt.day.nunique() == 1 or column.dt.is_month_end.all()):
            months = 12 * column.dt.year + column.dt.month
            if months.nunique() == column.nunique():
                return months.to_numpy(float)
        column = column.dt.tz_localize(None) if calendar else column
    if column.dtype.kind in "mM":
        return ((column - column.min()) / pd.Timedelta(days=1)).to_numpy(float)
    times = numbers(column, "time")
    if not np.isfinite(times).all():
        raise InputError(f"The time {column.name!r} is infinite in some row. Correct it.")
    return times
