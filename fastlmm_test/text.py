"""Plain-text formatting of numbers, tables and notes."""

import math
import re
import textwrap
import unicodedata
from collections.abc import Iterable, Sequence

WIDTH = 80
# Controls, line separators, marks that reverse the text after them, and halves of a pair.
_UNSAFE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def printable(label: str) -> str:
    """With Python's escapes for the characters that a terminal would obey instead of showing."""
    return _UNSAFE.sub(lambda match: ascii(match[0])[1:-1], label)


def display_width(label: str) -> int:
    """In a terminal's cells: two for a Chinese character or an emoji, none for an accent."""
    return len(label) if label.isascii() else sum(map(_cells, unicodedata.normalize("NFC", label)))


def _cells(character: str) -> int:
    if unicodedata.category(character) in ("Mn", "Me", "Cf"):
        return 0
    return 2 if unicodedata.east_asian_width(character) in ("W", "F") else 1


def format_p(log_p: float) -> str:
    """A p-value from its logarithm, so that one below 1e-308 does not print as 0."""
    if math.isnan(log_p):
        return "NA"
    if log_p == -math.inf:
        return "0"
    if log_p > math.log(1e-4):
        return f"{math.exp(log_p):#.3g}"
    exponent = math.floor(log_p / math.log(10))
    mantissa = round(10 ** (log_p / math.log(10) - exponent), 1)
    return f"1.0e{exponent + 1:03d}" if mantissa == 10 else f"{mantissa:.1f}e{exponent:03d}"


def format_column(values: Iterable[float], digits: int = 4) -> list[str]:
    """Numbers with one count of decimals, enough to give the smallest its digits."""
    numbers = list(values)
    sizes = [math.floor(math.log10(abs(v))) for v in numbers if v and math.isfinite(v)] or [0]
    decimals = max(digits - 1 - min(sizes), 0)
    style = f".{decimals}f" if max(*sizes, 0) + decimals <= 10 else f".{digits - 1}e"
    return ["NA" if math.isnan(value) else format(value, style) for value in numbers]


def table(columns: Sequence[tuple[str, Sequence[str]]], labels: int) -> list[str]:
    """Lines for (heading, cells) pairs. The first `labels` columns align left, the rest right."""
    aligned = []
    for j, (heading, cells) in enumerate(columns):
        shown = [printable(cell) for cell in (heading, *cells)]
        width = max(map(display_width, shown))
        gaps = [" " * (width - display_width(cell)) for cell in shown]
        aligned.append([c + g if j < labels else g + c for c, g in zip(shown, gaps, strict=True)])
    return [(" " + "  ".join(row)).rstrip() for row in zip(*aligned, strict=True)]


def paragraphs(notes: Iterable[str]) -> list[str]:
    """Each note that is not empty, wrapped."""
    return [textwrap.fill(printable(note), WIDTH, break_on_hyphens=False) for note in notes if note]
