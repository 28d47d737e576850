"""How people write a number, and the lack of one."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np
import pandas as pd

from fastlmm_test._types import Floats, Ints

MISSING = frozenset(
    (
        *("", ".", "NA", "na", "N/A", "n/a", "N.A.", "n.a.", "#N/A", "#NA", "<NA>"),
        *("NaN", "nan", "NAN", "-nan", "NaT", "NULL", "null", "\\N"),
        *("#DIV/0!", "#VALUE!", "#NUM!", "#REF!", "#NAME?", "#NULL!"),
    )
)
# These are missing among numbers, but may be levels among words.
NONE = frozenset(("None", "none", "NONE"))
DASHES = frozenset(("-", "--", "---", "\N{EN DASH}", "\N{EM DASH}"))
DOUBTFUL = NONE | DASHES | {"missing", "Missing", "MISSING", "?"}

_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff\xad"))
_FULL_WIDTH = re.compile(r"[0-9.\uff0b-\uff0e\uff10-\uff19]+")  # from an East Asian keyboard
_GAPS = " '\u2019\xa0\u202f\u2009"  # between thousands
_NUMBER = re.compile(rf"[+\-\u2212]?(\d+([.,{_GAPS}]\d{{3}})*([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?")
_EITHER = {mark: re.compile(rf"[+\-\u2212]?[1-9]\d{{0,2}}[{mark}]\d{{3}}") for mark in ".,"}
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{other}{_GAPS}]\d{{3}})+([{mark}]\d*)?")
    for mark, other in (".,", ",.")
}


def trimmed(cell: str) -> str:
    """Without outer spaces and invisible characters, and with one spelling of each accent."""
    if not cell.isascii():
        cell = cell.translate(_INVISIBLE).strip()
        cell = unicodedata.normalize("NFKC" if _FULL_WIDTH.fullmatch(cell) else "NFC", cell)
    return cell.strip()


def factorize(cells: pd.Series) -> tuple[Ints, list[str]]:
    """Each row's code, or -1, and the `trimmed` text of each code. Two of those may be equal."""
    codes, distinct = pd.factorize(cells)
    texts = list(map(str, distinct.tolist()))
    return codes, list(map(str.strip if "".join(texts).isascii() else trimmed, texts))


def is_number(cell: str) -> bool:
    """In some country's spelling."""
    return bool(_NUMBER.fullmatch(cell))


def is_word(cell: str) -> bool:
    return not (cell in MISSING or cell in DOUBTFUL or is_number(cell))


def is_unclear(cell: str, mark: str) -> bool:
    """Whether this mark may be for decimals or for thousands, as in 1,234."""
    return bool(_EITHER[mark].fullmatch(cell))


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that these cells leave in no doubt."""
    found = set()
    for cell in cells:
        marks = [c for c in cell if c in ".,"] if "." in cell or "," in cell else []
        if marks and is_number(cell) and not is_unclear(cell, marks[-1]):
            repeated = marks.count(marks[-1]) > 1
            found.add({".": ",", ",": "."}[marks[-1]] if repeated else marks[-1])
    return found


def plain_numbers(cells: list[str]) -> Floats | None:
    """By Python's `float`, which rounds correctly, but would also take the label 1_2."""
    try:
        values = np.array(cells, object).astype(float)
    except ValueError:
        return None
    return None if "_" in "".join(cells) else values


def local_numbers(cells: list[str], mark: str) -> Floats | None:
    """With this decimal mark, and perhaps with the other one or a space between thousands."""
    grouped, gaps = _GROUPED[mark], dict.fromkeys(map(ord, _GAPS + ".,".replace(mark, "")))
    cells = [cell.replace("\N{MINUS SIGN}", "-") for cell in cells]
    cells = [cell.translate(gaps) if grouped.fullmatch(cell) else cell for cell in cells]
    return plain_numbers([cell.replace(mark, ".") for cell in cells])
