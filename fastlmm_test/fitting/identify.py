"""Which variances the data can determine."""

import numpy as np

from fastlmm_test._types import Floats
from fastlmm_test.errors import InputError
from fastlmm_test.fitting.estimate import Settings
from fastlmm_test.fitting.mode import SEPARATED, Model
from fastlmm_test.fitting.solution import CORRELATION, SCALE, Solution
from fastlmm_test.fitting.symmetric import directions_within
from fastlmm_test.fitting.working import Design
from fastlmm_test.linalg import small


def term_spans(design: Design, settings: Settings) -> tuple[list[Floats], list[Floats]]:
    """For each term, the span of the effects that can be tested, and of those that may vary."""
    spans = [
        np.empty((len(s), 0)) if k == settings.absent else s
        for k, s in enumerate(design.unconfounded)
    ]
    return spans, free_spans(spans, restricted=settings.restricted)


def free_spans(spans: list[Floats], *, restricted: bool) -> list[Floats]:
    """The unrestricted likelihood does depend on an effect that X absorbs, if others go with it."""
    return [span if restricted or not span.size else np.eye(len(span)) for span in spans]


def entangled_terms(
    solution: Solution, spans: list[Floats], *, with_residual: bool
) -> tuple[int, ...]:
    """The terms whose variances can be traded for one another at no cost in likelihood.

    They make up the null space of the average information, which is the Gram matrix of the
    vectors V_E P y. Raises InputError if the residual variance is among them.
    """
    if small.least_pivot(solution.products_of_changes) > 1e-5:
        return ()
    terms = solution.structure.terms
    directions = list(map(directions_within, spans))
    owner = solution.owners(directions)
    information = solution.information(directions, solution.rss)

    # Levels whose means happen to be equal give a row of rounding error, and say nothing.
    traces = solution.structure.split(solution.traces())
    sizes = [np.trace(trace) ** 2 / solution.structure.n for trace in traces]
    usable = information.diagonal() > 1e-18 * np.array([*sizes, 0.0, 1.0])[owner]
    usable[0] = with_residual
    information, owner = information[np.ix_(usable, usable)], owner[usable]
    scales = np.sqrt(information.diagonal())
    values, vectors = np.linalg.eigh(information / np.outer(scales, scales))
    involved = np.unique(owner[np.linalg.norm(vectors[:, values < 1e-11], axis=1) > 1e-4])

    names = " and ".join(terms[k].label.name for k in involved if k >= 0)
    if CORRELATION in involved:
        raise InputError(
            f"The residuals' correlation cannot be told from {names}: both describe the same "
            "covariances. Drop one of them."
            if names
            else "The data do not determine the residuals' correlation. Use a simpler structure, "
            "or fewer fixed effects within its groups."
        )
    if SCALE in involved and any(terms[k].known for k in involved if k >= 0):
        raise InputError(
            f"The variance of {names} cannot be told from the residual variance, as these "
            "relatives do not separate them. Drop a term, or add relatives or repeated rows."
        )
    if SCALE in involved:
        raise InputError(
            f"The variance of {names} cannot be told from the residual variance: the response "
            "has no variation left within levels. Drop or simplify the term, or add rows to them."
        )
    return tuple(involved.tolist())


def separating_columns(model: Model, working: Design) -> tuple[int, ...]:
    """The fixed columns in a combination that only the ridge holds back from infinity.

    Such a combination moves no rows but those whose working weight has vanished.
    """
    values, vectors = np.linalg.eigh(working.xx)
    free = vectors[:, values < SEPARATED * model.ridge]
    if not free.size:
        return ()
    basis = working.structure.fixed_basis
    lengths = np.linalg.norm(np.linalg.inv(basis), axis=0)
    shares = lengths * np.linalg.norm(basis @ free, axis=1)
    return tuple(np.flatnonzero(shares > 1e-3 * shares.max()).tolist())
