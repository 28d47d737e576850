"""Whether two models' likelihoods can be compared, and whether one model lies within the other."""

import numpy as np

from fastlmm_test.errors import InputError
from fastlmm_test.fitting.equations import Equations
from fastlmm_test.fitting.structure import Term
from fastlmm_test.fitting.symmetric import VANISHING
from fastlmm_test.model.result import Fit
from fastlmm_test.model.state import Problem

_OUTCOMES = {"gaussian": "continuous", "gamma": "continuous", "negative_binomial": "poisson"}


def check_comparable(fits: list[Fit]) -> None:
    """Refuse fits whose likelihoods are not of the same observations."""
    for fit in fits:
        if not isinstance(fit, Fit):
            raise InputError(f"Expected the result of fit(), not a {type(fit).__name__}.")
        if fit._problem.settings.quasi:
            raise InputError("A PQL fit has no likelihood to compare. Refit it with method='ML'.")
    one = fits[0]._problem
    for other in (fit._problem for fit in fits[1:]):
        kinds = {
            _OUTCOMES.get(problem.family_name, problem.family_name) for problem in (one, other)
        }
        if len(kinds) > 1:
            raise InputError(
                f"The likelihoods of the families {one.family_name!r} and {other.family_name!r} "
                "cannot be compared, as they do not weigh the same outcomes."
            )
        _check_rows(one, other)
        if kinds != {"continuous"} and not np.array_equal(one.design.weights, other.design.weights):
            raise InputError("The fits have other weights, so they count other observations.")


def _check_rows(one: Problem, other: Problem) -> None:
    """Rows in another order are recognised only by a response that mostly differs between them."""
    y, z, masks = one.response, other.response, (one.rows.used, other.rows.used)
    shuffled = len(y) == len(z) and not _close(y, z) and _close(np.sort(y), np.sort(z))
    if shuffled and one.family_name in ("gaussian", "gamma") and len(np.unique(y)) > len(y) / 2:
        return
    if len(y) != len(z) or (len(masks[0]) == len(masks[1]) and np.any(masks[0] != masks[1])):
        raise InputError(
            f"The fits use other rows: {len(y)} and {len(z)} of them. Drop the rows that either "
            "model lacks, and fit both again."
        )
    if not _close(y, z):
        raise InputError(
            f"The fits have other responses, {one.response_name!r} and {other.response_name!r}, or "
            "other rows, or their rows in another order."
        )


def spans_within(inner: Problem, outer: Problem) -> bool:
    """Whether the outer model's fixed effects can give every mean that the inner model's can."""
    if not _close(inner.response, outer.response):
        raise InputError("The fits have their rows in another order. Fit both to the same table.")
    columns = np.column_stack([inner.design.structure.x, inner.offset - outer.offset])
    x = outer.design.structure.x
    left = columns - x @ (x.T @ outer.design.weigh(columns))
    within = np.linalg.norm(left, axis=0) <= 1e-7 * np.linalg.norm(columns, axis=0)
    return bool(within.all()) and _link(inner) == _link(outer)


def log_volume(problem: Problem) -> float:
    """Half of log|X'X|. A restricted likelihood is lower by it, so it follows the coding of X."""
    structure = problem.design.structure
    return float(np.linalg.slogdet(structure.x.T @ structure.x)[1] / 2 - structure.logdet_basis)


def why_not_nested(inner: Problem, outer: Problem) -> str | None:
    families = inner.family_name, outer.family_name
    if families[0] != families[1] and families != ("poisson", "negative_binomial"):
        return "their families differ"
    if not _close(*(p.design.weights / p.design.weights[0] for p in (inner, outer))):
        return "their weights differ"
    if not spans_within(inner, outer):
        return "the larger lacks the link, or a fixed effect, of the smaller"
    if inner.correlation and not (outer.correlation and outer.correlation.holds(inner.correlation)):
        return f"the larger lacks {inner.correlation.name}"
    for term in inner.design.structure.terms:
        # A free correlation matrix can stand in for random effects of its own groups.
        absorbed = outer.correlation and outer.correlation.absorbs(
            term.label.group, term.label.effects
        )
        if not (absorbed or _has_term(outer, inner, term)):
            return f"the larger lacks {term.label.name}"
    return None


def _has_term(outer: Problem, inner: Problem, term: Term) -> bool:
    """Whether the outer terms with as many levels can fit any effects of this one."""
    z, effects = inner.design.structure.z, np.zeros(inner.design.structure.z.shape[1])
    effects[term.span] = np.random.default_rng(0).normal(size=term.size)
    roots = [
        np.eye(own.width)
        * (1e3 if (own.n_levels, not own.known) == (term.n_levels, not term.known) else VANISHING)
        for own in outer.design.structure.terms
    ]
    left = Equations(outer.design, roots).unexplained(z @ effects)
    return bool(np.linalg.norm(left) < 1e-3 * np.linalg.norm(z @ effects))


def _link(problem: Problem) -> str:
    return problem.family.link if problem.family else "identity"


def _close(first: np.ndarray, second: np.ndarray) -> bool:
    return np.allclose(first, second, rtol=1e-12, atol=0)
