"""`read_table`, and the same reader for the package's own kinds of file."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from fastlmm_test.errors import InputError, listing, suggestion
from fastlmm_test.files.cells import Column, Role, restored_ids
from fastlmm_test.files.content import as_utf8, read_bytes
from fastlmm_test.files.delimited import Delimited
from fastlmm_test.files.guard import GUARDED_SCAN, unguarded
from fastlmm_test.files.layout import ROW_NAMES
from fastlmm_test.files.options import Options, as_strings
from fastlmm_test.files.parquet import Parquet
from fastlmm_test.files.source import Source
from fastlmm_test.files.spelling import DASHES, MISSING, factorize

FAM = ("FID", "IID", "PAT", "MAT", "SEX", "PHENO")
Path = str | PathLike[str]


def read_table(
    path: Path,
    *,
    sheet: str | int | None = None,
    columns: str | Iterable[str] | None = None,
    text: str | Iterable[str] = (),
    missing: Any = (),
    not_missing: Any = (),
    header: int | None = None,
    names: Sequence[str] | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    dates: str | None = None,
) -> pd.DataFrame:
    """Read a table as people save it: delimited text, perhaps compressed, a workbook or Parquet.

    Its kind, encoding, delimiter, decimal mark and header are found from its content. Where that
    is in doubt, an `InputError` or a `FileWarning` names the argument that settles it.

    Parameters
    ----------
    sheet
        Of a workbook: its name, or its number from 1. The path may also end in ``#name``.
    columns
        Read only these.
    text
        Columns that stay text. Ids with leading zeros or over 15 digits do so by themselves.
    missing, not_missing
        More spellings of a missing value, such as -9; and usual ones that are levels here, such as
        NA for North America. Each is a list, or a dict of lists by column.
    header, names
        The line of the column names, counting from 1. Or the names, for a file without them; with
        both, they replace those on that line.
    encoding, delimiter, decimal
        Such as ``"cp1250"``, ``";"`` and ``","``. The delimiter ``" "`` is any white space.
    dates
        ``"dmy"`` or ``"mdy"``, for dates such as 01/02/2024.
    """
    given = None if names is None else as_strings(names)
    options = Options(
        sheet, header, given, missing, not_missing, encoding, delimiter, decimal, dates
    )
    file = TableFile(path, options)
    for spellings in (missing, not_missing):
        for name in filter(None, spellings if isinstance(spellings, Mapping) else ()):
            file.position(name)
    roles = dict.fromkeys(file.names if columns is None else as_strings(columns), Role.ANY)
    return file.read(roles | dict.fromkeys(as_strings(text), Role.TEXT)).reset_index(drop=True)


def read_fields(path: Path, names: tuple[str, ...]) -> pd.DataFrame:
    """A file without a header, as text in so many cells of each row."""
    return TableFile(path, Options(names=names, width=len(names))).fields(names)


class TableFile:
    """An open table, whose column names are known before its cells are read."""

    def __init__(self, path: Path, options: Options) -> None:
        if not isinstance(path, str | PathLike):
            raise InputError(f"Expected the path of a file, not a {type(path).__name__}.")
        path, sheet = split_sheet(os.fspath(path))
        options = replace(options, sheet=options.sheet if sheet is None else sheet)
        content = read_bytes(path)
        stated = options.names or options.header or options.is_header
        if re.search(r"\.fam(\.gz)?$", path, re.I) and not stated and b"IID" not in content[:20]:
            options = replace(options, names=FAM, width=len(FAM))
        self._guarded = bool(GUARDED_SCAN.match(content))
        self.source = _source(content, path, options)
        self._names = _names(self.source, options)
        self.names = [name for name in self._names if name]
        if self.names[:2] == ["FID", "IID"] or self.names[:1] == [
            "IID"
        ]:  # PLINK's files have this code for a missing value
            given = (
                options.missing if isinstance(options.missing, Mapping) else {None: options.missing}
            )
            options = replace(
                options, missing={**given, None: (*as_strings(given.get(None)), "-9")}
            )
        self._options = options

    def read(self, roles: Mapping[str, Role]) -> pd.DataFrame:
        """These columns, in this order, indexed by their line in the file."""
        positions = {name: self.position(name) for name in roles}
        as_text = [j for name, j in positions.items() if roles[name] is Role.TEXT]
        labels = [j for name, j in positions.items() if roles[name] in (Role.LABEL, Role.FACTOR)]
        cells = self._rows(self.source.cells(as_text, labels))
        columns = {
            name: Column(name, roles[name], cells[j], self.source, self._options).typed()
            for name, j in positions.items()
        }
        frame = pd.DataFrame(columns, cells.index, copy=False)
        if self._guarded and "set" in frame and frame["set"].dtype.kind == "O":
            frame["set"] = frame["set"].map(unguarded, na_action="ignore")
        return frame

    def text(self, *, ids: bool = False) -> pd.DataFrame:
        """The columns that are not empty, as text in which nothing counts as missing.

        With `ids`, those that a program wrote as floats are as they were before.
        """
        cells = self._rows(self.source.cells(range(self.source.width), ()))
        columns = {}
        for j in cells:
            codes, written = factorize(cells[j])
            if cells[j].dtype.kind == "f":
                written = [cell.removesuffix(".0") for cell in written]
            written = restored_ids(written, self.source.path) if ids else written
            if any(written) or (ids and j < 3):  # a pedigree may have no sires
                columns[j] = np.array([*written, ""], object)[codes]
        frame = pd.DataFrame(columns, cells.index, dtype=object)
        return frame.set_axis([self._names[j] for j in columns], axis=1)

    def fields(self, names: tuple[str, ...], columns: list[str] | None = None) -> pd.DataFrame:
        """These `columns`, or else all, as text under `names`. No cell may be empty."""
        cells = self.text()
        if columns:
            cells = cells.loc[:, ~cells.columns.duplicated()].reindex(
                columns=columns, fill_value=""
            )
        if cells.shape[1] > len(names):
            cells = cells.drop(columns=ROW_NAMES, errors="ignore")
        faulty = (cells.to_numpy() == "").any(axis=1) | (cells.shape[1] != len(names))
        if faulty.any():
            row = cells.iloc[faulty.argmax()]
            raise InputError(
                f"{self.source.unit.title()} {row.name} of {self.source.path} must have the fields "
                f"{listing(names)}, not {' '.join(row).strip()[:80]!r}."
            )
        return cells.set_axis(list(names), axis=1).reset_index(drop=True)

    def position(self, name: str) -> int:
        if name not in self.names:
            raise InputError(
                f"{self.source.path} has no column {name!r}. {suggestion(name, self.names)}"
            )
        if self.names.count(name) > 1:
            raise InputError(
                f"{self.source.path} has more than one column {name!r}. Rename the others."
            )
        return self._names.index(name)

    def _rows(self, cells: pd.DataFrame) -> pd.DataFrame:
        """Without the empty ones, and the header again where files were joined."""
        empty = _matching(cells, dict.fromkeys(cells, MISSING | DASHES))
        header = {j: (name, f"#{name}") for j, name in enumerate(self.source.names or ()) if name}
        dropped = np.union1d(empty, _matching(cells, header) if header else empty)
        if len(dropped) == len(cells):
            raise InputError(f"{self.source.path} has no rows with values.")
        return cells.iloc[np.delete(np.arange(len(cells)), dropped)] if len(dropped) else cells


def split_sheet(path: str) -> tuple[str, str | None]:
    """birds.xlsx#nests is a sheet of birds.xlsx, unless a file has that name."""
    match = re.fullmatch(r"(.+?\.(?:xls[xmb]?|ods))#(.+)", path, re.I)
    return (match[1], match[2]) if match and not os.path.exists(path) else (path, None)


