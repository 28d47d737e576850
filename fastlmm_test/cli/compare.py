"""`fastlmm-test compare`."""

from argparse import Namespace
from dataclasses import asdict, replace
from typing import Any

import pandas as pd

from fastlmm_test.cli.messages import Speaker, busy
from fastlmm_test.cli.model import Models
from fastlmm_test.cli.report import Report, form_of, shown
from fastlmm_test.display import Note, Section, as_text
from fastlmm_test.errors import InputError
from fastlmm_test.files.options import warn
from fastlmm_test.model.nested import likelihood_ratio_test
from fastlmm_test.model.selection import _names, compare, search


def run(options: Namespace, speaker: Speaker) -> Report:
    _check(options)
    given = [name.strip() for names in options.criterion or () for name in names.split(",")]
    criteria = _names(options.focus, given or None)
    models = Models(options.formulas, options, speaker)
    frame = models.read()
    complete = frame.notna().all(axis=1).to_numpy()
    if len(models.formulas) > 1 and complete.any() and not complete.all():
        warn(f"All the models leave out the {(~complete).sum()} rows that lack a value for any.")
        # The rows stay and lose their response, since a series without a time counts them.
        alone = replace(models.formulas[0], fixed="1", offsets=(), random=(), smooths=())
        frame = frame.assign(**{n: frame[n].where(complete) for n in models.data.roles([alone])})
    fits = models.fit(frame)

    settings: dict[str, Any] = {"criterion": criteria, "count_covariance": options.count_covariance}
    with busy("Ranking", options.progress):
        if options.search:
            table = search(fits[0], candidates=options.search, keep=options.keep, **settings)
        else:
            # Without a method of the user's, AIC takes ML, which suits any fixed effects.
            by_ml = options.method is None and {"AIC", "AICc", "BIC"} & set(criteria)
            table = compare(dict(enumerate(fits, 1)), method="ML" if by_ml else None, **settings)
        test = likelihood_ratio_test(*fits) if options.lrt else None

    document = {"criterion": criteria, "n_obs": fits[0].n_obs, "n_dropped": fits[0].n_dropped}
    document |= {"models": table} | ({"likelihood_ratio_test": asdict(test)} if test else {})
    return Report(
        lambda: _text(table, criteria, fits[0].n_obs) + (f"\n\n{test}" if test else ""),
        lambda: document,
        lambda: table,
        not table["note"].str.contains("not converged").any(),
    )


def _check(options: Namespace) -> None:
    count = len(options.formulas)
    if options.search and count > 1:
        raise InputError("--search takes one formula, with all the terms to choose from.")
    if not options.search and count < 2:
        raise InputError("Give two formulas or more, or --search all for the subsets of one.")
    if options.keep and not options.search:
        raise InputError("--keep is for --search.")
    if options.lrt and count != 2:
        raise InputError("--lrt takes two formulas, of which one lies within the other.")
    if options.lrt and form_of(options) in ("csv", "tsv"):
        raise InputError("CSV holds only the ranking. Use --json with --lrt.")


def _text(table: pd.DataFrame, criteria: list[str], n_obs: int) -> str:
    decimals = dict.fromkeys(["edf", "log_likelihood", *criteria, "delta"], 2) | {"weight": 3}
    frame = table.assign(**{n: table[n].map(f"{{:.{d}f}}".format) for n, d in decimals.items()})
    names = {"fixed": "Fixed part"} if "fixed" in table else {"model": "", "formula": "Formula"}
    columns = {"n_parameters": "K", "edf": "edf", "log_likelihood": "logLik"}
    columns |= {name: name for name in criteria} | {"delta": "Delta", "weight": "Weight"}
    methods = " and ".join(table["method"].unique())
    title = f"Models of {n_obs} rows, fitted by {methods} and ranked by {criteria[0]}:"
    labels = table["fixed"] if "fixed" in table else table.index.map("Model {}".format)
    notes: Section = [
        Note(
            f"All: {note}."
            if len(rows) == len(table)
            else f"{note.capitalize()}: {'; '.join(rows)}."
        )
        for note, rows in pd.Series(labels, table.index).groupby(table["note"], sort=False)
        if note
    ]
    return as_text([[title, shown(frame, names | columns, len(names)), *notes]])
