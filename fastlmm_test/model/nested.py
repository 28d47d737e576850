"""The ordinary likelihood ratio test between two fits."""

import math
from dataclasses import dataclass

import numpy as np

from fastlmm_test import quadform
from fastlmm_test._types import Floats
from fastlmm_test.errors import InputError
from fastlmm_test.linalg import threads
from fastlmm_test.model.result import Fit
from fastlmm_test.model.state import Problem
from fastlmm_test.text import format_p, paragraphs


@dataclass(frozen=True)
class LikelihoodRatioTest:
    statistic: float
    df: int
    p_value: float
    log_p: float
    method: str
    """The likelihood that was compared: "REML" or "ML"."""
    converged: bool
    note: str

    def __str__(self) -> str:
        lines = [
            f"Likelihood ratio test, by {self.method}",
            f"chi-square = {self.statistic:.6g}, df = {self.df}, p = {format_p(self.log_p)}",
        ]
        return "\n".join(lines + paragraphs([self.note]))


def likelihood_ratio_test(first: Fit, second: Fit) -> LikelihoodRatioTest:
    """Test the smaller of two nested models against the larger, in either order.

    It suits fixed effects, and a correlation: ``(x || g)`` against ``(x | g)``. Restricted
    likelihoods are compared only if both fits have them and their fixed effects agree. Otherwise
    the models are refitted by ML.
    """
    check_comparable([first, second])
    small, large = sorted([first, second], key=lambda fit: fit.n_parameters)
    df, problems = large.n_parameters - small.n_parameters, (small._problem, large._problem)
    if not df or not spans_within(*problems) or not _groups(problems[0]) <= _groups(problems[1]):
        raise InputError(
            "The models are not nested: one must have all the fixed effects and grouping factors "
            "of the other, and more parameters."
        )
    restricted = small.method == large.method == "REML" and spans_within(*problems[::-1])
    method = "REML" if restricted else "ML"
    notes = ["The models were refitted by ML."] * ({small.method, large.method} != {method})
    small, large = _by_method(small, method), _by_method(large, method)

    statistic = 2 * (large.log_likelihood - small.log_likelihood)
    if restricted:  # take out the part that depends on how the same fixed effects are coded
        volumes = [problem.design.structure.logdet_basis for problem in problems]
        statistic -= 2 * (volumes[1] - volumes[0])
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


def check_comparable(fits: list[Fit]) -> None:
    """Refuse fits whose likelihoods are not of the same observations."""
    for fit in fits:
        if not isinstance(fit, Fit):
            raise InputError(f"Expected the result of fit(), not a {type(fit).__name__}.")
        if fit._problem.settings.quasi:
            raise InputError("A PQL fit has no likelihood to compare. Refit it with method='ML'.")
    one = fits[0]._problem
    for other in (fit._problem for fit in fits[1:]):
        if len(one.response) != len(other.response):
            raise InputError(
                f"The fits use other rows: {len(one.response)} and {len(other.response)} of them. "
                "Drop the rows that either model lacks, and fit both again."
            )
        mine, theirs = _observations(one), _observations(other)
        if not np.allclose(mine[0], theirs[0], rtol=1e-12, atol=0):
            raise InputError(
                f"The fits have other responses, {one.response_name!r} and "
                f"{other.response_name!r}, or other rows."
            )
        if _measure(one) != _measure(other):
            raise InputError(
                f"The likelihoods of the families {one.family_name!r} and {other.family_name!r} "
                "cannot be compared, as they do not weigh the same outcomes."
            )
        counted = _measure(one) != "continuous"
        if counted and not np.array_equal(mine[1], theirs[1]):
            raise InputError("The fits have other weights, so they count other observations.")


def _observations(problem: Problem) -> Floats:
    """The responses and their weights, in an order that does not depend on the rows'."""
    pairs = np.array([problem.response, problem.design.weights])
    return pairs[:, np.lexsort(pairs[::-1])]


def _by_method(fit: Fit, method: str) -> Fit:
    if fit.method == method:
        return fit
    problem = fit._problem.with_method(method)
    with threads.serial():
        return Fit(problem, problem.estimate())


def spans_within(inner: Problem, outer: Problem) -> bool:
    """Whether the outer model's fixed effects can give every mean that the inner model's can."""
    if not np.allclose(inner.response, outer.response, rtol=1e-12, atol=0):
        raise InputError("The fits have their rows in another order. Fit both to the same table.")
    columns = np.column_stack([inner.design.structure.x, inner.offset - outer.offset])
    x = outer.design.structure.x
    left = columns - x @ (x.T @ (outer.design.weights[:, None] * columns))
    return bool(np.all(np.linalg.norm(left, axis=0) <= 1e-7 * np.linalg.norm(columns, axis=0)))


def _measure(problem: Problem) -> str:
    kinds = {"gaussian": "continuous", "gamma": "continuous", "negative_binomial": "poisson"}
    return kinds.get(problem.family_name, problem.family_name)


def _groups(problem: Problem) -> set[bytes]:
    """Each grouping by the sizes that its levels have, whatever its name."""
    structure = problem.design.structure
    counts = np.bincount(structure.z.indices, minlength=structure.z.shape[1])
    return {np.unique(term.by_level(counts)[:, 0]).tobytes() for term in structure.terms}


def _variances(problem: Problem) -> int:
    overdispersed = problem.family_name == "negative_binomial"
    return int(problem.design.structure.widths.sum()) + overdispersed
