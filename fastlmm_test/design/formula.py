"""Split a formula in lme4's syntax into its response, fixed part, offsets and other terms.

What lies inside those parts is formulaic's to read.
"""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

from fastlmm_test.design.expression import (
    QUOTED,
    check_terms,
    formula_terms,
    plain_name,
    without_factors,
)
from fastlmm_test.errors import InputError

DEEPEST = 100  # pairs of brackets, one inside another

_CLOSING = {"(": ")", "[": "]", "{": "}"}
_AFTER_NAME = re.compile(r"(?<=\w)|(?<=\w )")
_CUBIC = r"""bs ?= ?(["'])cr\1$"""  # mgcv's name for the basis of s()


@dataclass(frozen=True)
class RandomTerm:
    """`(effects | group)`, where the group is an interaction of columns."""

    effects: str
    group: tuple[str, ...]
    independent: bool = False  # written with ||

    @property
    def group_name(self) -> str:
        return ":".join(self.group)

    @property
    def name(self) -> str:
        return f"({self.effects} {'||' if self.independent else '|'} {self.group_name})"


@dataclass(frozen=True)
class SmoothTerm:
    """`s(covariate, k = knots)`."""

    covariate: str
    knots: int | None

    @property
    def name(self) -> str:
        return f"s({self.covariate})"

    @property
    def line(self) -> str:
        """Its term in the fixed part."""
        simple = plain_name(self.covariate) or _arguments(r"[\w.]+", self.covariate)
        return self.covariate if simple else f"I({self.covariate})"


@dataclass(frozen=True)
class ModelFormula:
    text: str
    response: str
    fixed: str
    offsets: tuple[str, ...]
    random: tuple[RandomTerm, ...]
    smooths: tuple[SmoothTerm, ...]

    @cached_property
    def counts(self) -> tuple[str, ...]:
        """The successes and failures, if the response is written as cbind() of them."""
        arguments = _arguments("cbind", self.response)
        if arguments is not None and (len(arguments) != 2 or not all(arguments)):
            raise InputError(f"Write {self.response} as cbind(successes, failures).")
        return tuple(arguments or ())


def parse(text: str) -> ModelFormula:
    if not isinstance(text, str):
        raise InputError(
            f"The formula must be a string such as 'y ~ x + (1 | g)', not a {type(text).__name__}."
        )
    return _parse(text)


@lru_cache(maxsize=256)
def _parse(text: str) -> ModelFormula:
    text = re.sub(rf"({QUOTED})|\s+", lambda match: match[1] or " ", text).strip()
    _check_characters(text)
    sides = [side for _, side in _split(text, "~")]
    if len(sides) != 2 or not all(sides):
        raise InputError(f"The formula {text!r} must have the form 'response ~ terms'.")

    fixed, offsets, smooths = [], [], []
    random: list[RandomTerm] = []
    for sign, piece in _summands(sides[1]):
        if sign == "+" and (arguments := _arguments("offset", piece)):
            offsets.append(", ".join(arguments))
        elif sign == "+" and (arguments := _arguments("s", piece)):
            smooths.append(_smooth(piece, arguments))
            fixed.append(f"+ {smooths[-1].line}")
        elif _is_random(piece) and sign == "+":
            random.extend(parse_random(piece))
        else:
            _check_fixed(f"{sign} {piece}".removeprefix("+ "))
            fixed.append(f"{sign} {piece}")
    fixed_part = " ".join(fixed).removeprefix("+ ") or "1"
    check_terms(fixed_part)
    for quantity in (sides[0], *offsets):
        _check_quantity(quantity)
    return ModelFormula(text, sides[0], fixed_part, tuple(offsets), tuple(random), tuple(smooths))


def parse_random(text: str) -> list[RandomTerm]:
    """One term for each group that `(effects | groups)` stands for: a/b is a and a:b."""
    parts = [part for _, part in _split(_unwrapped(text) or text, "|")]
    independent = len(parts) == 3 and not parts[1]
    if len(parts) != 2 + independent or not parts[0] or not parts[-1]:
        raise InputError(f"The random term {text!r} must have the form (effects | group).")
    _check_fixed(parts[0])
    check_terms(parts[0])
    written = without_factors(parts[-1])  # a grouping column is a factor anyway
    groups = [factors for factors in formula_terms(f"0 + ({written})") if factors != ("1",)]
    if not groups:
        raise InputError(f"The random term {text!r} needs a column to group by, after the bar.")
    return [RandomTerm(parts[0], group, independent) for group in groups]


def _smooth(text: str, arguments: list[str]) -> SmoothTerm:
    options = "".join(",".join(a for a in arguments[1:] if not re.match(_CUBIC, a)).split())
    knots = re.fullmatch(r"k=(\d{1,9})", options)
    if not arguments[0] or (options and not (knots and int(knots[1]) >= 3)):
        raise InputError(
            f"Cannot read {text!r}. A smooth takes one covariate, and at least 3 knots if they are "
            "given: s(x) or s(x, k = 20)."
        )
    return SmoothTerm(arguments[0], int(knots[1]) if knots else None)


