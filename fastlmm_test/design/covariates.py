"""The columns that a formula computes with, for the rows that are used."""

from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from fastlmm_test._lazy import lazy
from fastlmm_test._types import Bools, Floats
from fastlmm_test.design.levels import refuse_numbers_as_text
from fastlmm_test.design.table import Table, is_numeric, numbers, select
from fastlmm_test.errors import InputError


class Covariates:
    """Floats, categoricals, and whole numbers that are `declared` as factors.

    They may share the memory of the user's data, so nothing that a fit keeps may be one of them.
    """

    def __init__(
        self, table: Table, names: Iterable[str], rows: Bools, declared: Collection[str]
    ) -> None:
        self.columns = {name: _typed(select(table[name], rows), name in declared) for name in names}
        self._length = int(np.count_nonzero(rows))
        self.encoded: dict[str, Any] = {}  # what `Encoder` has made of them, by its text

    def __len__(self) -> int:
        return self._length

    def floats(self, name: str, role: str) -> Floats:
        column = self.columns[name]
        return column if isinstance(column, np.ndarray) else numbers(column, role)

    def levels(self, name: str) -> pd.Index | None:
        """Those of a categorical."""
        return getattr(self.columns[name].dtype, "categories", None)

    @lazy
    def frame(self) -> pd.DataFrame:
        """For formulaic, whose code may change it."""
        return pd.DataFrame(self.columns, index=pd.RangeIndex(len(self)), copy=True)


def _typed(column: pd.Series, declared: bool) -> Floats | pd.Series:
    if isinstance(column.dtype, pd.CategoricalDtype):
        counts = np.bincount(column.array.codes, minlength=len(column.dtype.categories))
        return column if counts.all() else column.cat.remove_unused_categories()
    if is_numeric(column):
        if declared and types.infer_dtype(column) == "integer":
            return column.astype(np.int64)
        return column.values if column.dtype == float else numbers(column, "covariate")
    if not declared and types.infer_dtype(column) != "string":
        raise InputError(
            f"The column {column.name!r} holds neither numbers alone nor text alone, but "
            f"{types.infer_dtype(column)} values. Convert it, or write C({column.name})."
        )
    factor = column.astype("category")
    if not declared:
        refuse_numbers_as_text(factor)
    return factor
