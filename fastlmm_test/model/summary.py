"""A fit as text or HTML, in the order in which a user of lmerTest looks for things."""

import numpy as np
import pandas as pd

from fastlmm_test.display import Note, Section, Table, as_html, as_text
from fastlmm_test.fitting.estimate import Estimate
from fastlmm_test.linalg import backends
from fastlmm_test.model import tables
from fastlmm_test.model.state import Problem, cautions
from fastlmm_test.text import format_column, format_p, printable


class Summary(str):
    """Text that shows without quotes at a prompt, and as tables in a notebook."""

    _sections: list[Section]

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return as_html(self._sections)


def headline(problem: Problem, estimate: Estimate) -> str:
    model = printable(problem.recipe.formula.text) if problem.recipe else "matrices"
    status = ", not converged" * bool(estimate.failure) + ", singular" * bool(
        estimate.singular_terms
    )
    likelihood = f", log-likelihood {estimate.log_likelihood:.2f}" * (not problem.settings.quasi)
    return (
        f"<Fit of {model}: {problem.family_name}, {problem.settings.method}, "
        f"{estimate.structure.n} rows{likelihood}{status}>"
    )


def summarise(problem: Problem, estimate: Estimate, *, brief: bool = False) -> Summary:
    """A `brief` one leaves out all that takes further work, as R's print does."""
    sections = [
        _heading(problem, estimate),
        [] if brief else _scaled_residuals(problem, estimate),
        _random_effects(problem, estimate),
        _correlation(problem, estimate),
        _fixed_effects(problem, estimate, tested=not brief),
        _status(problem, estimate),
    ]
    summary = Summary(as_text(sections))
    summary._sections = sections
    return summary


def format_tests(tests: pd.DataFrame) -> str:
    """The table of `Fit.test_all`, with p-values that do not underflow."""
    columns = [
        ("Term", list(tests["term"])),
        ("W", format_column(tests["statistic"], 3)),
        ("edf", format_column(tests["edf"], 3)),
        ("Den.df", format_column(tests["denominator_df"], 3)),
        ("p-value", [format_p(log_p) for log_p in tests["log_p"]]),
    ]
    zero = ", ".join(tests["term"][tests["at_boundary"]])
    notes = [zero and f"Score test, as the variance is estimated as zero: {zero}."]
    notes += [f"{row.term}: {row.note}" for row in tests.dropna().itertuples() if row.note]
    return as_text([["Tests of random terms (Wood 2013):", Table(columns, 1), *map(Note, notes)]])


def _heading(problem: Problem, estimate: Estimate) -> Section:
    family, settings, value = problem.family, problem.settings, estimate.log_likelihood
    kind = ("Generalised linear" if family else "Linear") + " mixed" * bool(problem.labels)
    laplace = " (Laplace approximation)" * bool(family and not settings.quasi)
    lines = [f"{kind} model fit by {settings.method}{laplace}"]
    if family:
        lines.append(f"Family: {family.name} ({family.link})")
        if problem.success is not None:
            lines[-1] += f", for the probability of {problem.success!r}"
        if family.has_dispersion or settings.quasi:
            phi = estimate.dispersion
            lines[-1] += f", dispersion {phi:.5g}" + " (held)" * (settings.dispersion is not None)
            if family.name == "negative_binomial":
                lines[-1] += f", so theta = {1 / phi if phi else np.inf:.5g}"
    if problem.recipe:
        lines.append(f"Formula: {problem.recipe.formula.text}")
    if not settings.quasi:
        criterion = "REML criterion" if settings.restricted else "Deviance"
        lines.append(f"{criterion}: {-2 * value:.1f}, log-likelihood: {value:.2f}")
    return lines


def _scaled_residuals(problem: Problem, estimate: Estimate) -> Section:
    """Pearson's, for a generalised model."""
    solution = estimate.solution
    residuals = solution.model.y + solution.predictor(
        solution.model.shift - estimate.coefficients, -estimate.u
    )
    scaled = residuals * np.sqrt(solution.design.weights / estimate.s2)
    pairs = zip(
        ["Min", "1Q", "Median", "3Q", "Max"], np.percentile(scaled, range(0, 101, 25)), strict=True
    )
    return ["Scaled residuals:", Table([(name, [f"{value:.4f}"]) for name, value in pairs])]


def _random_effects(problem: Problem, estimate: Estimate) -> Section:
    components = tables.variance_components(problem, estimate)
    pairs = tables.correlations(estimate)
    correlations = [
        " ".join(
            f"{value:5.2f}".replace("nan", " NA")
            for value in pairs["correlation"][(pairs["term"] == term) & (pairs["other"] == effect)]
        )
        for term, effect in zip(components["term"], components["effect"], strict=True)
    ]
    widest = max(map(len, correlations), default=0)
    columns = [
        ("Groups", list(components["group"].mask(components["term"].duplicated(), ""))),
        ("Name", list(components["effect"])),
        ("Variance", format_column(components["variance"])),
        ("Std.Dev.", format_column(components["std_dev"])),
        (" Corr".ljust(widest) if widest else "", [text.ljust(widest) for text in correlations]),
    ]
    groups = {
        term.label.group: (term.known or term).n_levels
        for term in estimate.structure.terms
        if not term.label.smooth
    }
    counts = "; ".join(f"{group}, {count}" for group, count in groups.items())
    dropped = problem.rows.n_dropped
    return [
        *(("Random effects:", Table(columns, 2)) if len(components) else ()),
        f"Number of obs: {estimate.structure.n}" + (counts and f", groups: {counts}"),
        Note(f"Rows dropped: {dropped} ({problem.rows.reasons})" if dropped else ""),
    ]


def _correlation(problem: Problem, estimate: Estimate) -> Section:
    values = tables.residual_correlation(problem, estimate)
    columns = [("", list(values.index)), ("Estimate", [f"{value:.4g}" for value in values])]
    return [f"Residual correlation: {values.name}", Table(columns, 1)] if len(values) else []


def _fixed_effects(problem: Problem, estimate: Estimate, *, tested: bool) -> Section:
    if not len(estimate.beta):
        return ["No fixed effects."]
    columns = [
        ("", list(problem.coefficient_names)),
        ("Estimate", format_column(estimate.beta)),
        ("Std. Error", format_column(np.sqrt(estimate.beta_covariance.diagonal()))),
    ]
    if not tested:
        return ["Fixed effects:", Table(columns, 1)]
    effects = tables.fixed_effects(problem, estimate)
    law = "z" if np.isinf(effects["df"]).all() else "t"
    p_values = ["<1e-300" if p < 1e-300 else format_p(np.log(p)) for p in effects["p_value"]]
    columns += [("df", format_column(effects["df"], 3))] * (law == "t")
    columns += [(f"{law} value", [f"{value:.2f}" for value in effects["statistic"]])]
    return ["Fixed effects:", Table([*columns, (f"Pr(>|{law}|)", p_values)], 1)]


def _status(problem: Problem, estimate: Estimate) -> Section:
    singular = ", ".join(problem.labels[k].name for k in estimate.singular_terms)
    solver = estimate.structure.system.analysis.name
    notes = [
        *map(str, cautions(problem, estimate)),
        singular and f"Singular fit: a variance is zero or a correlation perfect in {singular}.",
        f"Iterations: {estimate.iterations}. Factorised by {solver}; "
        f"the sparse back end is {backends.preferred().name}.",
    ]
    return list(map(Note, notes))
