"""A factor's levels: their codes, and the signs of a slip in typing them."""

from collections import defaultdict

import numpy as np
import pandas as pd

from fastlmm_test._types import Ints
from fastlmm_test.errors import InputError, listing

RARE = 0.05  # of the rows: words this rare among numbers are taken for slips
_NO_VALUE = {
    "",
    "-",
    "--",
    ".",
    "?",
    "#n/a",
    "missing",
    "n/a",
    "na",
    "nan",
    "nd",
    "null",
    "unknown",
}


def factorise(column: pd.Series) -> tuple[Ints, pd.Index]:
    """Each row's position among the levels that occur, and those in order. None may be missing."""
    values = column.array
    if isinstance(values, pd.Categorical):
        codes, seen = _compacted(values.codes.astype(np.int64), len(values.categories))
        levels = values.categories if seen is None else values.categories[seen]
    elif (span := _short_span(column)) is not None:
        codes, seen = _compacted(np.subtract(column.to_numpy(), span.start, dtype=int), len(span))
        levels = span.start + (np.arange(len(span)) if seen is None else seen)
    else:
        try:
            codes, levels = pd.factorize(column, sort=True)
        except TypeError as error:
            raise InputError(
                f"The values of {column.name!r} cannot be sorted into levels. Convert them to text."
            ) from error
    levels = pd.Index(np.asarray(levels), name=column.name, copy=True)
    levels = levels.infer_objects() if levels.dtype == object else levels
    # A missing value turns whole numbers into floats.
    if levels.dtype == float and np.all(np.abs(levels) < 2**53) and np.all(levels % 1 == 0):
        levels = levels.astype(np.int64)
    return codes, levels


def _short_span(column: pd.Series) -> range | None:
    """That of whole numbers, if a table of all of them is quicker than hashing."""
    if column.dtype not in (np.int32, np.int64) or not len(column):
        return None
    values = column.to_numpy()
    low, high = int(values.min()), int(values.max())
    return range(low, high + 1) if high - low < len(values) + 1000 else None


def _compacted(codes: Ints, count: int) -> tuple[Ints, Ints | None]:
    """Codes without gaps, and if there were any, the old codes that occur."""
    seen = np.zeros(count, bool)
    seen[codes] = True
    return (codes, None) if seen.all() else ((np.cumsum(seen) - 1)[codes], np.flatnonzero(seen))


def lookalikes(name: str, levels: pd.Index) -> list[str]:
    """A caution if some levels differ only in case or spacing."""
    if levels.dtype.kind != "O":
        return []
    labels = [label for label in levels.tolist() if isinstance(label, str)]
    text = "".join(labels)
    if text in (text.lower(), text.upper()) and text.split(maxsplit=1) == [text]:
        return []
    spellings = defaultdict(list)
    for label in labels:
        spellings["".join(label.casefold().split())].append(label)
    if not (sets := [" and ".join(map(repr, own[:4])) for own in spellings.values() if own[1:]]):
        return []
    more = f"; and {len(sets) - 3} more sets" * (len(sets) > 3)
    return [
        f"Some levels of {name!r} differ only in case or spacing, and are kept apart: "
        f"{'; '.join(sets[:3])}{more}. If they are the same, spell them alike."
    ]


def refuse_numbers_as_text(factor: pd.Series) -> None:
    """One stray word turns a column of measurements into text, and so into a factor.

    A word that is a common level beside a few numbers, as in the grades K, 1, 2 and 3, is no slip.
    """
    levels = pd.Series(factor.cat.categories, dtype=object)
    if not any(map(str.isdigit, "".join(levels))):
        return
    values = pd.to_numeric(levels.str.replace(",", "."), errors="coerce")
    is_word = values.isna().to_numpy()
    words, count = levels[is_word], int((~is_word).sum())
    fractional = bool((values.dropna() % 1 != 0).any())
    suspect = fractional and count >= 10
    if len(words):
        rows = int(is_word[factor.cat.codes].sum())
        rare = rows <= max(RARE * len(factor), 1)
        no_value = all(word.strip().casefold() in _NO_VALUE for word in words)
        suspect = count >= 4 * len(words) and (count >= 5 or fractional)
        suspect |= count >= 2 and (rare or no_value)
    if suspect:
        raise InputError(
            f"The column {factor.name!r} holds numbers as text"
            + (f", and also {listing(words, 3)}" if len(words) else "")
            + f". Convert it to numbers, or write C({factor.name}) if it is a factor."
        )
