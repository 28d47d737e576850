"""Files of sets, regions and variants' weights, each with or without a header."""

import re
from os import PathLike

import pandas as pd

from fastlmm_test.errors import InputError
from fastlmm_test.files.cells import Role, restored_ids
from fastlmm_test.files.options import Options
from fastlmm_test.files.spelling import is_number, is_word
from fastlmm_test.files.table import TableFile

REGION = ("set", "chromosome", "start", "end")
_SPELLINGS = {
    "set": r"(set|gene|group|region|pathway)s?([ _.]?(id|name|symbol))?|name|symbol",
    "variant": r"(variant|var|snp|marker|rs)s?([ _.]?(id|name))?|id",
    "weight": r"w|wt|weights?",
    "chromosome": r"chr|chrom|chromosome([ _.]?name)?|seqnames?",
    "start": r"(chrom|gene|tx)?[ _.]?(start|begin|from)([ _.]?(bp|pos|position))?|bp1",
    "end": r"(chrom|gene|tx)?[ _.]?(end|stop|to)([ _.]?(bp|pos|position))?|bp2",
}


def read_sets(path: str | PathLike[str]) -> pd.DataFrame:
    names = ("set", "variant")
    file = TableFile(path, Options(is_header=lambda row, _: _has(row, names), width=2))
    return file.fields(names, _named(file.names, names))


def read_regions(path: str | PathLike[str]) -> pd.DataFrame:
    """With starts that count from 1."""
    file = TableFile(path, Options(is_header=_is_header_of_regions, width=4))
    ucsc = bool(re.search(r"\.bed(\.gz)?$", str(path), re.I)) and len(file.names) >= 4
    columns = _named(file.names, REGION) or ([file.names[3], *file.names[:3]] if ucsc else None)
    table = file.fields(REGION, columns)
    for name in REGION[2:]:  # as a genome browser shows them
        grouped = table[name].str.fullmatch(r"\d{1,3}([, \xa0\u202f]\d{3})+").astype(bool)
        table[name] = table[name].mask(grouped, table[name].str.replace(r"\D", "", regex=True))
    if table["chromosome"].str.contains("[.+]").any():  # they were saved as floats
        table["chromosome"] = [restored_ids([name], str(path))[0] for name in table["chromosome"]]
    if ucsc:
        table["start"] = table["start"].map(lambda s: str(int(s) + 1) if s.isdecimal() else s)
    return table


def read_weights(path: str | PathLike[str]) -> pd.Series:
    file = TableFile(path, Options(is_header=lambda row, _: not any(map(is_number, row)), width=2))
    columns = _named(file.names, ("variant", "weight")) or file.names
    if len(columns) == 2:
        table = file.read({columns[0]: Role.TEXT, columns[1]: Role.VALUE})
        if table[columns[1]].dtype.kind in "if":
            return table.set_index(columns[0])[columns[1]]
    raise InputError(f"{path} must have two columns: a variant and its weight.")


def _named(header: list[str], names: tuple[str, ...]) -> list[str] | None:
    """The header's name for each of these, if it has them all."""
    found = [[h for h in header if re.fullmatch(_SPELLINGS[name], h, re.I)] for name in names]
    return [options[0] for options in found] if all(found) else None


def _has(row: list[str], names: tuple[str, ...]) -> bool:
    return _named(row, names) is not None


def _is_header_of_regions(row: list[str], others: list[list[str]]) -> bool:
    return _has(row, REGION) or all(is_word(cell) for cell in row if cell)
