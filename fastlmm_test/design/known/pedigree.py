"""The additive relationship matrix A of a pedigree, through its sparse inverse.

An animal's effect is half the sum of its parents' plus an independent part, of variance
d = 1 - sum (1 + F_parent) / 4 over the known parents, where F is the inbreeding coefficient. With
T the matrix that takes those halves off, A^-1 = T' diag(1 / d) T (Henderson 1976; Quaas 1976).
"""

from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from fastlmm_test._jit import kernel
from fastlmm_test._types import Floats, Ints
from fastlmm_test.design.ids import as_ids, unique_ids
from fastlmm_test.design.known.base import KnownInverse
from fastlmm_test.design.known.pedigree_file import (
    UNKNOWN,
    family_column,
    pedigree_columns,
    read_pedigree,
)
from fastlmm_test.design.table import Table
from fastlmm_test.errors import InputError, listing
from fastlmm_test.linalg.prior import Prior


class Pedigree(KnownInverse):
    """A table, or the path of one, with a row for each animal, in any order.

    `columns` names those of the animal, its sire and its dam; by default they are the first three.
    An unknown parent is missing, or one of 0, NA, ``.``, ``*``, ``-``, ``?``, -1 and -9, unless
    an animal has that id. A parent without a row is a founder.

    A file needs no header, and may be PLINK's .fam. With `family_ids` the ids are
    "family:individual", which is what the term ``(1 | FID:IID)`` looks for.
    """

    def __init__(
        self, table: Any, columns: tuple[str, str, str] | None = None, *, family_ids: bool = False
    ) -> None:
        table = read_pedigree(table) if isinstance(table, str | PathLike) else table
        table = Table(table.rename(columns=str) if isinstance(table, pd.DataFrame) else table)
        names = pedigree_columns(table.names) if columns is None else list(columns)
        if len(names) != 3 or not len(table):
            raise InputError("A pedigree needs rows, and three columns: animal, sire and dam.")
        listed = as_ids(table[names[0]], names[0])
        written = as_ids(
            np.concatenate([as_ids(table[name], name) for name in names[1:]]), "parents"
        )
        if family_ids:
            listed, written = _in_families(table, listed, written)
        elif not listed.is_unique and family_column(table.names):
            raise InputError(
                f"The pedigree repeats the ids {listing(listed[listed.duplicated()].unique())}. If "
                "they are in different families, group by (1 | FID:IID), with family_ids=True."
            )
        listed = unique_ids(listed.where(listed != ""), "pedigree's animals")
        unlisted = written[listed.get_indexer(written) < 0].dropna().unique()
        founders = [parent for parent in unlisted if parent not in UNKNOWN]
        self._ids = pd.Index([*listed, *founders], dtype=object)
        parents = np.full((len(self._ids), 2), -1)
        parents[: len(listed)] = self._ids.get_indexer(written).reshape(2, -1).T

        depths = _generations(parents)
        if (depths < 0).any():
            raise InputError(_cycle(self._ids, parents, depths))
        order = np.lexsort((parents[:, 1], parents[:, 0], depths))
        self._inbreeding, variances = _inbreeding(parents, depths, order)
        self._prior = _prior(parents, variances, order[::-1].copy())

    @property
    def inbreeding(self) -> pd.Series:
        return pd.Series(self._inbreeding, self.ids.rename("id"), name="inbreeding", copy=True)

    @property
    def inverse(self) -> sparse.csr_array:
        """A^-1, in the order of `ids`."""
        return self._prior.precision.copy()


def _in_families(table: Table, listed: pd.Index, written: pd.Index) -> tuple[pd.Index, pd.Index]:
    """The animals and their parents, each as family:individual."""
    if (name := family_column(table.names)) is None:
        raise InputError("The pedigree has no family ids, which belong in a column named FID.")
    families = as_ids(table[name], name) + ":"
    return families + listed, (families.append(families) + written).where(~written.isin(UNKNOWN))


