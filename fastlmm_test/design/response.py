"""The left side of a formula, which for a binomial model need not be one column of numbers."""

import numpy as np
import pandas as pd

from fastlmm_test._types import Bools, Floats
from fastlmm_test.design.table import is_numeric, numbers
from fastlmm_test.errors import InputError, listing


def outcomes(column: pd.Series) -> tuple[Floats, str | None]:
    """A binomial response as numbers. If it is a factor, also the level that counts as 1.

    That is its second level, as in R: in a categorical's own order, and otherwise sorted.
    """
    if is_numeric(column):
        return numbers(column, "response"), None
    factor = column if isinstance(column.dtype, pd.CategoricalDtype) else column.astype("str")
    factor = factor.where(column.notna()).astype("category").cat.remove_unused_categories()
    levels = factor.cat.categories
    if len(levels) != 2:
        raise InputError(
            f"The binomial response {column.name!r} must have two levels, but has {len(levels)}: "
            f"{listing(levels)}. Recode it, or convert it to numbers."
        )
    return np.where(factor.isna(), np.nan, factor.cat.codes), str(levels[1])


def proportions(
    successes: Floats, failures: Floats, name: str, rows: Bools
) -> tuple[Floats, Floats]:
    """The proportion of successes, which is 0 for a row without trials, and the trials."""
    counts = np.column_stack([successes, failures])
    bad = np.flatnonzero(((counts < 0) | (np.abs(counts - np.round(counts)) > 1e-6)).any(axis=1))
    if len(bad):
        raise InputError(
            f"{name} needs successes and failures as whole numbers, not negative, but row "
            f"{np.flatnonzero(rows)[bad[0]]} (counting from 0) has {successes[bad[0]]:g} and "
            f"{failures[bad[0]]:g}."
        )
    trials = np.round(counts).sum(axis=1)
    return np.round(successes) / np.maximum(trials, 1), trials
