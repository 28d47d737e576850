"""GCTA's relationship matrices.

PREFIX.grm.id has a family and an individual id on each line. PREFIX.grm.bin is the lower triangle
by rows, in 4-byte floats. PREFIX.grm.sp has a line for each entry: row, column and value, counting
from 0.
"""

import re
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from fastlmm_test.errors import InputError, listing
from fastlmm_test.files.cells import Role
from fastlmm_test.files.content import read_bytes
from fastlmm_test.files.options import Options
from fastlmm_test.files.table import TableFile


def read_grm(path: str | PathLike[str], family_ids: bool) -> tuple[Any, list[str]]:
    """The lower triangle and the ids, from either file or from their prefix."""
    prefix = re.sub(r"\.grm(\.(bin|sp|id))?$", "", str(path))
    kinds = [kind for kind in ("bin", "sp") if str(path).endswith(f".grm.{kind}")]
    kinds = kinds or [kind for kind in ("bin", "sp") if Path(f"{prefix}.grm.{kind}").exists()]
    if len(kinds) != 1:
        raise InputError(f"Name {prefix}.grm.bin or .grm.sp: there are {len(kinds)} such files.")
    ids, read = read_ids(f"{prefix}.grm.id", family_ids), _dense if kinds == ["bin"] else _sparse
    return read(f"{prefix}.grm.{kinds[0]}", len(ids)), ids


def read_ids(path: str, family_ids: bool) -> list[str]:
    """A family and an individual on each line, or as PLINK 2 allows, an individual alone."""
    file = TableFile(path, Options(is_header=lambda row, others: "IID" in map(str.upper, row)))
    table = file.text().drop(columns="SID", errors="ignore")
    if table.shape[1] not in ((2,) if family_ids else (1, 2)) or (table == "").any(axis=None):
        raise InputError(f"Each line of {path} must have a family and an individual id.")
    ids = table.iloc[:, 0] + ":" + table.iloc[:, 1] if family_ids else table.iloc[:, -1]
    if not family_ids and not ids.is_unique:
        raise InputError(
            f"{path} repeats the individual ids {listing(ids[ids.duplicated()].unique())}. "
            "Group by both columns, as (1 | FID:IID), with family_ids=True."
        )
    return list(ids)


def _dense(path: str, n: int) -> Any:
    content = read_bytes(path, unpack=False)  # a float may begin as gzip does
    if len(content) != 2 * n * (n + 1):
        raise InputError(f"{path} has {len(content)} bytes, but {n} ids need {2 * n * (n + 1)}.")
    matrix = np.zeros((n, n))
    matrix[np.tri(n, dtype=bool)] = np.frombuffer(content, "<f4")
    return matrix


def _sparse(path: str, n: int) -> Any:
    names = ("row", "column", "value")
    entries = TableFile(path, Options(names=names, width=3)).read(dict.fromkeys(names, Role.VALUE))
    try:
        places = entries[["row", "column"]].to_numpy().astype(np.int64, casting="safe").T
        values = entries["value"].to_numpy(float)
        matrix = sparse.csr_array((values, tuple(places)), (n, n))
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{path} must have two indices below {n} and a number: {error}."
        ) from error
    if matrix.nnz < len(values):
        raise InputError(f"{path} gives an entry twice.")
    return matrix
