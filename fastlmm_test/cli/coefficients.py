"""`fastlmm-test coefficients`."""

from argparse import Namespace

import numpy as np
import pandas as pd

from fastlmm_test.cli.data import Data, with_days
from fastlmm_test.cli.messages import Speaker, busy
from fastlmm_test.cli.report import Report, shown
from fastlmm_test.display import Note, as_text
from fastlmm_test.files.cells import Role
from fastlmm_test.model.coefficients import coefficient_tests

HEADINGS = {
    "coefficient": "Coefficient",
    "verdict": "Verdict",
    "estimate": "Estimate",
    "std_error": "Std. Error",
    "T": "T",
    "T_log_p": "p-value",
    "F": "F",
    "F_log_p": "p-value",
}


def run(options: Namespace, speaker: Speaker) -> Report:
    data = Data(options, speaker)
    formula = data.formula(options.formula)
    unit = [name for given in options.unit for name in data.columns(given)]
    roles = dict.fromkeys(unit, Role.LABEL) | data.roles([formula])
    frame = with_days(data.read(roles), roles)
    settings = {name: getattr(options, name) for name in ("alpha", "correction", "confidence")}
    with busy("Testing", options.progress):
        tests = coefficient_tests(formula.text, frame, unit=unit, **settings)
    document = {"formula": formula.text, "unit": unit, **settings, **tests.attrs}
    return Report(
        lambda: _text(tests, formula.text, ":".join(unit), options),
        lambda: document | {"coefficients": tests},
        lambda: tests,
    )


def _text(tests: pd.DataFrame, formula: str, unit: str, options: Namespace) -> str:
    counts, adjusted = tests.attrs, ", and the p-values are adjusted by Holm's method"
    if options.correction:
        with np.errstate(divide="ignore"):  # an adjusted p-value is never the smaller
            logs = {
                f"{test}_log_p": np.log(tests[f"{test}_adjusted_p_value"]).clip(
                    tests[f"{test}_log_p"]
                )
                for test in "TF"
            }
        tests = tests.assign(**logs)
    heading = [
        "Tests of coefficients (Barnabani 2020)",
        f"Formula: {formula}",
        f"Number of obs: {counts['n_obs']}, units: {unit}, {counts['n_units']}",
    ]
    key = Note(
        "T asks whether a coefficient varies between the units, and F whether its mean is zero. "
        f"The verdict is at the level {options.alpha:g}{adjusted * bool(options.correction)}."
    )
    return as_text([heading, [shown(tests, HEADINGS, 2)], [key]])
