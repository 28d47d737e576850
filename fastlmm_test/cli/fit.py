"""`fastlmm-test fit`."""

import json
import math
import sys
import warnings
from argparse import Namespace
from typing import Any

import pandas as pd

from fastlmm_test.cli.cells import typed
from fastlmm_test.cli.reader import read_cells
from fastlmm_test.design.expression import declared_factors
from fastlmm_test.design.formula import parse
from fastlmm_test.design.recipe import used_columns
from fastlmm_test.errors import FitWarning
from fastlmm_test.inference.wood import check_options
from fastlmm_test.model import Fit, fit
from fastlmm_test.model.summary import format_tests

ATTRIBUTES = (
    *("formula", "family", "link", "method", "log_likelihood", "sigma", "dispersion", "edf"),
    *("n_obs", "n_dropped", "n_parameters"),
    *("converged", "singular", "iterations", "aliased", "notes", "terms"),
    *("fixed_effects", "variance_components", "correlations"),
)


def run(options: Namespace) -> int:
    check_options(options.df, options.spectrum)
    data = _read(options)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)  # they are in the result, as its notes
        result = fit(
            options.formula,
            data,
            family=options.family,
            link=options.link,
            method=options.method,
            dispersion=options.dispersion,
            weights=options.weights,
            max_iterations=options.max_iterations,
        )
    tests = result.test_all(df=options.df, spectrum=options.spectrum)
    if options.json:
        print(json.dumps(_document(result, tests), indent=2, allow_nan=False))
        for note in result.notes:
            print(f"fastlmm-test: warning: {note}", file=sys.stderr)
    else:
        print(result.summary())
        if len(tests):
            print(f"\n{format_tests(tests)}")
    return 0 if result.converged else 3


def _read(options: Namespace) -> pd.DataFrame:
    """A column that only groups rows stays text, so that the ids 007 and 7 stay apart."""
    formula = parse(options.formula)
    cells, delimiter = read_cells(options.file, options.encoding)
    values = used_columns(formula, list(cells))
    values += [options.weights] if options.weights else []
    groups = [name for term in formula.random for name in term.group]
    labels = {name for name in groups if name not in values}
    wanted = cells.loc[:, cells.columns.isin(values + groups)]
    data = typed(wanted, labels, declared_factors(formula.text), options.decimal, delimiter)
    # The other columns stay, for the suggestion after a misspelt name.
    return pd.concat([data, cells.drop(columns=wanted.columns)], axis=1)


def _document(result: Fit, tests: pd.DataFrame) -> dict[str, Any]:
    values = {name: getattr(result, name) for name in ATTRIBUTES} | {"tests": tests}
    return {name: _plain(value) for name, value in values.items()}


def _plain(value: Any) -> Any:
    """A frame becomes a list of rows. JSON has no NaN or infinity, so they become null."""
    if isinstance(value, pd.DataFrame):
        rows = (value.reset_index() if value.index.name else value).to_dict("records")
        return [{name: _plain(cell) for name, cell in row.items()} for row in rows]
    return None if isinstance(value, float) and not math.isfinite(value) else value
