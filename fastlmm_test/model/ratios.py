"""Likelihood ratio tests of one term: by the parametric bootstrap, and exact."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.linalg import LinAlgError

from fastlmm_test._types import Floats
from fastlmm_test.errors import InputError
from fastlmm_test.fitting.estimate import Estimate
from fastlmm_test.inference.exact import RestrictedRatio
from fastlmm_test.inference.simulation import Draw, Simulation, SimulationTest
from fastlmm_test.inference.spectrum import TestedBlock
from fastlmm_test.inference.wood import check_testable, wood_statistic
from fastlmm_test.model.responses import draw_response
from fastlmm_test.model.state import Problem


def bootstrap_test(problem: Problem, k: int, simulation: Simulation) -> SimulationTest:
    """Simulate from the fit without term k, and fit each response with it and without."""
    if problem.family and problem.family.counts_rows_again:
        raise InputError(
            "The bootstrap cannot simulate rows that their weights count several times. Repeat "
            "the rows instead, or give an exposure as offset(log(...))."
        )
    full, null = problem.estimate(), problem.without(k).estimate()
    check_testable(full, k)
    draw = _Bootstrap(replace(problem, recipe=None), null, k)  # workers need no data frame
    return _result("Parametric bootstrap test", full, null, k, draw, 10, simulation)


def exact_test(problem: Problem, k: int, simulation: Simulation) -> SimulationTest:
    label = problem.labels[k]
    if not problem.is_plain_gaussian:
        raise InputError(
            "The exact test needs a Gaussian model with independent residuals of unknown "
            "variance. Use bootstrap_test."
        )
    if len(label.effects) > 1:
        raise InputError(
            f"The exact test takes one variance, but {label.name} has {len(label.effects)} "
            "correlated effects. Separate them with ||, or use bootstrap_test."
        )
    problem = problem.with_method("REML")
    full, null = problem.estimate(), problem.without(k).estimate()
    check_testable(full, k)
    draw = RestrictedRatio.of(full.solution.model, k)
    result = _result("Restricted likelihood ratio test", full, null, k, draw, 1000, simulation)
    if len(problem.labels) == 1:
        return result
    note = "Beside other terms the null distribution is approximate (Greven et al. 2008). "
    return replace(result, note=(note + result.note).strip())


@dataclass(frozen=True)
class _Bootstrap:
    problem: Problem
    null: Estimate
    k: int

    def __call__(self, rng: np.random.Generator, size: int) -> Floats:
        responses = (draw_response(self.problem, self.null, rng) for _ in range(size))
        return np.array([self._statistic(self.problem.with_response(y)) for y in responses])

    def _statistic(self, problem: Problem) -> float:
        try:
            full = problem.estimate()
            if problem.settings.quasi or not full.covariances[self.k].any():
                null = full  # it is, or is not needed
            else:
                null = problem.without(self.k).estimate()
        except (InputError, LinAlgError):  # such as a response of zeros alone
            return np.nan
        return np.nan if full.failure or null.failure else _statistic(full, null, self.k)


def _statistic(full: Estimate, null: Estimate, k: int) -> float:
    """Twice the log of the likelihood ratio; for PQL, which has no likelihood, Wood's W."""
    if not full.covariances[k].any():
        return 0.0
    if np.isnan(full.log_likelihood):
        return wood_statistic(full, TestedBlock(full.solution, k))
    return max(2 * (full.log_likelihood - null.log_likelihood), 0.0)


def _result(
    method: str, full: Estimate, null: Estimate, k: int, draw: Draw, piece: int, options: Simulation
) -> SimulationTest:
    label, statistic = full.structure.terms[k].label, _statistic(full, null, k)
    p_value, error, draws = options.tail(statistic, draw, piece)
    counted, converged, notes = len(draws), not (full.failure or null.failure), []
    if not converged:
        notes.append("A fit did not converge, so the p-value may be wrong.")
    if counted < options.n and (counted or np.isnan(p_value)):
        notes.append(f"Left out: {options.n - counted} simulations that could not be fitted.")
    numbers = statistic, p_value, error, counted
    return SimulationTest(
        label.name, label.group, method, *numbers, converged, " ".join(notes), draws
    )
