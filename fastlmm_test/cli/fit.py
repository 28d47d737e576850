"""`fastlmm-test fit`."""

from argparse import Namespace
from collections.abc import Callable
from dataclasses import asdict, fields
from typing import Any

import numpy as np
import pandas as pd

from fastlmm_test.cli import rows
from fastlmm_test.cli.messages import Speaker, busy, with_options
from fastlmm_test.cli.model import Models
from fastlmm_test.cli.report import Report, form_of, shown
from fastlmm_test.design.lookup import find_terms
from fastlmm_test.display import Note, Section, as_text
from fastlmm_test.errors import InputError
from fastlmm_test.inference.simulation import Simulation, SimulationTest
from fastlmm_test.inference.wood import check_options
from fastlmm_test.model import Fit
from fastlmm_test.model.summary import format_tests

ATTRIBUTES = (
    *("formula", "family", "link", "method", "log_likelihood", "sigma", "dispersion", "edf"),
    *("n_obs", "n_dropped", "n_parameters"),
    *("converged", "singular", "iterations", "aliased", "notes", "terms"),
    *("variance_components", "correlations", "residual_correlation"),
)


def run(options: Namespace, speaker: Speaker) -> Report:
    _check(options)
    models = Models([options.formula], options, speaker)
    frame = models.read()
    new = rows.read_new(models, options) if options.new_data else None
    (result,) = models.fit(frame)
    tests = _tests(result, options)
    with busy("Working out the results", options.progress):
        more = _more(result, options)
        files = rows.files(result, models, frame, new, options)
        if form_of(options) == "json" or options.intervals or options.table == "fixed_effects":
            more["fixed_effects"] = result.fixed_intervals(options.level)

    def document() -> dict[str, Any]:
        return {name: getattr(result, name) for name in ATTRIBUTES} | more | {"tests": tests}

    def text() -> str:
        parts = [result.summary(), as_text(_sections(more, options)), _shown_tests(tests, options)]
        return "\n\n".join(filter(None, parts))

    def table() -> pd.DataFrame:
        chosen = document()[options.table or "tests"]
        if isinstance(chosen, pd.Series):
            return chosen.rename_axis("criterion").rename("value").reset_index()
        return chosen

    return Report(text, document, table, result.converged, files)


def _check(options: Namespace) -> None:
    check_options(options.df, options.spectrum)
    if not 0 < options.level < 1:
        raise InputError(f"--level must lie between 0 and 1, such as 0.95, not {options.level:g}.")
    if options.simulations is not None and options.test not in ("exact", "bootstrap"):
        raise InputError("--simulations is for --test exact or --test bootstrap.")
    if options.simulations is not None and options.simulations < 1:
        raise InputError(f"--simulations must be at least 1, not {options.simulations}.")
    Simulation(1, options.seed, options.workers, None, None)
    if options.new_data and not options.predictions:
        raise InputError("--new-data needs --predictions FILE, to write them to.")
    if options.table and form_of(options) == "json":
        raise InputError("--table chooses the table for CSV or TSV. JSON holds them all.")


def _tests(result: Fit, options: Namespace) -> pd.DataFrame:
    chosen = [k for text in options.term or () for k in find_terms(result._problem.labels, text)]
    terms = [result.terms[k] for k in dict.fromkeys(chosen)] or result.terms
    if options.test == "wood" and terms:
        settings = {"df": options.df, "spectrum": options.spectrum}
        with busy("Testing", options.progress):
            if not chosen:
                return result.test_all(**settings)
            return pd.DataFrame([asdict(result.test(term, **settings)) for term in terms])
    if options.test in ("wood", "none"):
        return pd.DataFrame(columns=["term", "group", "statistic", "p_value"])
    test: Callable[..., SimulationTest] = getattr(result, f"{options.test}_test")
    settings = {name: getattr(options, name) for name in ("seed", "workers", "progress")}
    settings |= {} if options.simulations is None else {"n": options.simulations}
    columns = [field.name for field in fields(SimulationTest)]
    return pd.DataFrame([asdict(test(term, **settings)) for term in terms], columns=columns)


def _more(result: Fit, options: Namespace) -> dict[str, Any]:
    """The results that cost time, so that they come only on request."""
    makers: dict[str, tuple[bool, Callable[[], Any]]] = {
        "variance_intervals": (options.intervals, lambda: result.variance_intervals(options.level)),
        "variance_shares": (options.shares, result.variance_shares),
        "criteria": (options.criteria, result.criteria),
    }
    return {
        name: make() for name, (asked, make) in makers.items() if asked or name == options.table
    }


def _sections(more: dict[str, Any], options: Namespace) -> list[Section]:
    sections: list[Section] = []
    limits, level = {"estimate": "Estimate", "lower": "Lower", "upper": "Upper"}, options.level
    if options.intervals:
        fixed = shown(more["fixed_effects"], {"coefficient": ""} | limits)
        sections.append([f"{100 * level:g}% intervals of the fixed effects:", fixed])
        frame = more["variance_intervals"]
        effects = (frame["effect"] + ", " + frame["other"]).str.removesuffix(", ")
        names = {"group": "Groups", "effect": "Name", "parameter": "Parameter"}
        table = shown(frame.assign(effect=effects), names | limits, 3)
        sections.append([f"{100 * level:g}% profile intervals:", table])
    if options.shares:
        names = {
            "term": "Term",
            "variance": "Variance",
            "share": "Share",
            "std_error": "Std. Error",
        }
        sections.append(["Shares of the variance:", shown(more["variance_shares"], names)])
    if options.criteria:
        values = more["criteria"]
        frame = pd.DataFrame({"name": values.index, "value": values.map("{:.2f}".format)})
        title = f"Information criteria ({values.name}):"
        sections.append([title, shown(frame, {"name": "Criterion", "value": "Value"})])
    return sections


def _shown_tests(tests: pd.DataFrame, options: Namespace) -> str:
    if tests.empty:
        return ""
    if options.test == "wood":
        return format_tests(tests.assign(note=tests["note"].map(with_options)))
    frame = tests.assign(
        log_p=np.log(tests["p_value"]), error=tests["monte_carlo_error"].map("{:.1g}".format)
    )
    names = {"term": "Term", "statistic": "Statistic", "log_p": "p-value"}
    table = shown(frame, names | {"error": "MC error", "n_simulations": "Simulations"})
    notes = [Note(f"{row.term}: {row.note}") for row in tests.itertuples() if row.note]
    return as_text([[f"{tests['method'][0]}s of random terms:", table, *notes]])