def _prior(parents: Ints, variances: Floats, order: Ints) -> Prior:
    """With the young first, T' is a lower triangle."""
    if variances.min() < 1e-12:
        raise InputError("The pedigree is so inbred that some animals are clones. Merge them.")
    n, (young, side) = len(parents), np.nonzero(parents >= 0)
    halves = sparse.csc_array((np.full(len(young), 0.5), (parents[young, side], young)), (n, n))
    root = (sparse.eye_array(n, format="csc") - halves) * variances**-0.5
    ordered = sparse.csc_array(sparse.csr_array(root)[order][:, order])
    ordered.sort_indices()
    return Prior(sparse.csr_array(root @ root.T), ordered, order)


def _cycle(ids: pd.Index, parents: Ints, depths: Ints) -> str:
    """Every animal without a depth has a parent without one, so walking up ends in a cycle."""
    animal, path = int(depths.argmin()), dict[int, int]()
    while animal not in path:
        path[animal] = len(path)
        animal = next(int(p) for p in parents[animal] if p >= 0 and depths[p] < 0)
    loop = ids[list(path)[path[animal] :]]
    through = f", through {listing(loop[1:])}" * (len(loop) > 1)
    return f"In the pedigree, {loop[0]!r} is its own ancestor{through}. Correct its parents."


@kernel
def _generations(parents: Ints) -> Ints:
    """0 for a founder and else one more than the later parent's; -1 in or below a cycle."""
    n = len(parents)
    first, following, waiting = np.full(n, -1), np.empty(2 * n, np.int64), np.zeros(n, np.int64)
    depths, queue, count = np.full(n, -1), np.empty(n, np.int64), 0
    for i in range(n):
        for side in range(2):
            if parents[i, side] >= 0:
                following[2 * i + side], first[parents[i, side]] = (
                    first[parents[i, side]],
                    2 * i + side,
                )
                waiting[i] += 1
        if not waiting[i]:
            depths[i], queue[count], count = 0, i, count + 1
    done = 0
    while done < count:
        link = first[queue[done]]
        while link >= 0:
            waiting[link // 2] -= 1
            if not waiting[link // 2]:
                depths[link // 2], queue[count], count = (
                    depths[queue[done]] + 1,
                    link // 2,
                    count + 1,
                )
            link = following[link]
        done += 1
    return depths


@kernel
def _inbreeding(parents: Ints, depths: Ints, order: Ints) -> tuple[Floats, Floats]:
    """F and d. F is half the parents' relationship, which is a sum over their ancestors.

    Each adds its d times the shares that the two parents have of it (Meuwissen and Luo 1992). The
    ancestors wait in a list for each generation, so that a share is whole when it is passed on.
    """
    n = len(parents)
    inbreeding, variances, shares = np.zeros(n), np.ones(n), np.zeros((n, 2))
    first, following, last = np.full(n, -1), np.full(n, -2), -1
    for i in order:
        sire, dam = parents[i, 0], parents[i, 1]
        for parent in (sire, dam):
            if parent >= 0:
                variances[i] -= (1 + inbreeding[parent]) / 4
        if sire < 0 or dam < 0:
            continue
        if last >= 0 and sire == parents[last, 0] and dam == parents[last, 1]:
            inbreeding[i] = inbreeding[last]
            continue
        last, shares[sire, 0], shares[dam, 1] = i, 1.0, 1.0
        for parent in (sire, dam):
            if following[parent] == -2:
                following[parent], first[depths[parent]] = first[depths[parent]], parent
        for depth in range(depths[i] - 1, -1, -1):
            while first[depth] >= 0:
                j = first[depth]
                first[depth], following[j] = following[j], -2
                inbreeding[i] += shares[j, 0] * shares[j, 1] * variances[j] / 2
                for side in range(2):
                    parent = parents[j, side]
                    if parent >= 0:
                        if following[parent] == -2:
                            following[parent], first[depths[parent]] = first[depths[parent]], parent
                        shares[parent, 0] += shares[j, 0] / 2
                        shares[parent, 1] += shares[j, 1] / 2
                shares[j, 0] = shares[j, 1] = 0.0
    return inbreeding, variances
