"""The random terms and smooths of a formula, as blocks."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from fastlmm_test._types import Bools, Floats
from fastlmm_test.design.arrays import Block, TermLabel
from fastlmm_test.design.covariates import Covariates
from fastlmm_test.design.encoding import Encoder, Quantity
from fastlmm_test.design.formula import ModelFormula, RandomTerm, SmoothTerm
from fastlmm_test.design.grouping import Grouping, KnownGrouping
from fastlmm_test.design.ids import match
from fastlmm_test.design.known import Known
from fastlmm_test.design.smooth import Smooth
from fastlmm_test.design.table import (
    NOT_FINITE,
    Table,
    check_finite,
    select,
)
from fastlmm_test.errors import InputError, suggestion


@dataclass(frozen=True)
class TermRecipe:
    """A random term takes some of an encoder's columns: all of them, or one after ||."""

    encoder: Encoder
    columns: slice
    grouping: Grouping | KnownGrouping

    @property
    def levels(self) -> pd.Index:
        return self.grouping.levels

    @property
    def factors(self) -> dict[str, pd.Index]:
        """The levels that the data gave each grouping column."""
        if isinstance(self.grouping, KnownGrouping):
            return {}
        return dict(
            zip(self.grouping.columns, getattr(self.levels, "levels", [self.levels]), strict=True)
        )

    def block(self, frame: Covariates, groups: dict[str, pd.Series]) -> Block:
        """For new rows. A level that the fit has not seen is -1."""
        effects = self.encoder(frame)[:, self.columns]
        return Block.grouped(self.grouping(groups), effects, len(self.levels))


Built = tuple[TermLabel, Block, TermRecipe | Smooth]


def random_terms(
    formula: ModelFormula,
    table: Table,
    frame: Covariates,
    rows: Bools,
    weights: Floats,
    covariance: Any,
    *,
    lone_rows: bool,
) -> list[Built]:
    """`frame` has the covariates of the used `rows`. With `lone_rows`, each row may be a level."""
    known, terms = _checked(covariance, formula), list[Built]()
    for term in formula.random:
        columns = {name: select(table[name], rows) for name in term.group}
        terms += _random(term, columns, frame, rows, known.get(term.group_name), weights)
    if not lone_rows:
        _refuse_lone_rows(terms, len(frame))
    terms += [_smooth(term, frame) for term in formula.smooths]
    _refuse_repeats(tuple(label for label, _, _ in terms))
    return terms


def _checked(covariance: Any, formula: ModelFormula) -> Mapping[str, Known]:
    covariance = {} if covariance is None else covariance
    if not isinstance(covariance, Mapping) or not all(
        isinstance(v, Known) for v in covariance.values()
    ):
        raise InputError(
            "covariance must be a dict from grouping factors to a Pedigree, Kinship or Precision."
        )
    groups = [term.group_name for term in formula.random]
    for name in covariance:
        if name not in groups:
            raise InputError(f"No random term groups by {name!r}. {suggestion(str(name), groups)}")
    return covariance


def _random(
    term: RandomTerm,
    columns: dict[str, pd.Series],
    frame: Covariates,
    rows: Bools,
    known: Known | None,
    weights: Floats,
) -> list[Built]:
    """The term, or after || one term for each of its effects."""
    grouping: Grouping | KnownGrouping
    if known is None:
        grouping, codes = Grouping.learn(columns)
    else:
        grouping = KnownGrouping(term.group, known.ids.rename(term.group_name))
        where = f"the {type(known).__name__} of {term.group_name!r}"
        codes = match(grouping.ids(columns), grouping.levels, where)
    encoder, effects = Encoder.learn(term.effects, frame)
    check_finite(effects, encoder.names, rows, NOT_FINITE)
    n_levels, group = len(grouping.levels), term.group_name
    if not encoder.names:
        raise InputError(f"The random term {term.name} has no effect. Did you mean (1 | {group})?")
    if codes.min() == codes.max():
        raise InputError(
            f"The grouping factor {group!r} has only one level, so it has no variance to "
            f"estimate. Remove {term.name}."
        )

    parts = [(term.name, slice(None))]
    if term.independent:
        written = ["1" if name == "Intercept" else f"0 + {name}" for name in encoder.names]
        parts = [(f"({text} | {group})", slice(j, j + 1)) for j, text in enumerate(written)]
    return [
        (
            TermLabel(name, group, encoder.names[own]),
            known._block(codes, effects[:, own], weights)
            if known
            else Block.grouped(codes, effects[:, own], n_levels),
            TermRecipe(encoder, own, grouping),
        )
        for name, own in parts
    ]


def _smooth(term: SmoothTerm, frame: Covariates) -> Built:
    smooth = Smooth.learn(term, *Quantity.learn(term.covariate, "covariate of a smooth", frame))
    return TermLabel(term.name, term.name, ("curvature",), smooth=True), smooth.block(frame), smooth


def _refuse_lone_rows(terms: list[Built], n: int) -> None:
    for label, block, _ in terms:
        if block.n_levels == n and not block.is_known:
            raise InputError(
                f"The grouping factor {label.group!r} has one row for each level, so its variance "
                f"cannot be told from the response's own. Remove {label.name}."
            )


def _refuse_repeats(labels: tuple[TermLabel, ...]) -> None:
    seen = set()
    for label in labels:
        key = frozenset(label.group.split(":")), frozenset(label.effects)
        if key in seen:
            raise InputError(f"The formula has the random term {label.name} twice. Remove one.")
        seen.add(key)
