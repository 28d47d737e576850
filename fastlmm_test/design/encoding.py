"""Turn columns into model matrices, in a way that new data can repeat."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from formulaic import model_matrix
from formulaic.errors import DataMismatchWarning

from fastlmm_test import memory
from fastlmm_test._types import Floats, Ints
from fastlmm_test.design import expression
from fastlmm_test.design.covariates import Covariates
from fastlmm_test.design.expression import formula_terms, plain_name, translate, unreadable
from fastlmm_test.errors import InputError, listing

COPIES = 4  # of a model matrix, and twice as many of its cross-product, that a fit holds at once


@dataclass(frozen=True)
class Encoder:
    """A model matrix's recipe, with its factors' levels and its transforms' state.

    A plain sum of columns is encoded here, as formulaic would do it, which takes longer to start
    than a small model takes to fit.
    """

    text: str
    names: tuple[str, ...]
    levels: dict[str, pd.Index]  # by factor
    spec: Any = None  # formulaic's, unless the text is a plain sum

    @classmethod
    def learn(cls, text: str, data: Covariates) -> tuple["Encoder", Floats]:
        """The matrix may be shared with other parts of the formula."""
        if text not in data.encoded:
            data.encoded[text] = cls._learn(text, data)
        return data.encoded[text]

    @classmethod
    def _learn(cls, text: str, data: Covariates) -> tuple["Encoder", Floats]:
        _check_memory(text, data)
        if encoder := cls.plain(text, data):
            matrix = encoder._stacked(data)
        else:
            matrix = _evaluate(text, translate(text, data.columns), data.frame)
            spec, matrix = matrix.model_spec, _floats(text, matrix)
            states = {name: state for name, (_, state) in spec.encoder_state.items()}
            levels = {n: pd.Index(s["categories"]) for n, s in states.items() if "categories" in s}
            encoder = cls(text, tuple(spec.column_names), levels, spec)
        for name, own in encoder.levels.items():
            if len(own) == 1:
                raise InputError(
                    f"The factor {name!r} has only one level, {listing(own)}, "
                    "in the rows that are used. Remove it from the formula."
                )
        return encoder, matrix

    @classmethod
    def plain(cls, text: str, data: Covariates) -> "Encoder | None":
        """For a sum of numbers, and of factors if there is an intercept."""
        if set(text) & set("({`"):
            return None
        terms, names, levels = formula_terms(text), [], {}
        for name, *others in terms:
            if others or name == "Intercept" or not (name == "1" or name in data.columns):
                return None
            if name == "1" or (own := data.levels(name)) is None:
                names.append("Intercept" if name == "1" else name)
            elif terms[0] == ("1",):
                names += [f"{name}[T.{level}]" for level in own.tolist()[1:]]
                levels[name] = own
            else:
                return None
        return cls(text, tuple(names), levels)

    @property
    def terms(self) -> dict[tuple[str, ...], Ints]:
        """The columns of each term, which is given as its factors."""
        if self.spec is not None:
            indices = self.spec.term_indices.items()
            return {tuple(f.expr for f in term.factors): np.array(j, int) for term, j in indices}
        terms = formula_terms(self.text)
        counts = [len(self.levels[name]) - 1 if name in self.levels else 1 for (name,) in terms]
        return dict(zip(terms, np.split(np.arange(sum(counts)), np.cumsum(counts)), strict=False))

    def __call__(self, data: Covariates) -> Floats:
        if self.spec is None:
            return self._stacked(data)
        # formulaic would take a factor's levels for numbers if new data give them as such.
        factors = {}
        for name, levels in self.levels.items():
            if (column := expression.without_factors(name).strip("`")) in data.columns:
                codes = _codes(data, column, levels)
                if column == name or levels.dtype == bool:
                    factors[column] = pd.Categorical.from_codes(codes, levels)
        frame = data.frame.copy(deep=False)
        for column, values in factors.items():
            frame[column] = values
        return _floats(self.text, _evaluate(self.text, self.spec, frame))

    def columns(self, data: Covariates) -> list[Floats]:
        """Those of a plain sum, without copying any."""
        columns: list[Floats] = []
        for (name,) in formula_terms(self.text):
            if name in self.levels:
                codes = _codes(data, name, self.levels[name])
                columns += [codes == j for j in range(1, len(self.levels[name]))]
            else:
                columns.append(np.ones(1) if name == "1" else data.floats(name, "covariate"))
        return columns

    def _stacked(self, data: Covariates) -> Floats:
        matrix = np.empty((len(self.names), len(data)))
        for j, column in enumerate(self.columns(data)):
            matrix[j] = column
        return matrix.T


@dataclass(frozen=True)
class Quantity:
    """One column of numbers: a column of the data, or arithmetic on them."""

    text: str
    role: str
    encoder: Encoder | None

    @classmethod
    def learn(cls, text: str, role: str, frame: Covariates) -> tuple["Quantity", Floats]:
        if plain_name(text) is not None:
            quantity = cls(text, role, None)
            return quantity, quantity(frame)
        encoder, matrix = Encoder.learn(f"0 + {{{text}}}", frame)
        if matrix.shape[1] != 1:
            raise InputError(f"The {role} {text!r} must be one column of numbers.")
        return cls(text, role, encoder), matrix[:, 0]

    def __call__(self, frame: Covariates) -> Floats:
        if self.encoder is None:
            return frame.floats(str(plain_name(self.text)), self.role).copy()
        return self.encoder(frame)[:, 0]


def _codes(data: Covariates, name: str, levels: pd.Index) -> Ints:
    """Where each row's value stands among a factor's levels."""
    column = data.columns[name]
    if isinstance(column, pd.Series) and data.levels(name) is levels:
        return column.array.codes
    codes, values = pd.factorize(column)
    # By Python's equality, in which 1 is 1.0 and True, and an interval is only itself.
    places = {level: j for j, level in enumerate(levels.tolist())}
    if unseen := [value for value in values.tolist() if value not in places]:
        raise InputError(
            f"The factor {name!r} has the level {listing(unseen)}, which the fit has not seen. "
            f"It knows {listing(levels)}."
        )
    return np.array([places[value] for value in values.tolist()], np.int64)[codes]


def _check_memory(text: str, data: Covariates) -> None:
    """By a count of the columns that factors make, as when an id is written as a fixed effect."""
    counts, columns = dict[str, int](), 0
    for term in formula_terms(expression.without_code(text)):
        counts |= {factor: _n_levels(factor, data) for factor in term if factor not in counts}
        columns += math.prod(max(counts[factor] - 1, 1) for factor in term)
    needed = 8.0 * COPIES * columns * (len(data) + 2 * columns)
    if needed > memory.TRIFLE:
        widest, remedy = max(counts, key=lambda factor: counts[factor]), "Use fewer terms."
        if counts[widest] > 2:
            name = widest.removesuffix("()")
            remedy = (
                f"The factor {name!r} has {counts[widest]:,} levels. If it is an id, make it a "
                f"grouping factor: (1 | {name})."
            )
        what = f"The model matrix of {text!r}, with {columns:,} columns and {len(data):,} rows,"
        memory.require(needed, what, remedy)


def _n_levels(factor: str, data: Covariates) -> int:
    """1 for a number."""
    if (name := factor.removesuffix("()")) not in data.columns:
        return 1
    if (levels := data.levels(name)) is not None:
        return len(levels)
    return 1 if name == factor else len(pd.unique(data.columns[name]))


def _evaluate(text: str, spec: Any, frame: pd.DataFrame) -> Any:
    # Values that are not finite are reported by the caller, with their row.
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("error", DataMismatchWarning)
        try:
            matrix = model_matrix(
                spec, frame, context=expression.FUNCTIONS, output="numpy", na_action="ignore"
            )
        except MemoryError:
            raise
        except Exception as error:  # a formula may run any code
            raise unreadable(text, error) from error
    if matrix.ndim != 2 or len(matrix) != len(frame) or matrix.dtype.kind == "c":
        raise InputError(f"{text!r} must give a real number for each of the {len(frame)} rows.")
    return matrix


def _floats(text: str, matrix: Any) -> Floats:
    try:
        return np.array(matrix, dtype=float)
    except (TypeError, ValueError) as error:
        raise unreadable(text, error) from error
