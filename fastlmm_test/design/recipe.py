"""From a formula and a table to a model's arrays, and to the same columns for new rows."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fastlmm_test._types import Bools, Floats
from fastlmm_test.design import expression
from fastlmm_test.design.arrays import Arrays, Block, Rows, TermLabel
from fastlmm_test.design.correlation import Correlation
from fastlmm_test.design.encoding import Encoder, Grouping, KnownGrouping, Quantity
from fastlmm_test.design.formula import ModelFormula, RandomTerm, SmoothTerm
from fastlmm_test.design.ids import match
from fastlmm_test.design.known import Known
from fastlmm_test.design.response import outcomes, proportions
from fastlmm_test.design.smooth import Smooth
from fastlmm_test.design.table import (
    Table,
    check_finite,
    check_weights,
    complete_rows,
    covariate,
    numbers,
    select,
)
from fastlmm_test.errors import InputError, suggestion

_REMEDY = "Correct that row or the transform, or leave the value missing to drop the row."


@dataclass(frozen=True)
class TermRecipe:
    """A random term takes some of an encoder's columns: all of them, or one after ||."""

    encoder: Encoder
    columns: slice
    grouping: Grouping | KnownGrouping

    @property
    def levels(self) -> pd.Index:
        return self.grouping.levels

    def block(self, frame: pd.DataFrame, groups: dict[str, pd.Series]) -> Block:
        """For new rows. A level that the fit has not seen has no effect."""
        codes = self.grouping(groups)
        effects = self.encoder(frame)[:, self.columns] * (codes >= 0)[:, None]
        return Block.grouped(np.maximum(codes, 0), effects, len(self.levels))


Built = tuple[TermLabel, Block, TermRecipe | Smooth]


@dataclass(frozen=True)
class NewRows:
    """The columns for the `complete` rows of new data."""

    complete: Bools
    fixed: Floats
    offset: Floats
    blocks: dict[int, Block]  # by term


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
        used = _variables(parts, self.formula.offsets, table.names)
        rows, _ = complete_rows([table[name] for name in used + groups], len(table))
        frame = _covariates(table, used, rows, declared=set(used))
        columns = {name: select(table[name], rows) for name in groups}
        offset = sum((quantity(frame) for quantity in self.offsets), np.zeros(len(frame)))
        wanted = {k: t for k, t in enumerate(self.terms) if random or isinstance(t, Smooth)}
        blocks = {k: term.block(frame, columns) for k, term in wanted.items()}
        return NewRows(rows, self.fixed(frame), offset, blocks)


def build(
    formula: ModelFormula,
    data: Any,
    weights: Any,
    family: str = "gaussian",
    correlation: Correlation | None = None,
    covariance: Mapping[str, Known] | None = None,
) -> tuple[Arrays, Recipe]:
    """Drop each row with a missing value or a zero weight, and encode the rest."""
    table = Table(data)
    used = used_columns(formula, table.names)
    groups = [name for term in formula.random for name in term.group]
    if formula.counts and family != "binomial":
        raise InputError(f"The response {formula.response} needs family='binomial'.")
    success = None
    if family == "binomial" and (name := expression.plain_name(formula.response)):
        values, success = outcomes(table[name])
        table.replace(name, values)
    positions = correlation.columns if correlation else []
    rows, weights = _usable_rows(table, used + groups + positions, weights)

    for text, role in [(formula.response, "response"), *((o, "offset") for o in formula.offsets)]:
        if name := expression.plain_name(text):
            numbers(table[name], role)
    declared = expression.declared_factors(formula.text)
    frame = _covariates(table, used, rows.used, declared)
    response, trials = _response(formula, frame, rows.used)
    if trials is not None:
        weights = weights * trials
        if not trials.all():
            rows, kept = rows.without(trials == 0), trials > 0
            response, trials, weights = response[kept], trials[kept], weights[kept]
            frame = _covariates(table, used, rows.used, declared)
    offsets = [Quantity.learn(text, "offset", frame) for text in formula.offsets]
    for quantity, values in offsets:
        check_finite(values, (f"offset({quantity.text})",), rows.used, _REMEDY)
    encoder, fixed = Encoder.learn(formula.fixed, frame)
    check_finite(fixed, encoder.names, rows.used, _REMEDY)

    known, terms = _checked(covariance, formula), list[Built]()
    for term in formula.random:
        columns = {name: select(table[name], rows.used) for name in term.group}
        terms += _random(term, columns, frame, rows.used, known.get(term.group_name), weights)
    counts = family in ("poisson", "negative_binomial")
    if not counts and not (family == "binomial" and np.any(response % 1)):
        _refuse_lone_rows(terms, len(frame))
    terms += [_smooth(term, frame) for term in formula.smooths]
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
        trials=trials,
        success=success,
        reweighted=family != "gaussian" or correlation is not None,
        correlation=correlation.learn(table, rows.used, weights) if correlation else None,
    )
    recipes = tuple(recipe for _, _, recipe in terms)
    quantities = tuple(quantity for quantity, _ in offsets)
    return arrays, Recipe(formula, encoder, quantities, recipes, table.snapshot())


