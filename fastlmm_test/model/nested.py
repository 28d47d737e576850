"""The ordinary likelihood ratio test between two fits."""

import math
from dataclasses import dataclass

from fastlmm_test import quadform
from fastlmm_test.display import Displayed, Note, Section
from fastlmm_test.errors import InputError
from fastlmm_test.linalg import threads
from fastlmm_test.model.comparable import check_comparable, log_volume, spans_within, why_not_nested
from fastlmm_test.model.result import Fit
from fastlmm_test.model.state import Problem
from fastlmm_test.text import format_p


@dataclass(frozen=True, repr=False)
class LikelihoodRatioTest(Displayed):
    """The test of one model against a larger one."""

    statistic: float
    df: int
    p_value: float
    log_p: float
    method: str
    """The likelihood that was compared: "REML" or "ML"."""
    converged: bool
    note: str

    def _section(self) -> Section:
        return [
            f"Likelihood ratio test, by {self.method}",
            f"chi-square = {self.statistic:.6g}, df = {self.df}, p = {format_p(self.log_p)}",
            Note(self.note),
        ]


def likelihood_ratio_test(first: Fit, second: Fit) -> LikelihoodRatioTest:
    """Test the smaller of two nested models against the larger, in either order.

    It suits fixed effects, and a correlation: ``(x || g)`` against ``(x | g)``. Restricted
    likelihoods are compared only if both fits have them and their fixed effects agree. Otherwise
    the models are refitted by ML.
    """
    check_comparable([first, second])
    small, large = sorted([first, second], key=lambda fit: fit.n_parameters)
    df, problems = large.n_parameters - small.n_parameters, (small._problem, large._problem)
    with threads.serial():
        reason = why_not_nested(*problems) if df else "they have as many parameters"
    if reason:
        raise InputError(f"The models are not nested: {reason}. Rank them with compare().")
    restricted = small.method == large.method == "REML" and spans_within(*problems[::-1])
    method = "REML" if restricted else "ML"
    notes = ["The models were refitted by ML."] * ({small.method, large.method} != {method})
    small, large = _by_method(small, method), _by_method(large, method)

    statistic = 2 * (large.log_likelihood - small.log_likelihood)
    if restricted:  # take out the part that depends on how the same fixed effects are coded
        statistic += 2 * (log_volume(problems[1]) - log_volume(problems[0]))
    if statistic < -1e-4:
        notes.append("The larger model fits worse: it may not contain the smaller one.")
    if _variances(problems[1]) > _variances(problems[0]):
        notes.append("A variance of zero lies on the boundary, so this p-value is too large.")
    converged = small.converged and large.converged
    notes += ["A fit did not converge, so the p-value may be wrong."] * (not converged)
    statistic = max(statistic, 0.0)
    log_p = float(quadform.logsf(statistic, [1.0], df))
    return LikelihoodRatioTest(
        statistic, df, math.exp(log_p), log_p, method, converged, " ".join(notes)
    )


def _by_method(fit: Fit, method: str) -> Fit:
    if fit.method == method:
        return fit
    problem = fit._problem.with_method(method)
    with threads.serial():
        return Fit(problem, problem.estimate())


def _variances(problem: Problem) -> int:
    overdispersed = problem.family_name == "negative_binomial"
    return int(problem.design.structure.widths.sum()) + overdispersed
