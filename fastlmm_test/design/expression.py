"""The language inside a formula: formulaic's, with the spellings that users of R bring along."""

import builtins
import keyword
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterator
from functools import lru_cache
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula
from formulaic.transforms import TRANSFORMS

from fastlmm_test.design import bounds
from fastlmm_test.errors import InputError, suggestion

QUOTED = r"""`[^`]*`|'[^']*'|"[^"]*\""""
_NAME = r"(?<![\w.])[^\W\d][\w.]*"
_TOKEN = re.compile(rf"{QUOTED}|%in%|{_NAME}(?: ?\(| ?=(?!=))?|[\d.]+(?:[eE][+-]?\d+)?|.")
_R_CALLS = {"as.factor(": "factor(", "contr.sum(": "Sum(", "contr.poly(": "Poly("}
_LEARNT = {"bs", "cc", "center", "cr", "cs", "poly", "scale", "standardize"}
_OPERATORS = {"and", "else", "for", "if", "in", "is", "not", "or"}
# These would wait for the keyboard, or end the program.
_INTERACTIVE = {"breakpoint", "copyright", "credits", "exit", "help", "input", "license", "quit"}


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
    for token, in_call in _respelt(text, columns):
        if in_call and token[0] == "`" and token[1:-1] in columns and _misread(token[1:-1]):
            token = f"vars()[{token[1:-1]!r}]"  # formulaic's Q() fails inside scale() and the like
        tokens.append(token)
    return "".join(_without_twins(tokens))


def variables(text: str, columns: Collection[str]) -> list[str]:
    """The columns that the text uses. A name that is neither a column nor a function is refused."""
    known, used, previous = {*FUNCTIONS, *TRANSFORMS, *dir(builtins)} - _INTERACTIVE, [], ""
    for token, in_call in _respelt(text, columns):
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


@lru_cache(maxsize=256)
def check_terms(text: str) -> None:
    """Refuse what formulaic would misread, or never finish reading."""
    outline, calls = list[str](), dict[str, int]()
    for in_call, tokens in _runs(text):
        if in_call:
            # A call stands as a name, since only the data can say whether its code is valid.
            bounds.check_code("".join("x" if _may_be_column(t) else t for t in tokens))
            outline.append(f"`{calls.setdefault(''.join(tokens), len(calls))}()`")
        elif "." in tokens:
            raise InputError(
                f"The dot in {text!r} does not stand for the other columns. Write them out, and "
                "put a name that starts with a dot in backticks."
            )
        elif "~" in tokens or "|" in tokens:
            raise InputError(f"Cannot read {text!r}: a ~ or a | is out of place.")
        elif "`1`" in tokens:
            raise InputError("A column named '1' would be taken for the intercept. Rename it.")
        else:
            outline += tokens
    if {"*", ":", "^"} & set(outline):
        bounds.check_expansion("".join(outline))


@lru_cache(maxsize=256)
def without_code(text: str) -> str:
    """With a name for each call: `x()` for one that makes a factor of x, else a number's."""
    outline, calls = list[str](), dict[str, int]()
    for in_call, tokens in _runs(text):
        if in_call:
            call = "".join(tokens)
            whole = re.match(rf"(?:C|factor) ?\( ?(`[^`]*`|{_NAME}) ?[,)]", call)
            name = whole[1].strip("`") if whole else calls.setdefault(call, len(calls))
            tokens = [f"`{name}()`"]
        outline += tokens
    return "".join(outline)


def declared_factors(text: str) -> set[str]:
    """The columns that are written as C(name) or factor(name)."""
    return {name.strip("`") for name in re.findall(rf"(?:\bC|factor) ?\( ?(`[^`]*`|{_NAME})", text)}


def without_factors(text: str) -> str:
    """With name in place of C(name) and factor(name)."""
    call = rf"(?<![\w.])(?:C|factor|as\.factor) ?\( ?(`[^`]*`|{_NAME}) ?\)"
    return re.sub(rf"({QUOTED})|{call}", lambda match: match[1] or match[2], text)


@lru_cache(maxsize=256)
def plain_name(text: str) -> str | None:
    """The column's name, if the text is nothing else."""
    return text.strip("`") if re.fullmatch(rf"`[^`]*`|{_NAME}", text) else None


@lru_cache(maxsize=256)
def formula_terms(text: str) -> tuple[tuple[str, ...], ...]:
    """The terms that the text expands to, each as its factors. The intercept is ("1",)."""
    check_terms(text)
    try:
        terms = Formula(translate(text))
        return tuple(tuple(factor.expr for factor in term.factors) for term in terms)
    except Exception as error:  # formulaic lets Python's own errors through
        raise unreadable(text, error) from error


def unreadable(text: str, error: Exception) -> InputError:
    reason = str(error).split("\n")[0] or type(error).__name__
    return InputError(f"Cannot evaluate {text!r}: {reason}")


def _runs(text: str) -> list[tuple[bool, list[str]]]:
    """The tokens in runs, and whether each run is a call. A call starts with its function."""
    runs: list[tuple[bool, list[str]]] = []
    for in_call, run in groupby(_respelt(text, ()), key=lambda pair: pair[1]):
        function = [runs[-1][1].pop()] if in_call else []
        runs.append((in_call, function + [token for token, _ in run]))
    return runs


def _may_be_column(token: str) -> bool:
    return plain_name(token) is not None and token not in _OPERATORS


def _misread(name: str) -> bool:
    """By Python, even in backticks: the keyword yield, or a micro sign, which it makes a mu."""
    return keyword.iskeyword(name) or unicodedata.normalize("NFKC", name) != name


def _without_twins(tokens: list[str]) -> list[str]:
    """Of two equal transforms in one expression, formulaic remembers the state of only one, and
    so predicts wrongly. In I(scale(x) * scale(+x)) they differ."""
    opened, seen = list[int](), Counter[str]()
    for i, token in enumerate(tokens):
        if token[-1] in "({" and (opened or token != "("):
            opened.append(i)
        elif token in ")}" and opened:
            start = opened.pop()
            if tokens[start].rstrip(" (") in _LEARNT:
                call = "".join(tokens[start:i]).replace(" ", "")
                tokens[start] += "+" * seen[call]
                seen[call] += 1
            if not opened:
                seen.clear()
    return tokens


def _respelt(text: str, columns: Collection[str]) -> Iterator[tuple[str, bool]]:
    """As `_tokens`, with R's spellings replaced, and backticks on the columns that need them."""
    for token, in_call in _tokens(text):
        if in_call and token == "^":
            token = "**"
        elif in_call and token in columns and token not in _OPERATORS:
            plain = token.isidentifier() and not _misread(token)
            token = f"`{token}`" if re.fullmatch(_NAME, token) and not plain else token
        yield _R_CALLS.get(token, token), in_call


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
