"""Refuse a formula whose mere reading would take for ever, as after a slip such as x^99^99.

This is no sandbox: a formula is Python, and can be made to do anything.
"""

import ast
import math
import operator
from collections.abc import Callable, Sized
from contextlib import suppress
from functools import cached_property, partial
from typing import Any

from formulaic.parser import DefaultFormulaParser, DefaultOperatorResolver

from fastlmm_test.errors import InputError

MOST_TERMS = 10_000  # from one product
MOST_PRODUCTS = 100_000  # that formulaic forms for a power, before it drops the repeats
MOST_DEGREE, MOST_COLUMNS = 100, 2_000

_SIZES: dict[str, dict[str, float]] = {  # the arguments after the covariate, in their order
    "poly": {"degree": MOST_DEGREE},
    "bs": {"df": MOST_COLUMNS, "knots": math.inf, "degree": MOST_DEGREE},
    "hashed": {"levels": MOST_TERMS},
    **{spline: {"df": MOST_COLUMNS} for spline in ("cr", "cs", "cc")},
}
_ARITHMETIC: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Pow: operator.pow,
    ast.LShift: lambda a, b: a * 2.0**b,
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
}


def check_expansion(text: str) -> None:
    """Any other fault of the text is left for formulaic to name when it evaluates it."""
    try:
        _PARSER.get_terms(text)
    except InputError:
        raise
    except Exception:
        return


def check_code(code: str) -> None:
    """For the Python inside one call or one pair of braces."""
    try:
        nodes = list(ast.walk(ast.parse(code.strip(), mode="eval")))
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return
    constants: dict[ast.AST, float] = {}
    for node in reversed(nodes):  # operands come before their operation
        try:
            _fold(node, constants)
        except OverflowError:
            raise InputError("A number in the formula is too large. Check its powers.") from None
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
            _check_sizes(node.func.id, node, constants)


def _fold(node: ast.AST, constants: dict[ast.AST, float]) -> None:
    """In floats, which overflow at once where Python's integers would grow without end."""
    if isinstance(node, ast.Constant) and isinstance(node.value, int | float):
        constants[node] = float(node.value)
    elif isinstance(node, ast.BinOp | ast.UnaryOp) and type(node.op) in _ARITHMETIC:
        operands = [node.left, node.right] if isinstance(node, ast.BinOp) else [node.operand]
        with suppress(KeyError, ZeroDivisionError):
            constants[node] = _ARITHMETIC[type(node.op)](*(constants[o] for o in operands))


def _check_sizes(function: str, call: ast.Call, constants: dict[ast.AST, float]) -> None:
    limits = _SIZES.get(function, {})
    given = dict(zip(limits, call.args[1:], strict=False))
    given |= {keyword.arg: keyword.value for keyword in call.keywords if keyword.arg in limits}
    for name, value in given.items():
        if abs(constants.get(value, 0)) > limits[name]:
            raise InputError(f"The {name} of {function}() can be at most {limits[name]:,}.")


class _BoundedOperators(DefaultOperatorResolver):
    @cached_property
    def operators(self) -> list[Any]:
        operators = super().operators
        for one in operators:
            if one.symbol in ("*", ":", "^", "**"):
                one._to_terms = partial(_expand, one.symbol, one._to_terms)
        return operators


def _expand(symbol: str, to_terms: Callable[[Any, Any], Sized], left: Any, right: Any) -> Sized:
    if symbol in "*:":
        products = len(left) * len(right)
    else:
        power = str(next(iter(right)))
        if power.isdecimal() and float(power) > MOST_DEGREE:
            raise InputError(f"No term has the order {power}. For a power of x, write I(x^2).")
        products = len(left) ** int(power)
    if products > MOST_PRODUCTS or len(terms := to_terms(left, right)) > MOST_TERMS:
        raise InputError(
            f"The formula's {symbol} makes too many interactions. Lower their order, as in "
            "(a + b + c)^2, or write out those that you need."
        )
    return terms


_PARSER = DefaultFormulaParser(operator_resolver=_BoundedOperators())
