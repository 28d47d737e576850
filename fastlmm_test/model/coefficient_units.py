"""From a formula and a table to each unit's regression, and the reasons when there is none."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fastlmm_test._types import Floats, Ints
from fastlmm_test.design import expression
from fastlmm_test.design.arrays import Rows
from fastlmm_test.design.covariates import Covariates
from fastlmm_test.design.encoding import Encoder, Quantity
from fastlmm_test.design.formula import ModelFormula, parse
from fastlmm_test.design.grouping import Grouping
from fastlmm_test.design.levels import lookalikes
from fastlmm_test.design.recipe import used_columns
from fastlmm_test.design.table import (
    NOT_FINITE,
    Table,
    check_finite,
    check_numeric,
    complete_rows,
    select,
)
from fastlmm_test.errors import InputError, listing
from fastlmm_test.inference.barnabani.regressions import SINGULAR, Regressions, regress

_EXTREME = 1e60  # a variance holds the square of a response over the square of a covariate


class _Labels(tuple[Any, ...]):
    """pandas copies a frame's attrs deeply at each operation, and there may be a million labels."""

    def __deepcopy__(self, memo: Any) -> "_Labels":
        return self


@dataclass(frozen=True)
class Units:
    """The regressions of the units that are used, and an account of what is not."""

    names: tuple[str, ...]  # of the coefficients
    fits: Regressions
    rows: Rows
    short: tuple[Any, ...]  # the labels of the units that are left out
    singular: tuple[Any, ...]
    caution: str  # empty if nothing is lost


def regress_units(text: str, data: Any, unit: str | Sequence[str], *, response: bool) -> Units:
    """Without `response`, the left side of the formula and its offsets play no part."""
    table, formula = Table(data), _parse(text, response)
    columns = {name: table[name] for name in _unit_columns(unit)}
    group = ":".join(columns)
    if formula.random:
        raise InputError(
            f"Remove {formula.random[0].name} from the formula, and keep its effects as ordinary "
            f"terms. These tests let every coefficient vary between the units of {group!r}."
        )
    if formula.smooths or formula.counts:
        raise InputError(
            "These tests take a linear model, without s() or cbind(). Use ft.fit for those."
        )
    used = used_columns(formula, table.names)
    complete, missing = complete_rows([table[name] for name in (*used, *columns)], len(table))
    rows = Rows.of(complete, missing, np.ones(1))
    names, X, y = _encode(formula, table, used, rows, response)

    # Count the units before dropping rows, so that one that loses them all is reported too.
    labelled, _ = complete_rows(list(columns.values()), len(table))
    grouping, codes = Grouping.learn({name: select(c, labelled) for name, c in columns.items()})
    labels = grouping.levels
    codes = codes[complete[labelled]] if missing else codes
    fits = regress(X, y, codes, len(labels))

    kept = fits.select(fits.usable)
    if len(kept.t) < 2 or kept.df == 0:
        raise InputError(_obstacle(fits, names, X, codes, group, formula))
    if response and kept.exact.all():
        raise InputError(
            f"The formula fits the response {formula.response!r} exactly within every unit of "
            f"{group!r}, so there is no residual variance to compare the units against. Check "
            "that the response varies within units and is not among the covariates."
        )
    short, singular = (_Labels(labels[out]) for out in (fits.short, fits.singular))
    notes = [_caution(fits, names, rows, short, singular, group), *lookalikes(group, labels)]
    caution = " ".join(filter(None, notes))
    return Units(names, kept, rows, short, singular, caution)


def _parse(text: str, response: bool) -> ModelFormula:
    if response or not isinstance(text, str):
        return parse(text)
    terms = text.strip().removeprefix("~")
    has_response = "~" in re.sub(expression.QUOTED, "", terms)
    return replace(parse(terms if has_response else f"1 ~ {terms}"), response="1", offsets=())


def _unit_columns(unit: Any) -> Sequence[str]:
    names = unit if isinstance(unit, list | tuple) else [unit]
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError(
            "unit must be the name of the column that tells the units apart, or a list of such "
            "names. Add the labels to the data if they are not there."
        )
    return names