def used_columns(formula: ModelFormula, columns: list[str]) -> list[str]:
    """Those that the formula uses other than for grouping."""
    parts = [formula.fixed, *(term.effects for term in formula.random)]
    return _variables(parts, (*(formula.counts or [formula.response]), *formula.offsets), columns)


def _response(
    formula: ModelFormula, frame: pd.DataFrame, rows: Bools
) -> tuple[Floats, Floats | None]:
    """Its values, and the trials if it is cbind(successes, failures)."""
    texts = formula.counts or (formula.response,)
    columns = [Quantity.learn(text, "response", frame)[1] for text in texts]
    for text, values in zip(texts, columns, strict=True):
        check_finite(values, (text,), rows, _REMEDY)
    if formula.counts:
        return proportions(columns[0], columns[1], formula.response, rows)
    return columns[0], None


def _variables(parts: list[str], quantities: tuple[str, ...], columns: list[str]) -> list[str]:
    texts = [text if expression.plain_name(text) else f"{{{text}}}" for text in quantities]
    return expression.variables(" + ".join(texts + parts), columns)


def _usable_rows(table: Table, names: list[str], weights: Any) -> tuple[Rows, Floats]:
    columns = [table[name] for name in names]
    values: Floats = np.ones(len(table))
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


def _checked(covariance: Any, formula: ModelFormula) -> Mapping[str, Known]:
    covariance = {} if covariance is None else covariance
    if not isinstance(covariance, Mapping) or not all(
        isinstance(v, Known) for v in covariance.values()
    ):
        raise InputError(
            "covariance must be a dict from grouping factors to a Pedigree, Kinship or Precision."
        )
    groups = [term.group_name for term in formula.random]
    for name in covariance:
        if name not in groups:
            raise InputError(f"No random term groups by {name!r}. {suggestion(str(name), groups)}")
    return covariance


def _random(
    term: RandomTerm,
    columns: dict[str, pd.Series],
    frame: pd.DataFrame,
    rows: Bools,
    known: Known | None,
    weights: Floats,
) -> list[Built]:
    """The term, or after || one term for each of its effects."""
    grouping: Grouping | KnownGrouping
    if known is None:
        grouping, codes = Grouping.learn(columns)
    else:
        grouping = KnownGrouping(term.group, known.ids.rename(term.group_name))
        where = f"the {type(known).__name__} of {term.group_name!r}"
        codes = match(grouping.ids(columns), grouping.levels, where)
    encoder, effects = Encoder.learn(term.effects, frame)
    check_finite(effects, encoder.names, rows, _REMEDY)
    n_levels, group = len(grouping.levels), term.group_name
    if not encoder.names:
        raise InputError(f"The random term {term.name} has no effect. Did you mean (1 | {group})?")
    if codes.min() == codes.max():
        raise InputError(
            f"The grouping factor {group!r} has only one level, so it has no variance to "
            f"estimate. Remove {term.name}."
        )

    parts = [(term.name, slice(None))]
    if term.independent:
        written = ["1" if name == "Intercept" else f"0 + {name}" for name in encoder.names]
        parts = [(f"({text} | {group})", slice(j, j + 1)) for j, text in enumerate(written)]
    return [
        (
            TermLabel(name, group, encoder.names[own]),
            known._block(codes, effects[:, own], weights)
            if known
            else Block.grouped(codes, effects[:, own], n_levels),
            TermRecipe(encoder, own, grouping),
        )
        for name, own in parts
    ]


def _smooth(term: SmoothTerm, frame: pd.DataFrame) -> Built:
    smooth = Smooth.learn(term, *Quantity.learn(term.covariate, "covariate of a smooth", frame))
    return TermLabel(term.name, term.name, ("curvature",), smooth=True), smooth.block(frame), smooth


def _refuse_lone_rows(terms: list[Built], n: int) -> None:
    for label, block, _ in terms:
        if block.n_levels == n and not block.is_known:
            raise InputError(
                f"The grouping factor {label.group!r} has one row for each level, so its variance "
                f"cannot be told from the response's own. Remove {label.name}."
            )


def _refuse_repeats(labels: tuple[TermLabel, ...]) -> None:
    seen = set()
    for label in labels:
        key = frozenset(label.group.split(":")), frozenset(label.effects)
        if key in seen:
            raise InputError(f"The formula has the random term {label.name} twice. Remove one.")
        seen.add(key)
