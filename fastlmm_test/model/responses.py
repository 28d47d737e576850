"""Other responses than the one that was fitted: given or simulated."""

from numbers import Integral
from typing import Any

import numpy as np

from fastlmm_test._types import Floats
from fastlmm_test.design.matrices import vector
from fastlmm_test.design.table import as_series, check_finite, is_numeric
from fastlmm_test.errors import InputError
from fastlmm_test.fitting.estimate import Estimate
from fastlmm_test.model.options import generator
from fastlmm_test.model.state import Problem


def with_response(problem: Problem, y: Any) -> Problem:
    """The problem for a user's new response."""
    if problem.success is not None and not is_numeric(column := as_series(y, "y")):
        if column.nunique() != 2 or problem.success not in set(column.astype(str)):
            raise InputError(f"y must have two levels, one of them {problem.success!r}.")
        y = (column.astype(str) == problem.success).astype(float).where(column.notna())
    values, used, n = vector(y, "y"), problem.rows.used, len(problem.response)
    if len(values) not in (n, len(used)):
        also = f", or for each of the data's {len(used)}" if n < len(used) else ""
        raise InputError(f"y has {len(values)} values, but needs one for each of {n} rows{also}.")
    rows = used if len(values) == len(used) else np.ones(n, bool)
    check_finite(values[rows], ("y",), rows, "A refit keeps its rows: use fit() to drop any.")
    problem = problem.with_response(values[rows])
    problem.check_range()
    return problem


def simulate(problem: Problem, estimate: Estimate, n: int, seed: Any) -> Floats:
    if not isinstance(n, Integral) or n < 0:
        raise InputError(f"n must be a whole number of responses, not {n!r}.")
    rng, draws = generator(seed), np.empty((n, estimate.structure.n))
    for draw in draws:
        draw[:] = draw_response(problem, estimate, rng)
    return draws


def draw_response(problem: Problem, estimate: Estimate, rng: np.random.Generator) -> Floats:
    """With new effects for the groups, and the smooths as they were estimated."""
    sigma = np.sqrt(estimate.s2)
    u = sigma * rng.standard_normal(len(estimate.u))
    for term in estimate.structure.terms:
        if term.prior:
            term.by_level(u)[:] = term.prior.colour(term.by_level(u))
    u = np.where(estimate.structure.smooth_columns, estimate.u, u)
    eta = problem.offset + estimate.solution.predictor(estimate.coefficients, u)
    if problem.family:
        return problem.family.draw(rng, eta, estimate.dispersion)
    noise, design = sigma * rng.standard_normal(len(eta)), estimate.solution.design
    if design.correlation:
        return eta + design.correlation.root(noise, False)
    return eta + noise / np.sqrt(design.weights)
