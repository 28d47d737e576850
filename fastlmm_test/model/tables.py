"""A fit's results as data frames."""

import dataclasses
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import special

from fastlmm_test.fitting.estimate import Estimate
from fastlmm_test.inference.caution import caution
from fastlmm_test.inference.wood import WoodTest, check_options, check_testable, obstacle, wood_test
from fastlmm_test.model.options import confidence
from fastlmm_test.model.state import Problem


def coefficients(problem: Problem, estimate: Estimate) -> pd.Series:
    names = pd.Index(problem.coefficient_names, name="coefficient")
    return pd.Series(estimate.beta, names, name="estimate")


def fixed_effects(problem: Problem, estimate: Estimate, level: float = 0.95) -> pd.DataFrame:
    beta, errors = estimate.beta, np.sqrt(estimate.beta_covariance.diagonal())
    df = estimate.fixed_df
    margin = special.stdtrit(df, confidence(level)) * errors
    columns = {
        "estimate": beta,
        "std_error": errors,
        "statistic": beta / errors,
        "df": df,
        "p_value": 2 * special.stdtr(df, -np.abs(beta / errors)),
        "lower": beta - margin,
        "upper": beta + margin,
    }
    return pd.DataFrame(columns, pd.Index(problem.coefficient_names, name="coefficient"))


def fixed_covariance(problem: Problem, estimate: Estimate) -> pd.DataFrame:
    names = problem.coefficient_names
    return pd.DataFrame(estimate.beta_covariance, names, names, copy=True)


def variance_components(problem: Problem, estimate: Estimate) -> pd.DataFrame:
    rows = [
        (term.label.name, term.label.group, effect, variance)
        for k, term in enumerate(estimate.structure.terms)
        for effect, variance in zip(
            term.label.effects, estimate.covariance(k).diagonal(), strict=True
        )
    ]
    if problem.family is None:
        rows.append(("Residual", "Residual", "", estimate.s2))
    frame = pd.DataFrame(rows, columns=["term", "group", "effect", "variance"])
    return frame.assign(std_dev=np.sqrt(frame["variance"].astype(float)))


def correlations(estimate: Estimate) -> pd.DataFrame:
    rows = []
    for k, term in enumerate(estimate.structure.terms):
        label, covariance = term.label, estimate.covariance(k)
        scales = np.sqrt(covariance.diagonal())
        for a, b in combinations(range(term.width), 2):
            scale = scales[a] * scales[b]
            correlation = np.clip(covariance[a, b] / scale, -1, 1) if scale else np.nan
            names = label.name, label.group, label.effects[a], label.effects[b]
            rows.append((*names, covariance[a, b], correlation))
    columns = ["term", "group", "effect", "other", "covariance", "correlation"]
    return pd.DataFrame(rows, columns=columns)


def residual_correlation(problem: Problem, estimate: Estimate) -> pd.Series:
    layout, fitted = problem.correlation, estimate.solution.design.correlation
    if not (layout and fitted):
        return pd.Series([], dtype=float)
    return pd.Series(fitted.estimates, dtype=float, name=layout.name)


def edf_by_term(problem: Problem, estimate: Estimate) -> pd.Series:
    names = ["Fixed", *(label.name for label in problem.labels)]
    shares = [
        edf * psi.any()
        for edf, psi in zip(estimate.solution.edf, estimate.covariances, strict=True)
    ]
    return pd.Series([estimate.structure.p, *shares], names, dtype=float, name="edf")


def random_effects(problem: Problem, estimate: Estimate, terms: list[int]) -> pd.DataFrame:
    return pd.concat(effects_by_term(problem, estimate, terms), axis=1)


def effects_by_term(problem: Problem, estimate: Estimate, terms: list[int]) -> list[pd.DataFrame]:
    frames = [
        pd.DataFrame(
            estimate.random_effects(k),
            problem.recipe.terms[k].levels.copy(deep=True) if problem.recipe else None,
            problem.labels[k].effects,
        )
        for k in terms
    ]
    # a:b and b:a are one grouping factor.
    order = frames[0].index.names
    return [f.reorder_levels(order) if len(order) > 1 else f for f in frames]


def one_test(
    problem: Problem, estimate: Estimate, k: int, df: str | float, spectrum: str
) -> WoodTest:
    check_options(df, spectrum)
    check_testable(estimate, k)
    note = caution(estimate, k, problem.family, quasi=problem.settings.quasi)
    return wood_test(estimate, k, df, spectrum, note)


def tests(problem: Problem, estimate: Estimate, df: str | float, spectrum: str) -> pd.DataFrame:
    check_options(df, spectrum)
    rows = []
    for k, term in enumerate(estimate.structure.terms):
        if reason := obstacle(estimate, k):
            names = {"term": term.label.name, "group": term.label.group, "spectrum": ""}
            status = {"at_boundary": False, "converged": estimate.failure is None, "note": reason}
            rows.append(names | status)
        else:
            rows.append(dataclasses.asdict(one_test(problem, estimate, k, df, spectrum)))
    return pd.DataFrame(rows, columns=[field.name for field in dataclasses.fields(WoodTest)])
