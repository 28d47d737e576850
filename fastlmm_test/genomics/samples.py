"""Match a fit's rows to the genotypes' samples."""

from typing import Any

import numpy as np
import pandas as pd

from fastlmm_test._types import Ints
from fastlmm_test.design.ids import as_ids, match
from fastlmm_test.errors import InputError, listing
from fastlmm_test.genomics.genotypes import Genotypes
from fastlmm_test.model.state import Problem


def match_samples(problem: Problem, genotypes: Genotypes, sample_id: Any) -> tuple[Ints, Ints]:
    """The sample of each of the fit's rows, and of each of the genotypes' rows or else -1."""
    columns = _id_columns(problem, sample_id)
    known, wanted = genotypes._individuals, columns[-1]
    if len(columns) == 2:
        if genotypes._families is None:
            raise InputError("The genotypes have no family ids. Give one column as sample_id.")
        known, wanted = genotypes._families + " " + known, columns[0] + " " + wanted
    repeated = known.duplicated(keep=False)
    if len(unclear := wanted[wanted.isin(known[repeated])].unique()):
        pair = " Give sample_id as a pair of columns: family and individual."
        raise InputError(
            f"The genotypes have duplicates of the ids {listing(unclear)}."
            + pair * (len(columns) == 1 and genotypes._families is not None)
        )
    rows = np.flatnonzero(~repeated)[match(wanted, known[~repeated], "the genotypes")]
    used, samples = np.unique(rows, return_inverse=True)
    sample_of = np.full(len(known), -1, np.int32)
    sample_of[used] = np.arange(len(used))
    return samples, sample_of


def _id_columns(problem: Problem, sample_id: Any) -> list[pd.Index]:
    used, pair = problem.rows.used, isinstance(sample_id, tuple | list) and len(sample_id) == 2
    columns = []
    for source in sample_id if pair else [sample_id]:
        if isinstance(source, str) and problem.recipe is None:
            raise InputError(
                "A model that came as matrices has no columns. Give the ids themselves."
            )
        values = (
            problem.recipe.data[source] if problem.recipe and isinstance(source, str) else source
        )
        ids = as_ids(values, "sample_id")
        if len(ids) not in (len(used), used.sum()):
            raise InputError(f"sample_id has {len(ids)} ids, but the data have {len(used)} rows.")
        columns.append(ids[used] if len(ids) == len(used) else ids)
        if columns[-1].hasnans:
            row = np.flatnonzero(used)[columns[-1].isna().argmax()]
            raise InputError(f"Row {row} (counting from 0) has no sample id. Drop it, and refit.")
    return columns
