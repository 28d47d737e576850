"""A symmetric matrix in a file: GCTA's, a square table, or a list of pairs."""

import re
from os import PathLike, fspath
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from fastlmm_test.design.known.gcta import read_grm, read_ids
from fastlmm_test.errors import InputError
from fastlmm_test.files.cells import Role
from fastlmm_test.files.options import Options
from fastlmm_test.files.spelling import is_word
from fastlmm_test.files.table import TableFile


def _is_gcta(path: str) -> bool:
    if re.search(r"\.grm\.(bin|sp|id)$", path):
        return True
    return not Path(path).is_file() and Path(f"{path.removesuffix('.grm')}.grm.id").exists()


def read_matrix(source: str | PathLike[str], ids: Any, family_ids: bool = False) -> tuple[Any, Any]:
    """The matrix and its ids, which are in the file, in PATH.id as PLINK writes them, or given."""
    path = fspath(source)
    if _is_gcta(path):
        matrix, own = read_grm(path, family_ids)
        return matrix, own if ids is None else ids
    beside = f"{path.removesuffix('.gz')}.id"
    if ids is None and Path(beside).exists():
        ids = read_ids(beside, family_ids)
    file = TableFile(path, Options(is_header=lambda row, others: is_word([*filter(None, row)][-1])))
    if ids is not None:
        return file.read(dict.fromkeys(file.names, Role.VALUE)), ids
    if file.source.width == 3 and len(file.text()) > 4:  # too many rows for a square
        return _pairs(file)
    return _square(TableFile(path, Options(is_header=lambda row, others: True)))


def _square(file: TableFile) -> tuple[Any, list[str]]:
    """With the ids above the columns, and perhaps before the rows too."""
    path = file.source.path
    refusal = InputError(
        f"{path} must be a square matrix with its ids above the columns, or have three columns: "
        f"two ids and a value. The ids of a bare matrix go in {path.removesuffix('.gz')}.id, one "
        "to a line."
    )
    if len(set(file.names)) < max(len(file.names), 2):
        raise refusal
    first, *names = file.names
    table = file.read({first: Role.TEXT} | dict.fromkeys(names, Role.VALUE))
    if len(table) == len(file.names):
        return file.read(dict.fromkeys(file.names, Role.VALUE)), file.names
    ids = list(map(str, table.pop(first)))
    # R's read.csv puts X before a name that starts with a digit, and dots for other signs.
    if names == [re.sub(r"^(?=[\d_])", "X", re.sub(r"[^\w.]", ".", one)) for one in ids]:
        return table, ids
    if sorted(names) != sorted(ids):
        raise refusal
    return table[ids], ids


def _pairs(file: TableFile) -> tuple[Any, pd.Index]:
    """Two ids and their entry in each row. An absent pair is zero."""
    table = file.read(dict(zip(file.names, (Role.TEXT, Role.TEXT, Role.VALUE), strict=False)))
    if table.shape[1] != 3 or table.isna().any(axis=None) or table.dtypes.iloc[2].kind not in "if":
        raise InputError(f"Each row of {file.source.path} must have two ids and a number.")
    if table.iloc[:, :2].duplicated().any():
        raise InputError(f"{file.source.path} gives an entry twice.")
    places, ids = pd.factorize(table.iloc[:, :2].to_numpy(object).ravel())
    rows, columns = places.reshape(-1, 2).T
    # A list keeps no order of ids, so one triangle cannot be told by its shape.
    lone = ~np.isin(rows * len(ids) + columns, columns * len(ids) + rows)
    values = table.iloc[:, 2].to_numpy(float)
    entries = np.r_[values, values[lone]], (np.r_[rows, columns[lone]], np.r_[columns, rows[lone]])
    matrix = sparse.csr_array(entries, (len(ids), len(ids)))
    if not matrix.diagonal().all():
        raise InputError(
            f"{file.source.path} must also pair each id with itself, but lacks "
            f"{ids[(matrix.diagonal() == 0).argmax()]!r}."
        )
    return matrix, pd.Index(ids)
