"""What every correlation structure provides.

With D the diagonal of the weights, Cov(e) = s2 D^-1/2 R D^-1/2, where R is block diagonal by group
and has ones on its diagonal. The engine needs only W = D^1/2 R^-1 D^1/2 and its derivatives.

A `Correlation` is what the user writes, a `Layout` is one on the data's rows, and `Residuals` is
that at given parameters.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from fastlmm_test._types import Bools, Floats, Ints
from fastlmm_test.design.grouping import Grouping
from fastlmm_test.design.table import Table, select
from fastlmm_test.errors import InputError
from fastlmm_test.linalg.precision import RowMatrix

Group = str | Sequence[str] | None
POSITION = ""  # the column that stands in for a time of None


@dataclass(frozen=True)
class Residuals:
    estimates: dict[str, float]  # as a user reads them
    precision: RowMatrix  # W
    logdet: float  # of R
    changes: list[RowMatrix]  # of W, for each parameter
    logdet_changes: Floats
    root: Callable[[Floats, bool], Floats]  # K v, or K'v if the flag is set, where K K' = W^-1
    at_boundary: bool = False  # whether the parameters can move only one way

    def covariance_times(self, vector: Floats) -> Floats:
        return self.root(self.root(vector, True), False)


class Layout(ABC):
    """The parameters are a free vector, or a 1 x 1 matrix that may not be negative."""

    written: "Correlation"
    n_parameters = 1
    mirror: "Layout | None" = None  # the part of the structure that these parameters cannot reach
    links: sparse.csr_array  # W may join any two of the data's rows that share a row of this

    @property
    def name(self) -> str:
        return str(self.written)

    def holds(self, other: "Layout") -> bool:
        """Whether this structure can give every R that the other can."""
        return self.written == other.written

    def absorbs(self, group: str, effects: tuple[str, ...]) -> bool:
        """Whether it can give the covariance of such a random term."""
        return False

    @abstractmethod
    def start(self, residuals: Floats) -> Floats:
        """Parameters that suit these residuals, whose variance is at most one."""

    @abstractmethod
    def at(self, parameters: Floats) -> Residuals:
        """Raises LinAlgError unless R is positive definite."""


class Correlation(ABC):
    group: Group

    @property
    def group_columns(self) -> list[Any]:
        names = self.group.split(":") if isinstance(self.group, str) else self.group
        return list(names) if isinstance(names, list | tuple) else [names] * (names is not None)

    def groups_by(self, columns: Sequence[str]) -> bool:
        return set(self.group_columns) == set(columns)

    @property
    def columns(self) -> list[str]:
        time = getattr(self, "time", None)
        names = self.group_columns + ([] if time is None else [time])
        if not all(isinstance(name, str) for name in names):
            raise InputError(f"{type(self).__name__} takes the names of columns of the data.")
        return names

    def learn(self, table: Table, rows: Bools, weights: Floats) -> Layout:
        """For the rows that are used."""
        columns = {name: table[name] for name in self.columns}
        if getattr(self, "time", "") is None:
            keys = [table[name] for name in self.group_columns] or np.zeros(len(rows))
            columns[POSITION] = (
                pd.Series(rows).groupby(keys, observed=True, dropna=False).cumcount()
            )
        columns = {name: select(column, rows) for name, column in columns.items()}
        groups = np.zeros(len(weights), np.int64)
        if self.group_columns:
            groups = Grouping.learn({name: columns[name] for name in self.group_columns})[1]
        if groups.max() == len(groups) - 1:
            raise InputError(f"{self} has one row in each group, so there is nothing to correlate.")
        return self._layout(columns, groups, np.sqrt(weights))

    @abstractmethod
    def _layout(self, columns: Mapping[str, pd.Series], groups: Ints, scale: Floats) -> Layout: ...

    def _in_order(self, columns: Mapping[str, pd.Series], groups: Ints, times: Floats) -> Ints:
        """The rows by group and then by time, which must not repeat."""
        order = np.lexsort((times, groups))
        rounding = 1e-10 * np.ptp(times) + 1e-15 * np.abs(times).max()
        repeated = (np.diff(groups[order]) == 0) & (np.diff(times[order]) <= rounding)
        if repeated.any():
            row = order[repeated.argmax()]
            where = " and ".join(f"{name} = {columns[name].iloc[row]}" for name in self.columns)
            raise InputError(
                f"{self} needs one row for each time in a group, but several have {where}. "
                "Average them, or add the column that tells them apart to the group."
            )
        return order
