"""Other responses than the one that was fitted: given, predicted or simulated."""

from numbers import Integral
from typing import Any

import numpy as np

from fastlmm_test._types import Floats
from fastlmm_test.design.matrices import vector
from fastlmm_test.design.table import check_finite
from fastlmm_test.errors import InputError
from fastlmm_test.fitting.estimate import Estimate
from fastlmm_test.model.state import Problem


def checked(problem: Problem, y: Any) -> Floats:
    """A new response, for the rows that are used."""
    values, used, n = vector(y, "y"), problem.rows.used, len(problem.response)
    if len(values) not in (n, len(used)):
        also = f", or for each of the data's {len(used)}" if n < len(used) else ""
        raise InputError(f"y has {len(values)} values, but needs one for each of {n} rows{also}.")
    rows = used if len(values) == len(used) else np.ones(n, bool)
    check_finite(values[rows], ("y",), rows, "A refit keeps its rows: use fit() to drop any.")
    return values[rows]


def predict(problem: Problem, estimate: Estimate, data: Any, random: bool) -> Floats:
    if data is None:
        return problem.offset + estimate.fitted(random=random)
    if problem.recipe is None:
        raise InputError(
            "A model that came as matrices cannot encode new data. "
            "Multiply your own matrices by fixed_effects and random_effects()."
        )
    new = problem.recipe.encode(data, random=random)
    mean = new.offset + new.fixed[:, estimate.structure.kept] @ estimate.beta
    for k, (levels, effects) in enumerate(new.terms):
        mean += (levels >= 0) * np.einsum("ij,ij->i", effects, estimate.random_effects(k)[levels])
    predictions = np.full(len(new.complete), np.nan)
    predictions[new.complete] = mean
    return predictions


def simulate(problem: Problem, estimate: Estimate, n: int, seed: Any) -> Floats:
    if not isinstance(n, Integral) or n < 0:
        raise InputError(f"n must be a whole number of responses, not {n!r}.")
    rng, structure = np.random.default_rng(seed), estimate.structure
    mean, spread = predict(problem, estimate, None, False), problem.design.weights**-0.5
    draws = np.empty((n, structure.n))
    for draw in draws:
        effects = estimate.solution.times_root(rng.standard_normal(structure.z.shape[1]))
        noise = structure.z @ effects + spread * rng.standard_normal(structure.n)
        draw[:] = mean + np.sqrt(estimate.s2) * noise
    return draws
