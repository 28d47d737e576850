"""Rank models by an information criterion: given fits, or subsets of one fit's fixed effects."""

import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from fastlmm_test._types import Ints
from fastlmm_test.design.expression import formula_terms
from fastlmm_test.errors import ConvergenceWarning, FitWarning, InputError, check_choice, suggestion
from fastlmm_test.inference.information import RESTRICTED
from fastlmm_test.linalg import threads
from fastlmm_test.model.comparable import check_comparable, log_volume, spans_within
from fastlmm_test.model.criteria import APPROXIMATE, AS_FITTED, CONDITIONAL, NAMES, Criteria
from fastlmm_test.model.result import Fit
from fastlmm_test.model.state import Problem

MOST_FREE_TERMS = 16


def compare(
    fits: Iterable[Fit] | Mapping[Any, Fit],
    *,
    focus: str | None = None,
    criterion: str | Sequence[str] | None = None,
    method: str | None = None,
    count_covariance: bool = True,
) -> pd.DataFrame:
    """Rank fits of the same observations, best first.

    Parameters
    ----------
    fits
        A list or a dict, whose positions or keys become the index.
    focus
        ``"population"``, the default, to predict for new groups, which ranks by mAIC.
        ``"cluster"`` to predict for the groups in the data, which ranks by cAIC.
    criterion
        Another name from `Fit.criteria`, or ``"cAIC_estimated"``. Of a list, the first ranks. A
        model is refitted by ML or REML where the criterion is defined for that.
    method
        Refit all models by ``"ML"`` or ``"REML"`` first. It matters to AIC, AICc, BIC and cAIC.
    count_covariance
        As for `Fit.criteria`.

    Returns
    -------
    The columns formula, method, n_parameters, edf, log_likelihood, each criterion, delta (its
    excess over the best), weight (Akaike's) and note.
    """
    if isinstance(fits, Fit) or not isinstance(fits, Iterable):
        raise InputError("Give the fits as a list or a dict: compare([first, second]).")
    named = dict(fits) if isinstance(fits, Mapping) else dict(enumerate(fits))
    if not named:
        raise InputError("There are no fits to compare.")
    check_comparable(list(named.values()))
    names = _names(focus, criterion)
    if method is not None:
        check_choice("method", method, ("ML", "REML"))
    elif len({fit.method for fit in named.values()}) > 1 and set(names) & set(AS_FITTED):
        method = "ML"

    with threads.serial():
        models = [
            Criteria(
                fit._problem.with_method(method or fit.method),
                {fit.method: fit._estimate},
                count_covariance,
            )
            for fit in named.values()
        ]
        for name in set(names) & set(AS_FITTED):
            _check_restricted([model.problem for model in models], name)
        rows = [
            {"formula": fit.formula, **_row(model, names)}
            for fit, model in zip(named.values(), models, strict=True)
        ]
    return _ranked(pd.DataFrame(rows, pd.Index(list(named), name="model")), names)


def search(
    fit: Fit,
    *,
    candidates: str = "all",
    keep: str | Sequence[str] = (),
    focus: str | None = None,
    criterion: str | Sequence[str] | None = None,
    count_covariance: bool = True,
) -> pd.DataFrame:
    """Rank the models that have some of a fit's fixed terms, and all the rest of it.

    The candidates share the fit's rows, cross-products and sparse analysis. The result is that
    of `compare`, with each candidate's fixed part in place of its formula.

    Parameters
    ----------
    candidates
        ``"all"`` subsets in which an interaction has its main effects, or the ``"nested"``
        sequence that adds the terms in the order of `Fit.fixed_effects`.
    keep
        Terms that every candidate has, besides the intercept and the lines of the smooths.
    focus, criterion, count_covariance
        As for `compare`. AIC, AICc and BIC are by ML.
    """
    check_comparable([fit])
    check_choice("candidates", candidates, ("all", "nested"))
    names, problem = _names(focus, criterion), fit._problem
    if fit.aliased:
        raise InputError(f"Remove the aliased {fit.aliased[0]!r} from the model before a search.")
    if set(names) & set(AS_FITTED):
        problem = problem.with_method("ML")
    terms, kept = _fixed_terms(problem, [keep] if isinstance(keep, str) else keep)
    rows = []
    with threads.serial():
        for subset in _subsets(list(terms), kept, candidates):
            columns = np.concatenate([np.arange(0), *(terms[term] for term in subset)])
            model = Criteria(problem.with_fixed(columns), {}, count_covariance)
            written = [":".join(term) for term in subset]
            text = " + ".join(written if ("1",) in subset else ["0", *written])
            rows.append({"fixed": text, **_row(model, names)})
    return _ranked(pd.DataFrame(rows).rename_axis("model"), names)


