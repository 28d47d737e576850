"""The language inside a formula: formulaic's, with the spellings that users of R bring along."""

import builtins
import keyword
import re
from collections.abc import Collection, Iterator
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula
from formulaic.transforms import TRANSFORMS

from fastlmm_test.errors import InputError, suggestion

QUOTED = r"""`[^`]*`|'[^']*'|"[^"]*\""""
_NAME = r"(?<![\w.])[^\W\d][\w.]*"
_TOKEN = re.compile(rf"{QUOTED}|%in%|{_NAME}(?: ?\(| ?=(?!=))?|[\d.]+[eE][+-]?\d+|.")
_R_CALLS = {"as.factor(": "factor(", "contr.sum(": "Sum(", "contr.poly(": "Poly("}


def _factor(values: Any, *arguments: Any, **options: Any) -> Any:
    """formulaic's C(). Numbers arrive as floats, but a level should read 2, not 2.0."""
    if isinstance(values, pd.Series) and values.dtype == float and (values % 1 == 0).all():
        values = values.astype(np.int64)
    return TRANSFORMS["C"](values, *arguments, **options)


FUNCTIONS: dict[str, Any] = {
    "C": _factor,
    "factor": _factor,
    "ifelse": np.where,
    "pi": np.pi,
    "TRUE": True,
    "FALSE": False,
    **{name: getattr(np, name) for name in ("sqrt", "log1p", "expm1", "sin", "cos", "tan")},
}


def translate(text: str, columns: Collection[str] = ()) -> str:
    """Inside a call, where the code is Python's: x^2 is a power, and a.b may name a column."""
    tokens = []
    for token, in_call in _tokens(text):
        if in_call and token == "^":
            token = "**"
        elif in_call and token in columns and not token.isidentifier() and len(token) > 1:
            token = f"`{token}`" if re.fullmatch(_NAME, token) else token
        tokens.append(_R_CALLS.get(token, token))
    return "".join(tokens)


def variables(text: str, columns: Collection[str]) -> list[str]:
    """The columns that the text uses. A name that is neither a column nor a function is refused."""
    known, used, previous = {*FUNCTIONS, *TRANSFORMS, *dir(builtins)}, [], ""
    for token, in_call in _tokens(translate(text, columns)):
        name = token[1:-1] if token[0] == "`" or previous == "Q(" else token
        head, previous = name.rstrip(" (").split(".")[0], token
        if name == token and (not re.match(_NAME, token) or token.endswith("=")):
            continue
        if name in columns:
            used.append(name)
        elif name == token and token.endswith("("):
            if head in columns and "." in token:
                used.append(head)  # a method of a column
            elif head not in known and not keyword.iskeyword(head):
                function = token.rstrip(" (")
                options = sorted({*FUNCTIONS, *TRANSFORMS})
                raise InputError(f"There is no function {function!r}. {suggestion(head, options)}")
        elif name != token or not (in_call and _is_constant(head, known)):
            raise InputError(f"The data have no column {name!r}. {suggestion(name, columns)}")
    return list(dict.fromkeys(used))


def declared_factors(text: str) -> set[str]:
    """The columns that are written as C(name) or factor(name)."""
    return {name.strip("`") for name in re.findall(rf"(?:\bC|factor) ?\( ?(`[^`]*`|{_NAME})", text)}


def plain_name(text: str) -> str | None:
    """The column's name, if the text is nothing else."""
    return text.strip("`") if re.fullmatch(rf"`[^`]*`|{_NAME}", text) else None


@lru_cache(maxsize=256)
def formula_terms(text: str) -> tuple[tuple[str, ...], ...]:
    """The terms that the text expands to, each as its factors. The intercept is ("1",)."""
    try:
        terms = Formula(translate(text))
        return tuple(tuple(factor.expr for factor in term.factors) for term in terms)
    except Exception as error:  # formulaic lets Python's own errors through
        raise unreadable(text, error) from error


def unreadable(text: str, error: Exception) -> InputError:
    reason = str(error).split("\n")[0] or type(error).__name__
    return InputError(f"Cannot evaluate {text!r}: {reason}")


def _is_constant(name: str, known: set[str]) -> bool:
    """Whether a bare name in a call can be other than a misspelt column, as in C(f, Sum)."""
    lower_case = name in ("np", "contr", "pi", "float", "int", "str")
    return keyword.iskeyword(name) or lower_case or (name in known and name[0].isupper())


def _tokens(text: str) -> Iterator[tuple[str, bool]]:
    """Each token, and whether it is inside a call. A function's name comes with its bracket."""
    calls: list[bool] = []
    for token in _TOKEN.findall(text):
        yield token, any(calls)
        if token[-1] in "({":
            calls.append(token != "(")
        elif token in ")}" and calls:
            calls.pop()
