"""Turn a random term's grouping columns into level codes, in a way that new data can repeat."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pandas as pd

from fastlmm_test._types import Ints
from fastlmm_test.design.ids import as_ids
from fastlmm_test.design.levels import factorise
from fastlmm_test.design.table import is_numeric


@dataclass(frozen=True)
class Grouping:
    """The observed levels of a factor, or of an interaction of factors, in sorted order."""

    columns: tuple[str, ...]
    levels: pd.Index

    @classmethod
    def learn(cls, columns: Mapping[str, pd.Series]) -> tuple["Grouping", Ints]:
        factors = [factorise(column) for column in columns.values()]
        codes, levels = factors[0]
        if len(factors) > 1:
            for more, labels in factors[1:]:
                codes, distinct = pd.factorize(codes * len(labels) + more, sort=True)
            example = np.empty(len(distinct), np.int64)
            example[codes] = np.arange(len(codes))
            parts = [own[example] for own, _ in factors]
            levels = pd.MultiIndex([labels for _, labels in factors], parts, names=list(columns))
        return cls(tuple(columns), levels), codes

    def __call__(self, columns: Mapping[str, pd.Series]) -> Ints:
        """Codes for new rows, with -1 for a level that the fit has not seen."""
        if len(self.columns) == 1:
            return _look_up(self.levels, columns[self.columns[0]])
        pairs = zip(self.levels.levels, self.columns, strict=True)
        codes = pd.MultiIndex.from_arrays([_look_up(known, columns[name]) for known, name in pairs])
        return pd.MultiIndex.from_arrays(self.levels.codes).get_indexer(codes)


@dataclass(frozen=True)
class KnownGrouping:
    """The levels are a known covariance's ids. Several columns are joined by colons."""

    columns: tuple[str, ...]
    levels: pd.Index

    def ids(self, columns: Mapping[str, pd.Series]) -> pd.Index:
        return reduce(lambda a, b: a + ":" + b, (as_ids(columns[n], n) for n in self.columns))

    def __call__(self, columns: Mapping[str, pd.Series]) -> Ints:
        return self.levels.get_indexer(self.ids(columns))


def _look_up(known: pd.Index, column: pd.Series) -> Ints:
    codes, levels = factorise(column)
    if is_numeric(levels.to_series()) != is_numeric(known.to_series()):
        # The id 7 in one table and "7" in the other must not pass for a new group.
        known, levels = known.astype(str), levels.astype(str)
    return known.get_indexer(levels)[codes]
