"""Which columns of a pedigree are which, by their names or by what they hold."""

import re
from os import PathLike

import pandas as pd

from fastlmm_test.files.layout import ROW_NAMES
from fastlmm_test.files.options import Options
from fastlmm_test.files.spelling import MISSING
from fastlmm_test.files.table import FAM, TableFile

UNKNOWN = frozenset(
    ("0", "*", "-", "?", "-1", "-9", "-999", "None", "unknown", "Unknown", *MISSING)
)
_ANIMAL = re.compile(r"i?id|(animal|individual|ind|offspring|progeny)([ _.]?id)?", re.I)
_PARENT = re.compile(r"(id[ _.]?)?(sire|dam|father|mother|dad|mum|mom|pat|mat)([ _.]?id)?", re.I)
_FAMILY = re.compile(r"fid|(fam|family)([ _.]?id)?", re.I)


def read_pedigree(path: str | PathLike[str], encoding: str | None = None) -> pd.DataFrame:
    """As text, with or without a header."""
    file = TableFile(path, Options(is_header=_is_header, encoding=encoding, width=3))
    table = file.text(ids=True)
    if file.source.names is None and _is_like_fam(table):
        table = table.rename(columns=dict(zip(table, FAM, strict=False)))
    if table.shape[1] > 3:
        table = table.drop(columns=ROW_NAMES, errors="ignore")
    return table


def pedigree_columns(names: list[str]) -> list[str]:
    """The first three, unless the parents are named and stand elsewhere."""
    parents = list(filter(_PARENT.fullmatch, names))
    others = [name for name in names if name not in parents]
    if len(parents) != 2 or not others:
        return names[:3]
    likely = [*filter(_ANIMAL.fullmatch, others), *(n for n in others if not _FAMILY.fullmatch(n))]
    return [(likely or others)[0], *parents]


def family_column(names: list[str]) -> str | None:
    return next(filter(_FAMILY.fullmatch, names), None)


def _is_header(row: list[str], others: list[list[str]]) -> bool:
    """Usual names; or words that are not ids, since they occur nowhere else and lack digits."""
    if sum(bool(_ANIMAL.fullmatch(cell) or _PARENT.fullmatch(cell)) for cell in row) >= 2:
        return True
    elsewhere = {cell for cells in others for cell in cells}
    if any(cell in UNKNOWN or cell in elsewhere for cell in row if cell):
        return False
    numbered = [any(map(str.isdigit, cell)) for cell in elsewhere - UNKNOWN]
    if 2 * sum(numbered) > len(numbered):
        return not any(cell.isdigit() for cell in row) and not re.search(r"\d", row[0])
    return False


def _is_like_fam(table: pd.DataFrame) -> bool:
    """Family, individual, father, mother and perhaps sex, and not animal, sire, dam and more."""
    if table.shape[1] < 4:
        return False
    first, second, third, fourth = (table.iloc[:, j] for j in range(4))
    if second.isin(UNKNOWN).any() or table.iloc[:, :2].duplicated().any():
        return False
    parents = pd.concat([third, fourth])
    known = parents[~parents.isin(UNKNOWN)]
    return not first.is_unique or known.isin(second).sum() >= len(known) / 2