def _names(focus: str | None, criterion: str | Sequence[str] | None) -> list[str]:
    if focus is not None:
        check_choice("focus", focus, ("population", "cluster"))
    if criterion is None:
        return ["cAIC" if focus == "cluster" else "mAIC"]
    names = list(criterion) if isinstance(criterion, list | tuple) and criterion else [criterion]
    for name in names:
        if name not in NAMES:
            raise InputError(f"There is no criterion {name!r}. {suggestion(str(name), NAMES)}")
    if focus is not None and (names[0] in CONDITIONAL) != (focus == "cluster"):
        raise InputError(f"{names[0]} is not for a {focus} focus. Give only one of the two.")
    return list(map(str, names))


def _check_restricted(problems: list[Problem], name: str) -> None:
    """A restricted likelihood is that of contrasts, and depends on even the coding of X."""
    first = problems[0]
    for other in problems[1:] if first.settings.restricted else ():
        recoded = abs(log_volume(first) - log_volume(other)) > 1e-6
        if recoded or not (spans_within(first, other) and spans_within(other, first)):
            raise InputError(
                f"{name} cannot compare restricted likelihoods with other fixed effects or links. "
                "Pass method='ML' to refit them, or use mAIC, cAIC or RIC."
            )


def _row(model: Criteria, names: list[str]) -> dict[str, Any]:
    values = {name: float(model[name]) for name in names}
    method = model.method(names[0])
    estimate = model.estimate(method)
    notes = [APPROXIMATE] * bool(model.problem.family and set(names) & set(CONDITIONAL))
    notes += ["not converged"] * any(model.estimate(model.method(n)).failure for n in values)
    notes += ["singular"] * bool(estimate.singular_terms) + ["separation"] * bool(
        estimate.separating
    )
    return {
        "method": method,
        "n_parameters": model.problem.n_parameters,
        "edf": estimate.edf,
        "log_likelihood": estimate.log_likelihood,
        **values,
        "note": "; ".join(notes),
    }


def _ranked(table: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """Warns from the line that called a public function."""
    if set(names) & set(RESTRICTED):
        message = "RIC and RICsd depend on the units of y: rescaling it can change their ranking."
        warnings.warn(FitWarning(message), stacklevel=3)
    if failed := int(table["note"].str.contains("not converged").sum()):
        message = f"{failed} of the fits did not converge, so their ranks may be wrong."
        warnings.warn(ConvergenceWarning(message), stacklevel=3)
    table = table.sort_values(names[0], kind="stable")
    delta, note = table[names[0]] - table[names[0]].min(), table.pop("note")
    return table.assign(
        delta=delta, weight=np.exp(-delta / 2) / np.exp(-delta / 2).sum(), note=note
    )


Factors = tuple[str, ...]


def _fixed_terms(problem: Problem, keep: Sequence[str]) -> tuple[dict[Factors, Ints], set[Factors]]:
    """Each term's columns, and the terms that must stay."""
    recipe, structure = problem.recipe, problem.design.structure
    if recipe is None:
        terms: dict[Factors, Ints] = {
            (n,): np.array([j]) for j, n in enumerate(problem.fixed_names)
        }
        wanted: list[Factors] = [(name,) for name in keep]
    else:
        terms = recipe.fixed.terms
        texts = [*keep, *(smooth.line for smooth in recipe.formula.smooths)]
        wanted = [term for text in texts for term in formula_terms(f"0 + {text}")]
    known = {frozenset(term): term for term in terms}
    for term in wanted:
        if frozenset(term) not in known:
            text, options = ":".join(term), map(":".join, terms)
            raise InputError(f"The model has no fixed term {text!r}. {suggestion(text, options)}")
    # Without an intercept, a factor may stand in for it, and the others are coded against that.
    x = structure.x @ np.linalg.inv(structure.fixed_basis)
    constant = {term for term, columns in terms.items() if np.allclose(x[:, columns].sum(1), 1)}
    return terms, constant | {t for t in terms if any(set(t) <= set(w) for w in wanted)}


def _subsets(terms: list[Factors], kept: set[Factors], candidates: str) -> Iterator[list[Factors]]:
    free = [term for term in terms if term not in kept]
    if candidates == "all" and len(free) > MOST_FREE_TERMS:
        raise InputError(
            f"{len(free)} terms have too many subsets. Keep some, so that at most "
            f"{MOST_FREE_TERMS} are free, or use candidates='nested'."
        )
    for size in range(len(free) + 1):
        for chosen in combinations(free, size) if candidates == "all" else [tuple(free[:size])]:
            if not any(set(a) < set(b) for b in chosen for a in free if a not in chosen):
                yield [term for term in terms if term in kept or term in chosen]
