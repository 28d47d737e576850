"""From the options that describe a model to its fits."""

import os
import re
from argparse import Namespace
from collections.abc import Mapping
from typing import Any

import pandas as pd

from fastlmm_test.cli.data import Data, Roles, with_days
from fastlmm_test.cli.messages import Speaker, busy
from fastlmm_test.design import correlation as correlations
from fastlmm_test.design.formula import ModelFormula
from fastlmm_test.design.known import Kinship, Known, Pedigree, Precision
from fastlmm_test.design.known.matrix_file import read_matrix
from fastlmm_test.design.known.pedigree_file import read_pedigree
from fastlmm_test.errors import InputError, listing, suggestion
from fastlmm_test.files.cells import Role
from fastlmm_test.model import Fit, fit
from fastlmm_test.model.options import Options

_CORRELATIONS = {
    "AR1": "time, group",
    "Exponential": "time, group",
    "CompoundSymmetry": "group",
    "Unstructured": "time, group",
}


class Models:
    """Formulas that share a file, a family and the rest."""

    def __init__(self, texts: list[str], options: Namespace, speaker: Speaker) -> None:
        keywords = "family", "link", "method", "dispersion", "max_iterations"
        self._settings = {name: getattr(options, name) for name in keywords}
        Options.checked(**self._settings)
        self._options, self.data = options, Data(options, speaker)
        self.formulas = [self.data.formula(text) for text in texts]
        self._correlation = _correlation(options.correlation) if options.correlation else None
        self._covariance = _covariances(options, self.formulas)
        self.roles = self.data.roles(self.formulas)

    def read(self, ids: Roles | None = None) -> pd.DataFrame:
        """The columns that the models use, and these `ids`. Dates are still dates."""
        roles = dict(ids or {})
        if correlation := self._correlation:
            roles |= dict.fromkeys(correlation.group_columns, Role.LABEL)
            if time := getattr(correlation, "time", None):
                unordered = isinstance(correlation, correlations.Unstructured)
                roles[time] = Role.FACTOR if unordered else Role.VALUE
        if self._options.weights:
            roles[self._options.weights] = Role.VALUE
        return self.data.read(roles | self.roles)

    def fit(self, frame: pd.DataFrame) -> list[Fit]:
        frame = with_days(frame, self.roles)
        with busy("Fitting", self._options.progress):
            return [self._fit(formula, frame) for formula in self.formulas]

    def _fit(self, formula: ModelFormula, frame: pd.DataFrame) -> Fit:
        groups = {term.group_name for term in formula.random}
        return fit(
            formula.text,
            frame,
            weights=self._options.weights,
            covariance={name: known for name, known in self._covariance.items() if name in groups},
            correlation=self._correlation,
            **self._settings,
        )


def _correlation(text: str) -> correlations.Correlation:
    """It is written as in Python, though it needs no quotes and is not run."""
    call = re.fullmatch(r"\s*(\w+)\s*(?:\((.*)\))?\s*", text)
    kinds = {name.lower(): name for name in _CORRELATIONS}
    kind = kinds.get(call[1].lower().replace("_", "")) if call else None
    if call is None or kind is None:
        advice = suggestion(text.partition("(")[0], _CORRELATIONS)
        raise InputError(f"There is no correlation {text!r}. {advice}")
    values: list[Any] = []
    named: dict[str, Any] = {}
    for part in filter(str.strip, (call[2] or "").split(",")):
        keyword, _, word = (word.strip(" '\"`") for word in part.rpartition("="))
        value = {"None": None, "True": True, "False": False}.get(word, word)
        if keyword:
            named[keyword] = value
        else:
            values.append(value)
    try:
        return getattr(correlations, kind)(*values, **named)
    except TypeError as error:
        raise InputError(f"Write --correlation '{kind}({_CORRELATIONS[kind]})'.") from error


def _covariances(options: Namespace, formulas: list[ModelFormula]) -> Mapping[str, Known]:
    groups = list(dict.fromkeys(t.group_name for formula in formulas for t in formula.random))
    found = {}
    for kind in ("pedigree", "kinship", "precision"):
        for argument in getattr(options, kind):
            group, path = _group_and_file(argument, kind, groups)
            if group in found:
                raise InputError(f"The grouping factor {group!r} is given two covariances.")
            with busy(f"Reading the {kind}", options.progress):
                found[group] = _known(kind, path, ":" in group, options.encoding)
    return found


def _known(kind: str, path: str, family_ids: bool, encoding: str | None) -> Known:
    if kind == "pedigree":
        return Pedigree(read_pedigree(path, encoding), family_ids=family_ids)
    return (Kinship if kind == "kinship" else Precision)(*read_matrix(path, None, family_ids))


def _group_and_file(argument: str, kind: str, groups: list[str]) -> tuple[str, str]:
    if not groups:
        raise InputError(f"--{kind} needs a random term in the formula, such as (1 | id).")
    group, equals, path = argument.partition("=")
    if equals and not os.path.exists(argument):
        if group not in groups:
            raise InputError(f"No random term groups by {group!r}. {suggestion(group, groups)}")
        return group, path
    if len(groups) > 1:
        raise InputError(
            f"Say which of {listing(groups)} the {kind} is for: --{kind} {groups[0]}={argument}"
        )
    return groups[0], argument
