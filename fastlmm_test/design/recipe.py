"""From a formula and a table to a model's arrays, and to the same columns for new rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fastlmm_test._types import Bools, Floats, Ints
from fastlmm_test.design import expression
from fastlmm_test.design.arrays import Arrays, Block, Rows, TermLabel
from fastlmm_test.design.encoding import Encoder, Grouping, Quantity
from fastlmm_test.design.formula import ModelFormula, RandomTerm
from fastlmm_test.design.table import (
    Table,
    check_finite,
    check_weights,
    complete_rows,
    covariate,
    numbers,
    select,
)
from fastlmm_test.errors import InputError

_REMEDY = "Correct that row or the transform, or leave the value missing to drop the row."


@dataclass(frozen=True)
class TermRecipe:
    """A random term takes some of an encoder's columns: all of them, or one after ||."""

    encoder: Encoder
    columns: slice
    grouping: Grouping


@dataclass(frozen=True)
class NewRows:
    """The columns for the `complete` rows of new data."""

    complete: Bools
    fixed: Floats
    offset: Floats
    terms: list[tuple[Ints, Floats]]  # each row's level, or -1, and its effects


@dataclass(frozen=True)
class Recipe:
    """What a fit remembers of its formula and data."""

    formula: ModelFormula
    fixed: Encoder
    offsets: tuple[Quantity, ...]
    terms: tuple[TermRecipe, ...]

    def encode(self, data: Any, *, random: bool) -> NewRows:
        table, terms = Table(data), self.terms if random else ()
        parts = [self.fixed.text, *(term.encoder.text for term in terms)]
        groups = [name for term in terms for name in term.grouping.columns]
        used = _variables(parts, self.formula.offsets, table.names)
        rows, _ = complete_rows([table[name] for name in used + groups], len(table))
        frame = _covariates(table, used, rows, declared=set(used))
        columns = {name: select(table[name], rows) for name in groups}
        offset = sum((quantity(frame) for quantity in self.offsets), np.zeros(len(frame)))
        encoded = [(t.grouping(columns), t.encoder(frame)[:, t.columns]) for t in terms]
        return NewRows(rows, self.fixed(frame), offset, encoded)


def build(formula: ModelFormula, data: Any, weights: Any) -> tuple[Arrays, Recipe]:
    """Drop each row with a missing value or a zero weight, and encode the rest."""
    table = Table(data)
    used = used_columns(formula, table.names)
    groups = [name for term in formula.random for name in term.group]
    rows, weights = _usable_rows(table, used + groups, weights)

    for text, role in [(formula.response, "response"), *((o, "offset") for o in formula.offsets)]:
        if name := expression.plain_name(text):
            numbers(table[name], role)
    frame = _covariates(table, used, rows.used, expression.declared_factors(formula.text))
    response = Quantity.learn(formula.response, "response", frame)[1]
    check_finite(response, (formula.response,), rows.used, _REMEDY)
    offsets = [Quantity.learn(text, "offset", frame) for text in formula.offsets]
    for quantity, values in offsets:
        check_finite(values, (f"offset({quantity.text})",), rows.used, _REMEDY)
    encoder, fixed = Encoder.learn(formula.fixed, frame)
    check_finite(fixed, encoder.names, rows.used, _REMEDY)

    terms = [part for term in formula.random for part in _random(term, table, frame, rows.used)]
    labels = tuple(label for label, _, _ in terms)
    _refuse_repeats(labels)
    arrays = Arrays(
        rows=rows,
        response=response,
        offset=sum((values for _, values in offsets), np.zeros(len(frame))),
        weights=weights,
        fixed=fixed,
        blocks=tuple(block for _, block, _ in terms),
        response_name=formula.response,
        fixed_names=encoder.names,
        labels=labels,
    )
    recipes = tuple(recipe for _, _, recipe in terms)
    return arrays, Recipe(formula, encoder, tuple(quantity for quantity, _ in offsets), recipes)


def used_columns(formula: ModelFormula, columns: list[str]) -> list[str]:
    """Those that the formula uses other than for grouping."""
    parts = [formula.fixed, *(term.effects for term in formula.random)]
    return _variables(parts, (formula.response, *formula.offsets), columns)


def _variables(parts: list[str], quantities: tuple[str, ...], columns: list[str]) -> list[str]:
    texts = [text if expression.plain_name(text) else f"{{{text}}}" for text in quantities]
    return expression.variables(" + ".join(texts + parts), columns)


def _usable_rows(table: Table, names: list[str], weights: Any) -> tuple[Rows, Floats]:
    columns = [table[name] for name in names]
    values = np.ones(len(table))
    if weights is not None:
        columns.append(table.argument(weights, "weights"))
        values = numbers(columns[-1], "weight column")
        check_weights(values, columns[-1].name)
    complete, missing = complete_rows(columns, len(table))
    rows = Rows.of(complete, missing, values)
    return rows, values[rows.used]


def _covariates(table: Table, names: list[str], rows: Bools, declared: set[str]) -> pd.DataFrame:
    columns = {n: covariate(select(table[n], rows), declared=n in declared) for n in names}
    return pd.DataFrame(columns, index=pd.RangeIndex(np.count_nonzero(rows)), copy=False)


def _random(
    term: RandomTerm, table: Table, frame: pd.DataFrame, rows: Bools
) -> list[tuple[TermLabel, Block, TermRecipe]]:
    """The term, or after || one term for each of its effects."""
    grouping, codes = Grouping.learn({name: select(table[name], rows) for name in term.group})
    encoder, effects = Encoder.learn(term.effects, frame)
    check_finite(effects, encoder.names, rows, _REMEDY)
    n_levels, group = len(grouping.levels), term.group_name
    if not encoder.names:
        raise InputError(f"The random term {term.name} has no effect. Did you mean (1 | {group})?")
    if n_levels == 1:
        raise InputError(
            f"The grouping factor {group!r} has only one level, so it has no variance to "
            f"estimate. Remove {term.name}."
        )
    if n_levels == len(codes):
        raise InputError(
            f"The grouping factor {group!r} has one row for each level, so its variance cannot "
            f"be told from the residual variance. Remove {term.name}."
        )

    parts = [(term.name, slice(None))]
    if term.independent:
        written = ["1" if name == "Intercept" else f"0 + {name}" for name in encoder.names]
        parts = [(f"({text} | {group})", slice(j, j + 1)) for j, text in enumerate(written)]
    return [
        (
            TermLabel(name, group, encoder.names[columns]),
            Block.grouped(codes, effects[:, columns], n_levels),
            TermRecipe(encoder, columns, grouping),
        )
        for name, columns in parts
    ]


def _refuse_repeats(labels: tuple[TermLabel, ...]) -> None:
    seen = set()
    for label in labels:
        key = frozenset(label.group.split(":")), frozenset(label.effects)
        if key in seen:
            raise InputError(f"The formula has the random term {label.name} twice. Remove one.")
        seen.add(key)
