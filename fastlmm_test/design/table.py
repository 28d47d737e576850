"""Columns from pandas, Polars or a dict, in the few types that the rest of the package knows."""

from collections.abc import Mapping
from copy import copy
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from fastlmm_test._types import Bools, Floats
from fastlmm_test.errors import InputError, listing, suggestion

NOT_FINITE = "Correct that row or the transform, or leave the value missing to drop the row."
_NUMBERS = ("floating", "integer", "mixed-integer-float", "decimal", "boolean", "empty")


class Table:
    """A user's data, read by position: a frame's index plays no part."""

    def __init__(self, data: Any) -> None:
        if isinstance(data, pd.DataFrame | Mapping):
            names = data.columns.tolist() if isinstance(data, pd.DataFrame) else list(data)
        elif type(data).__module__.startswith("polars") and hasattr(data, "get_column"):
            names = data.columns
        else:
            raise InputError(
                "The data must be a pandas or Polars data frame, or a dict of arrays, "
                f"not a {type(data).__name__}."
            )
        self._data, self._length = data, None if isinstance(data, Mapping) else len(data)
        self._columns: dict[str, pd.Series] = {}
        self.names = [name for name in names if isinstance(name, str)]

    def __len__(self) -> int:
        if self._length is None:
            return len(self[self.names[0]]) if self.names else 0
        return self._length

    def __getitem__(self, name: str) -> pd.Series:
        if name not in self.names:
            raise InputError(f"The data have no column {name!r}. {suggestion(name, self.names)}")
        if self.names.count(name) > 1:
            raise InputError(f"The data have more than one column {name!r}. Rename the others.")
        if name not in self._columns:
            self._columns[name] = self._sized(as_series(self._data[name], name))
        return self._columns[name]

    def snapshot(self) -> "Table":
        """All the columns, safe from later changes. Most frames share their memory until then."""
        data = self._data
        if isinstance(data, pd.DataFrame):
            return Table(data.copy(deep=int(pd.__version__.split(".")[0]) < 3))
        return Table(
            {n: copy(data[n]) for n in self.names} if isinstance(data, Mapping) else data.clone()
        )

    def replace(self, name: str, values: Floats) -> None:
        """From now on give these values for a column. The user's data stay as they are."""
        self._columns[name] = pd.Series(values, name=name)

    def argument(self, values: Any, name: str) -> pd.Series:
        """A keyword's values: a column's name, or one value for each row."""
        if isinstance(values, str):
            return self[values]
        series = self._sized(as_series(values, name))
        indexed = isinstance(values, pd.Series) and isinstance(self._data, pd.DataFrame)
        if indexed and not values.index.equals(self._data.index):
            raise InputError(
                f"The index of {name} differs from the data's. "
                "Pass a column's name, or an array in the order of the rows."
            )
        return series

    def _sized(self, series: pd.Series) -> pd.Series:
        if self._length not in (None, len(series)):
            raise InputError(
                f"{series.name!r} has {len(series)} values, but the data have {self._length} rows."
            )
        self._length = len(series)
        return series


def as_series(values: Any, name: str) -> pd.Series:
    """One column, with a fresh index, and with floats in NumPy's type so that NaN is missing."""
    if isinstance(values, pd.Series) and _is_ready(values, name):
        return values
    if type(values).__module__.startswith("polars"):
        values = _from_polars(values)
    if not isinstance(values, pd.Series | pd.Categorical | pd.Index):
        values = values if hasattr(values, "dtype") else np.array(values, dtype=object)
        if values.ndim != 1:
            raise InputError(f"{name!r} must be one column of values; its shape is {values.shape}.")
    if isinstance(values.dtype, np.dtype) and not values.dtype.isnative:  # as from a FITS file
        values = values.astype(values.dtype.newbyteorder("="))
    series = pd.Series(
        values.array if isinstance(values, pd.Series) else values, name=name, copy=False
    )
    if str(series.dtype).startswith("dictionary"):
        series = series.astype(object)
    if types.is_float_dtype(series.dtype) and series.dtype != np.float64:
        series = pd.Series(series.to_numpy(float, na_value=np.nan), name=name)
    return series


def _is_ready(series: pd.Series, name: str) -> bool:
    index, dtype = series.index, series.dtype
    fresh = isinstance(index, pd.RangeIndex) and index.start == 0 and index.step == 1
    usual = isinstance(dtype, pd.CategoricalDtype) or (
        isinstance(dtype, np.dtype) and dtype.char in "dlq"
    )
    return fresh and usual and series.name == name


def _from_polars(column: Any) -> Any:
    """Without `to_pandas`, which needs pyarrow."""
    if type(column.dtype).__name__ == "Enum":
        return pd.Categorical(column.to_list(), column.dtype.categories.to_list())
    # As floats, which is how NumPy takes integers with gaps, long ids would merge.
    return (
        column.to_list() if column.dtype.is_integer() and column.has_nulls() else column.to_numpy()
    )


def complete_rows(columns: list[pd.Series], length: int) -> tuple[Bools, dict[str, int]]:
    """The rows without a missing value, and how many each column lacks."""
    complete, missing = np.ones(length, bool), {}
    for column in columns:
        absent = (
            np.isnan(column.values) if column.dtype == float else np.asarray(column.array.isna())
        )
        if absent.any():
            complete &= ~absent
            missing[str(column.name)] = int(absent.sum())
    return complete, missing


def select(column: pd.Series, rows: Bools) -> pd.Series:
    return column if rows.all() else column[rows].reset_index(drop=True)


def is_numeric(column: pd.Series) -> bool:
    if column.dtype == float:
        return True
    if column.dtype == object:
        return types.infer_dtype(column) in _NUMBERS
    return bool(types.is_numeric_dtype(column.dtype) and not types.is_complex_dtype(column.dtype))


def numbers(column: pd.Series, role: str) -> Floats:
    """A copy as floats, with NaN for a missing value."""
    check_numeric(column, role)
    return column.to_numpy(float, na_value=np.nan, copy=True)


def check_numeric(column: pd.Series, role: str) -> None:
    if not is_numeric(column):
        values = pd.Series(column.dropna().unique()).astype(str)
        words = values[pd.to_numeric(values, errors="coerce").isna()]
        found = f"it has {listing(words, 3)}" if len(words) else f"its type is {column.dtype}"
        raise InputError(
            f"The {role} {column.name!r} must be numeric, but {found}. "
            "Convert it to numbers, with missing values left empty."
        )


def check_finite(values: Floats, names: tuple[str, ...], rows: Bools, remedy: str) -> None:
    """`values` has a column for each name, and a row for each of the data's `rows`."""
    if not (finite := np.isfinite(values)).all():
        finite = finite.reshape(len(values), len(names))
        row, column = np.argwhere(~finite)[0]
        value = values.reshape(finite.shape)[row, column]
        raise InputError(
            f"{names[column]!r} is {value} in row {np.flatnonzero(rows)[row]} "
            f"(counting from 0). {remedy}"
        )


def check_weights(weights: Floats, name: str) -> None:
    """NaN passes, as a missing value."""
    bad = np.flatnonzero((weights < 0) | np.isinf(weights))
    if len(bad):
        raise InputError(
            f"The weights {name!r} must be finite and not negative, but row {bad[0]} "
            f"(counting from 0) has {weights[bad[0]]}."
        )