def _arguments(function: str, text: str) -> list[str] | None:
    """Those of a call of this function, if the text is nothing else."""
    call = re.fullmatch(rf"{function} ?(\(.*\))", text, re.DOTALL)
    inner = _unwrapped(call[1]) if call else None
    return None if inner is None else [argument for _, argument in _split(inner, ",")]


def _summands(text: str) -> Iterator[tuple[str, str]]:
    """The signed terms of a sum, looking inside brackets that only group random terms."""
    pieces = _split(text, "+-")
    for position, (sign, piece) in enumerate(pieces):
        inner = _unwrapped(piece)
        if inner and sign != "-" and not _is_random(piece) and _has_bar(inner):
            yield from _summands(inner)
        elif piece:
            yield sign or "+", piece
        elif position == len(pieces) - 1:
            raise InputError(f"A term is missing at the end of {text!r}.")
        elif sign == "-":
            raise InputError(f"A term is missing after a minus sign in {text!r}.")


def _is_random(piece: str) -> bool:
    inner = _unwrapped(piece)
    return inner is not None and len(_split(inner, "|")) > 1


def _has_bar(text: str) -> bool:
    """Whether there is a bar outside the calls of functions, where it would be Python's."""
    calls: list[bool] = []
    for position, character, _ in _scan(text):
        if character in _CLOSING:
            calls.append(character != "(" or bool(_AFTER_NAME.match(text, position)))
        elif character in _CLOSING.values():
            calls.pop()
        elif character == "|" and not any(calls):
            return True
    return False


def _check_characters(text: str) -> None:
    """A formula pasted from a paper has signs that only look like ~, - and |."""
    for _, character, _ in _scan(text):
        if character == "#":
            raise InputError(f"Remove the comment from {text!r}, or put the name in backticks.")
        if not (" " <= character <= "~" or character.isalnum()):
            name = unicodedata.name(character, f"U+{ord(character):04X}")
            raise InputError(
                f"The formula {text!r} has the character {name}. Type its signs in plain ASCII, "
                "and put a name that has others in backticks."
            )


def _check_quantity(text: str) -> None:
    """The response, or an offset."""
    if len(_split(_unwrapped(text) or text, ",")) > 1:
        raise InputError(
            f"{text!r} must be one column. Binomial counts are cbind(successes, failures), and "
            "each offset takes an offset() of its own."
        )
    check_terms(f"{{{text}}}")


def _check_fixed(piece: str) -> None:
    if _has_bar(piece):
        raise InputError(
            f"Cannot read {piece!r}. Add each random term by itself, in brackets: "
            "y ~ x + (1 | a) + (x | b)."
        )
    if call := re.search(r"(?<![\w.])(offset|s) ?\(", re.sub(QUOTED, "", piece)):
        kind = "an offset" if call[1] == "offset" else "a smooth"
        raise InputError(f"Cannot read {piece!r}. Add {kind} by itself: y ~ x + {call[1]}(z).")


def _unwrapped(text: str) -> str | None:
    """What is inside, if the text is one pair of round brackets."""
    outside = [position for position, _, depth in _scan(text) if depth == 0]
    wrapped = text.startswith("(") and outside == [0, len(text) - 1]
    return text[1:-1].strip() if wrapped else None


def _split(text: str, separators: str) -> list[tuple[str, str]]:
    """Cut at the separators outside all brackets: pairs of a separator and what follows it."""
    cuts = [i for i, character, depth in _scan(text) if character in separators and depth == 0]
    bounds = zip([-1, *cuts], [*cuts, len(text)], strict=True)
    return [(text[i] if i >= 0 else "", text[i + 1 : j].strip()) for i, j in bounds]


def _scan(text: str) -> Iterator[tuple[int, str, int]]:
    """Each character outside quotes, with its position and the number of brackets around it."""
    expected: list[str] = []
    for match in re.finditer(rf"{QUOTED}|.", text):
        token = match[0]
        if token in ("`", "'", '"'):
            raise InputError(f"The quote {token} is not closed in {text!r}.")
        if token in _CLOSING.values() and (not expected or expected.pop() != token):
            raise InputError(f"The bracket {token} closes nothing in {text!r}.")
        if len(token) == 1:
            yield match.start(), token, len(expected)
        if token in _CLOSING:
            expected.append(_CLOSING[token])
        if len(expected) > DEEPEST:
            raise InputError(f"The formula's brackets are over {DEEPEST} deep. Remove some.")
    if expected:
        raise InputError(f"A closing bracket {expected[-1]} is missing in {text!r}.")
