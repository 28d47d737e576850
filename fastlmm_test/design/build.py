"""From a formula and a table to a model's arrays."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fastlmm_test._types import Bools, Floats
from fastlmm_test.design import expression
from fastlmm_test.design.arrays import Arrays, Rows
from fastlmm_test.design.correlation import Correlation
from fastlmm_test.design.covariates import Covariates
from fastlmm_test.design.encoding import Encoder, Quantity
from fastlmm_test.design.formula import ModelFormula
from fastlmm_test.design.known import Known
from fastlmm_test.design.levels import lookalikes
from fastlmm_test.design.recipe import Recipe, used_columns
from fastlmm_test.design.response import outcomes, proportions
from fastlmm_test.design.table import (
    NOT_FINITE,
    Table,
    check_finite,
    check_numeric,
    check_weights,
    complete_rows,
    numbers,
)
from fastlmm_test.design.terms import TermRecipe, random_terms
from fastlmm_test.errors import InputError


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
            check_numeric(table[name], role)
    declared = expression.declared_factors(formula.text)
    frame = Covariates(table, used, rows.used, declared)
    response, trials = _response(formula, frame, rows.used)
    if trials is not None:
        weights = weights * trials
        if not trials.all():
            rows, kept = rows.without(trials == 0), trials > 0
            response, trials, weights = response[kept], trials[kept], weights[kept]
            frame = Covariates(table, used, rows.used, declared)
    offsets = [Quantity.learn(text, "offset", frame) for text in formula.offsets]
    for quantity, values in offsets:
        check_finite(values, (f"offset({quantity.text})",), rows.used, NOT_FINITE)
    encoder, fixed = Encoder.learn(formula.fixed, frame)
    check_finite(fixed, encoder.names, rows.used, NOT_FINITE)

    counts = family in ("poisson", "negative_binomial")
    counts |= family == "binomial" and bool(np.any(response % 1))
    terms = random_terms(formula, table, frame, rows.used, weights, covariance, lone_rows=counts)
    recipes = tuple(recipe for _, _, recipe in terms)
    levels = {name: own for name in used if (own := frame.levels(name)) is not None}
    levels |= {
        name: own for r in recipes if isinstance(r, TermRecipe) for name, own in r.factors.items()
    }
    arrays = Arrays(
        rows=rows,
        response=response,
        offset=sum((values for _, values in offsets), np.zeros(len(frame))),
        weights=weights,
        fixed=fixed,
        blocks=tuple(block for _, block, _ in terms),
        response_name=formula.response,
        fixed_names=encoder.names,
        labels=tuple(label for label, _, _ in terms),
        trials=trials,
        success=success,
        reweighted=family != "gaussian" or correlation is not None,
        correlation=correlation.learn(table, rows.used, weights) if correlation else None,
        notes=tuple(note for pair in levels.items() for note in lookalikes(*pair)),
    )
    quantities = tuple(quantity for quantity, _ in offsets)
    return arrays, Recipe(formula, encoder, quantities, recipes, table.snapshot())


def _response(
    formula: ModelFormula, frame: Covariates, rows: Bools
) -> tuple[Floats, Floats | None]:
    """Its values, and the trials if it is cbind(successes, failures)."""
    texts = formula.counts or (formula.response,)
    columns = [Quantity.learn(text, "response", frame)[1] for text in texts]
    for text, values in zip(texts, columns, strict=True):
        check_finite(values, (text,), rows, NOT_FINITE)
    if formula.counts:
        return proportions(columns[0], columns[1], formula.response, rows)
    return columns[0], None


def _usable_rows(table: Table, names: list[str], weights: Any) -> tuple[Rows, Floats]:
    columns = [table[name] for name in names]
    values: Floats = np.ones(len(table))
    if weights is not None:
        columns.append(table.argument(weights, "weights"))
        values = numbers(columns[-1], "weight column")
        check_weights(values, columns[-1].name)
    complete, missing = complete_rows(columns, len(table))
    rows = Rows.of(complete, missing, values)
    return rows, values[rows.used] if rows.n_dropped else values