def _source(content: bytes, path: str, options: Options) -> Source:
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        from fastlmm_test.files.workbook import Sheet

        return Sheet(content, path, options)
    if options.sheet is not None:
        raise InputError(f"{path} is not a workbook, so it has no sheet {options.sheet!r}.")
    if content.startswith(b"PAR1") and b"\0" in content:
        return Parquet(content, path)
    return Delimited(as_utf8(content, path, options.encoding), path, options)


def _names(source: Source, options: Options) -> list[str]:
    """One for each column: V1, V2, ... without a header, and "" where the header has none."""
    count, given = max(source.n_filled, min(options.width or 0, source.width)), options.names
    if given is not None and options.width is None and not count <= len(given) <= source.width:
        raise InputError(f"{source.path} has {count} columns, but {len(given)} names are given.")
    names = list(given or source.names or (f"V{j + 1}" for j in range(count)))[: source.width]
    return names + [""] * (source.width - len(names))


def _matching(cells: pd.DataFrame, wanted: Mapping[int, Any]) -> Any:
    """The rows in which each of these columns has one of its wanted cells. Numbers go first, as
    they rule out the most rows soonest."""
    rows = np.arange(len(cells))
    for j in sorted(wanted, key=lambda j: cells[j].dtype.kind not in "iuf"):
        column = cells[j] if len(rows) == len(cells) else cells[j].iloc[rows]
        if column.dtype.kind == "O":
            codes, written = factorize(column)
            rows = rows[np.array([cell in wanted[j] for cell in [*written, ""]])[codes]]
        else:
            rows = rows[column.isna().to_numpy() & ("" in wanted[j])]
        if not len(rows):
            break
    return rows