def _encode(
    formula: ModelFormula, table: Table, used: list[str], rows: Rows, response: bool
) -> tuple[tuple[str, ...], list[Floats], Floats]:
    """The names of the coefficients, the columns of X, and y less its offsets."""
    quantities = [(formula.response, "response")] if response else []
    quantities += [(text, "offset") for text in formula.offsets]
    for text, role in quantities:
        if name := expression.plain_name(text):
            check_numeric(table[name], role)
    frame = Covariates(table, used, rows.used, expression.declared_factors(formula.text))

    names, X = _model_columns(formula.fixed, frame)
    if not names:
        raise InputError("The formula has no coefficient to test. Add a term, such as 1.")
    for name, column in zip(names, X, strict=True):
        if name != "Intercept" or name in used:
            _check_size(column, name, rows)
    y = np.broadcast_to(0.0, len(frame))
    for text, role in quantities:
        name = expression.plain_name(text)
        values = frame.floats(name, role) if name else Quantity.learn(text, role, frame)[1]
        _check_size(values, text, rows)
        y = values if role == "response" else y - values
    return names, X, y


def _model_columns(text: str, frame: Covariates) -> tuple[tuple[str, ...], list[Floats]]:
    """A sum of numeric columns is read in place: copying it would take longer than the fits."""
    if (plain := Encoder.plain(text, frame)) and not plain.levels:
        return plain.names, [np.broadcast_to(c, len(frame)) for c in plain.columns(frame)]
    encoder, matrix = Encoder.learn(text, frame)
    return encoder.names, list(matrix.T)


def _check_size(values: Floats, name: str, rows: Rows) -> None:
    size = max(values.max(), -values.min())
    if size and not 1 / _EXTREME < size < _EXTREME:
        check_finite(values, (name,), rows.used, NOT_FINITE)
        raise InputError(
            f"The largest value of {name!r} has the size {size:.1e}, at which the variances "
            "could overflow. Rescale it."
        )


def _obstacle(
    fits: Regressions,
    names: tuple[str, ...],
    X: list[Floats],
    codes: Ints,
    group: str,
    formula: ModelFormula,
) -> str:
    """Why fewer than two units can be fitted, or none with a residual."""
    k, n_usable = len(names), int(fits.usable.sum())
    response = "y" if formula.response == "1" else formula.response
    instead = f"ft.fit({f'{response} ~ {formula.fixed} + (1 | {group})'!r}, data)"
    if np.count_nonzero(fits.t) == 1:
        return f"The column {group!r} has only one unit with complete rows. The tests need two."

    constant = _constant_within_units(X, codes, len(fits.t))
    between = [name for name, c in zip(names, constant, strict=True) if c and name != "Intercept"]
    if between and sum(constant) > 1 and fits.t.max() > 1:
        return (
            f"{listing(between)} {'is' if len(between) == 1 else 'are'} constant within each unit "
            f"of {group!r}. These tests fit each unit by itself, where such a covariate cannot be "
            "told from the intercept. Remove it, or estimate its effect in a mixed model: "
            f"{instead}."
        )
    if n_usable < 2 and fits.singular.any():
        return (
            f"{'Only one' if n_usable else 'No'} unit of {group!r} can be fitted by itself, and "
            f"the tests need two: in {_culprits(fits, names)} is constant or a combination of the "
            f"other columns. Remove that term, or use a mixed model: {instead}."
        )
    return (
        f"The units of {group!r} have too few rows. The tests need two units with as many rows as "
        f"the formula has coefficients, {k}, and one with more. Use fewer terms, or a mixed "
        f"model: {instead}."
    )


def _constant_within_units(X: list[Floats], codes: Ints, n: int) -> list[bool]:
    example = np.zeros(n, np.int64)
    example[codes] = np.arange(len(codes))
    return [np.allclose(x, x[example[codes]], rtol=SINGULAR, atol=0) for x in X]


def _culprits(fits: Regressions, names: tuple[str, ...]) -> str:
    """The singular units' number, and the columns at which their regressions broke down."""
    columns = fits.leading[fits.singular]
    culprits = [names[j] for j in np.unique(columns)]
    return f"{_count(len(columns), 'unit')}, {'one of ' * (len(culprits) > 1)}{listing(culprits)}"


def _caution(
    fits: Regressions,
    names: tuple[str, ...],
    rows: Rows,
    short: tuple[Any, ...],
    singular: tuple[Any, ...],
    group: str,
) -> str:
    notes = []
    if rows.n_dropped:
        notes.append(f"Dropped {_count(rows.n_dropped, 'row')}: {rows.reasons}.")
    if short:
        notes.append(
            f"Left out {_count(len(short), 'unit')} of {group!r} with too few rows for "
            f"{_count(len(names), 'coefficient')}: {listing(short)}."
        )
    if singular:
        notes.append(
            f"Left out the units of {group!r} with a singular design: {listing(singular)}. In "
            f"{_culprits(fits, names)} is constant or a combination of the other columns."
        )
    return " ".join(notes)


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"
