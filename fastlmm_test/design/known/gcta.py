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
from fastlmm_test.files import read_bytes, read_fields


def read_grm(path: str | PathLike[str], family_ids: bool) -> tuple[Any, list[str]]:
    """The lower triangle and the ids, from either file or from their prefix."""
    prefix = re.sub(r"\.grm(\.(bin|sp|id))?$", "", str(path))
    kinds = [kind for kind in ("bin", "sp") if str(path).endswith(f".grm.{kind}")]
    kinds = kinds or [kind for kind in ("bin", "sp") if Path(f"{prefix}.grm.{kind}").exists()]
    if len(kinds) != 1:
        raise InputError(f"Name {prefix}.grm.bin or .grm.sp: there are {len(kinds)} such files.")
    pairs = read_fields(f"{prefix}.grm.id", ("family", "individual"))
    ids = pairs["family"] + ":" + pairs["individual"] if family_ids else pairs["individual"]
    if not family_ids and not ids.is_unique:
        raise InputError(
            f"{prefix}.grm.id repeats the individual ids {listing(ids[ids.duplicated()].unique())}."
            " Pass family_ids=True, and group by both columns: (1 | FID:IID)."
        )
    return (_dense if kinds == ["bin"] else _sparse)(f"{prefix}.grm.{kinds[0]}", len(ids)), list(
        ids
    )


def _dense(path: str, n: int) -> Any:
    content = read_bytes(path)
    if len(content) != 2 * n * (n + 1):
        raise InputError(f"{path} has {len(content)} bytes, but {n} ids need {2 * n * (n + 1)}.")
    matrix = np.zeros((n, n))
    matrix[np.tri(n, dtype=bool)] = np.frombuffer(content, "<f4")
    return matrix


def _sparse(path: str, n: int) -> Any:
    entries = read_fields(path, ("row", "column", "value"))
    try:
        places = entries[["row", "column"]].to_numpy(object).astype(np.int64).T
        values = entries["value"].to_numpy(object).astype(float)
        matrix = sparse.csr_array((values, tuple(places)), (n, n))
    except ValueError as error:
        raise InputError(
            f"{path} must have two indices below {n} and a number: {error}."
        ) from error
    if matrix.nnz < len(values):
        raise InputError(f"{path} gives an entry twice.")
    return matrix
