"""What a fit remembers of its formula, so that new rows get the same columns."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from fastlmm_test._types import Bools, Floats
from fastlmm_test.design import expression
from fastlmm_test.design.arrays import Block
from fastlmm_test.design.covariates import Covariates
from fastlmm_test.design.encoding import Encoder, Quantity
from fastlmm_test.design.formula import ModelFormula
from fastlmm_test.design.smooth import Smooth
from fastlmm_test.design.table import (
    Table,
    complete_rows,
    select,
)
from fastlmm_test.design.terms import TermRecipe


@dataclass(frozen=True)
class NewRows:
    """The columns for the `complete` rows of new data."""

    complete: Bools
    fixed: Floats
    offset: Floats
    blocks: dict[int, Block]  # by term

    def spread(self, values: Floats) -> Floats:
        """Over all the rows, with NaN for those that are not complete."""
        out = np.full(len(self.complete), np.nan)
        out[self.complete] = values
        return out


@dataclass(frozen=True)
class Recipe:
    """What a fit remembers of its formula and data."""

    formula: ModelFormula
    fixed: Encoder
    offsets: tuple[Quantity, ...]
    terms: tuple[TermRecipe | Smooth, ...]
    data: Table  # for the ids that a scan asks for

    def encode(self, data: Any, *, random: bool) -> NewRows:
        """Without `random`, only the smooths get their blocks."""
        table = Table(data)
        terms = [term for term in self.terms if random and isinstance(term, TermRecipe)]
        parts = [self.fixed.text, *(term.encoder.text for term in terms)]
        groups = [name for term in terms for name in term.grouping.columns]
        used = _columns_of(parts, self.formula.offsets, table.names)
        rows, _ = complete_rows([table[name] for name in used + groups], len(table))
        frame = Covariates(table, used, rows, declared=used)
        columns = {name: select(table[name], rows) for name in groups}
        offset = sum((quantity(frame) for quantity in self.offsets), np.zeros(len(frame)))
        wanted = {k: t for k, t in enumerate(self.terms) if random or isinstance(t, Smooth)}
        blocks = {k: term.block(frame, columns) for k, term in wanted.items()}
        return NewRows(rows, self.fixed(frame), offset, blocks)


def used_columns(formula: ModelFormula, columns: list[str]) -> list[str]:
    """Those that the formula uses other than for grouping."""
    parts = [formula.fixed, *(term.effects for term in formula.random)]
    return _columns_of(parts, (*(formula.counts or [formula.response]), *formula.offsets), columns)


def _columns_of(parts: list[str], quantities: tuple[str, ...], columns: list[str]) -> list[str]:
    texts = [text if expression.plain_name(text) else f"{{{text}}}" for text in quantities]
    return list(_variables(" + ".join(texts + parts), tuple(columns)))


_variables = lru_cache(maxsize=64)(expression.variables)
