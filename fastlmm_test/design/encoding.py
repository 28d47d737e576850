"""Turn columns into model matrices and level codes, in a way that new data can repeat."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from formulaic import model_matrix
from formulaic.errors import DataMismatchWarning

from fastlmm_test._types import Floats, Ints
from fastlmm_test.design.expression import FUNCTIONS, plain_name, translate, unreadable
from fastlmm_test.design.ids import as_ids
from fastlmm_test.design.table import is_numeric, numbers
from fastlmm_test.errors import InputError, listing


@dataclass(frozen=True)
class Encoder:
    """A model matrix's recipe, with its factors' levels and its transforms' state."""

    text: str
    names: tuple[str, ...]
    spec: Any = None  # formulaic's; a lone intercept needs none

    @classmethod
    def learn(cls, text: str, frame: pd.DataFrame) -> tuple["Encoder", Floats]:
        if text == "1":
            return cls(text, ("Intercept",)), np.ones((len(frame), 1))
        matrix = _evaluate(text, translate(text, frame.columns), frame)
        spec = matrix.model_spec
        for name, (_, state) in spec.encoder_state.items():
            if len(state.get("categories", "many")) == 1:
                raise InputError(
                    f"The factor {name!r} has only one level, {listing(state['categories'])}, "
                    "in the rows that are used. Remove it from the formula."
                )
        return cls(text, tuple(spec.column_names), spec), _floats(text, matrix)

    @property
    def terms(self) -> dict[tuple[str, ...], Ints]:
        """The columns of each term, which is given as its factors."""
        if self.spec is None:
            return {("1",): np.arange(1)}
        indices = self.spec.term_indices.items()
        return {tuple(f.expr for f in term.factors): np.array(j, int) for term, j in indices}

    def __call__(self, frame: pd.DataFrame) -> Floats:
        if self.spec is None:
            return np.ones((len(frame), 1))
        for name, (_, state) in self.spec.encoder_state.items():
            if name in frame and "categories" in state:
                unseen = frame[name][~frame[name].isin(state["categories"])].unique()
                if len(unseen):
                    raise InputError(
                        f"The factor {name!r} has the level {listing(unseen)}, which the fit has "
                        f"not seen. It knows {listing(state['categories'])}."
                    )
        return _floats(self.text, _evaluate(self.text, self.spec, frame))


@dataclass(frozen=True)
class Quantity:
    """One column of numbers: a column of the data, or arithmetic on them."""

    text: str
    role: str
    encoder: Encoder | None

    @classmethod
    def learn(cls, text: str, role: str, frame: pd.DataFrame) -> tuple["Quantity", Floats]:
        if plain_name(text) is not None:
            quantity = cls(text, role, None)
            return quantity, quantity(frame)
        encoder, matrix = Encoder.learn(f"0 + {{{text}}}", frame)
        if matrix.shape[1] != 1:
            raise InputError(f"The {role} {text!r} must be one column of numbers.")
        return cls(text, role, encoder), matrix[:, 0]

    def __call__(self, frame: pd.DataFrame) -> Floats:
        if self.encoder is None:
            return numbers(frame[plain_name(self.text)], self.role)
        return self.encoder(frame)[:, 0]


@dataclass(frozen=True)
class Grouping:
    """The observed levels of a factor, or of an interaction of factors, in sorted order."""

    columns: tuple[str, ...]
    levels: pd.Index

    @classmethod
    def learn(cls, columns: Mapping[str, pd.Series]) -> tuple["Grouping", Ints]:
        factors = [_factorize(column) for column in columns.values()]
        codes, levels = factors[0]
        if len(factors) > 1:
            for more, labels in factors[1:]:
                codes, distinct = pd.factorize(codes * len(labels) + more, sort=True)
            example = np.empty(len(distinct), np.int64)
            example[codes] = np.arange(len(codes))
            parts = [own[example] for own, _ in factors]
            levels = pd.MultiIndex([labels for _, labels in factors], parts, names=list(columns))
        return cls(tuple(columns), levels), codes

    def __call__(self, columns: Mapping[str, pd.Series]) -> Ints:
        """Codes for new rows, with -1 for a level that the fit has not seen."""
        if len(self.columns) == 1:
            return _look_up(self.levels, columns[self.columns[0]])
        pairs = zip(self.levels.levels, self.columns, strict=True)
        codes = pd.MultiIndex.from_arrays([_look_up(known, columns[name]) for known, name in pairs])
        return pd.MultiIndex.from_arrays(self.levels.codes).get_indexer(codes)


@dataclass(frozen=True)
class KnownGrouping:
    """The levels are a known covariance's ids. Several columns are joined by colons."""

    columns: tuple[str, ...]
    levels: pd.Index

    def ids(self, columns: Mapping[str, pd.Series]) -> pd.Index:
        return reduce(lambda a, b: a + ":" + b, (as_ids(columns[n], n) for n in self.columns))

    def __call__(self, columns: Mapping[str, pd.Series]) -> Ints:
        return self.levels.get_indexer(self.ids(columns))


def _factorize(column: pd.Series) -> tuple[Ints, pd.Index]:
    try:
        codes, levels = pd.factorize(column, sort=True)
    except TypeError as error:
        raise InputError(
            f"The values of {column.name!r} cannot be sorted into levels. Convert them to text."
        ) from error
    levels = pd.Index(levels.to_numpy(), name=column.name).infer_objects()
    # A missing value turns whole numbers into floats.
    if levels.dtype == float and np.all(np.abs(levels) < 2**53) and np.all(levels % 1 == 0):
        levels = levels.astype(np.int64)
    return codes, levels


def _look_up(known: pd.Index, column: pd.Series) -> Ints:
    codes, levels = _factorize(column)
    if is_numeric(levels.to_series()) != is_numeric(known.to_series()):
        # The id 7 in one table and "7" in the other must not pass for a new group.
        known, levels = known.astype(str), levels.astype(str)
    return known.get_indexer(levels)[codes]


def _evaluate(text: str, spec: Any, frame: pd.DataFrame) -> Any:
    # Values that are not finite are reported by the caller, with their row.
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("error", DataMismatchWarning)
        try:
            return model_matrix(spec, frame, context=FUNCTIONS, output="numpy", na_action="ignore")
        except MemoryError:
            raise
        except Exception as error:  # a formula may run any code
            raise unreadable(text, error) from error


def _floats(text: str, matrix: Any) -> Floats:
    try:
        return np.array(matrix, dtype=float)
    except (TypeError, ValueError) as error:
        raise unreadable(text, error) from error
