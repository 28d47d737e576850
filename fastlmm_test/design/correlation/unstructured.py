"""A correlation of its own for each pair of times."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from numpy.linalg import LinAlgError
from scipy import sparse

from fastlmm_test._types import Floats, Ints
from fastlmm_test.design.correlation.base import Correlation, Group, Layout, Residuals
from fastlmm_test.design.grouping import Grouping
from fastlmm_test.errors import InputError
from fastlmm_test.linalg.precision import FixedPattern, Groups, RowMatrix

MOST_TIMES = 30


@dataclass(frozen=True)
class Unstructured(Correlation):
    """Any correlation matrix over the distinct values of `time`, with one variance for all.

    A group may lack some of the times. This is nlme's corSymm.
    """

    time: str
    group: Group

    def _layout(self, columns: Mapping[str, pd.Series], groups: Ints, scale: Floats) -> Layout:
        if self.time is None:
            raise InputError("Unstructured needs the column that says which time each row is.")
        grouping, times = Grouping.learn({self.time: columns[self.time]})
        count, order = len(grouping.levels), self._in_order(columns, groups, times)
        if count > min(MOST_TIMES, groups.max() + 1):
            raise InputError(
                f"{self} has {count} distinct times in {groups.max() + 1} groups. It takes no more "
                f"times than groups, and at most {MOST_TIMES}. Use Exponential."
            )
        return Pairwise(self, list(grouping.levels), order, groups, times, scale)


class Pairwise(Layout):
    """The parameters are the correlations of those pairs of times that some group has."""

    def __init__(
        self,
        written: Correlation,
        labels: list,
        order: Ints,
        groups: Ints,
        times: Ints,
        scale: Floats,
    ) -> None:
        self.written, self.links, self._order = written, Groups(groups, scale).gather, len(labels)
        sizes = np.bincount(groups)[groups[order]]
        # Groups of one size are inverted together.
        stacks = [order[sizes == size].reshape(-1, size) for size in np.unique(sizes)]
        self._times = [times[stack] for stack in stacks]
        rows = np.concatenate([np.repeat(s, s.shape[1], axis=1) for s in stacks], axis=None)
        columns = np.concatenate([np.tile(s, s.shape[1]) for s in stacks], axis=None)
        self._matrix = FixedPattern(rows, columns, len(order))
        self._row_scale, self._column_scale = scale[rows], scale[columns]
        self._entries = rows, columns
        pairs = times[rows] * len(labels) + times[columns]
        self._upper = times[rows] < times[columns]
        distinct, self._pair_of = np.unique(pairs[self._upper], return_inverse=True)
        self._pairs = np.divmod(distinct, len(labels))
        self.n_parameters = len(distinct)
        self._names = [f"{labels[a]}, {labels[b]}" for a, b in zip(*self._pairs, strict=True)]

    def holds(self, other: Layout) -> bool:
        return self.written.groups_by(other.written.group_columns)

    def absorbs(self, group: str, effects: tuple[str, ...]) -> bool:
        return effects == ("Intercept",) and self.written.groups_by(group.split(":"))

    def start(self, residuals: Floats) -> Floats:
        rows, columns = (index[self._upper] for index in self._entries)
        common = np.clip(np.mean(residuals[rows] * residuals[columns]), 0, 0.9)
        return np.full(self.n_parameters, common)

    def at(self, parameters: Floats) -> Residuals:
        whole = np.eye(self._order)
        whole[self._pairs] = whole[self._pairs[::-1]] = parameters
        blocks = [whole[t[:, :, None], t[:, None, :]] for t in self._times]
        roots, inverses = list(map(np.linalg.cholesky, blocks)), list(map(np.linalg.inv, blocks))
        inverse, scale = np.concatenate(inverses, axis=None), self._row_scale * self._column_scale
        if inverse.max() > 1e5:
            raise LinAlgError("the correlation matrix is all but singular")

        # The columns of each block's inverse by time, and zero for a time that the group lacks.
        slots = [t[:, :, None] == np.arange(len(whole)) for t in self._times]
        columns = [block @ slot for block, slot in zip(inverses, slots, strict=True)]
        changes = []
        for a, b in zip(*self._pairs, strict=True):
            halves = [c[:, :, None, a] * c[:, None, :, b] for c in columns]
            change = np.concatenate([half + half.mT for half in halves], axis=None)
            changes.append(RowMatrix(self._matrix(-scale * change)))
        root = self._matrix(np.concatenate(roots, axis=None) / self._row_scale)
        return Residuals(
            estimates=dict(zip(self._names, parameters, strict=True)),
            precision=RowMatrix(self._matrix(scale * inverse)),
            logdet=2 * float(sum(np.log(r.diagonal(axis1=1, axis2=2)).sum() for r in roots)),
            changes=changes,
            logdet_changes=2 * np.bincount(self._pair_of, inverse[self._upper]),
            root=partial(_times, root),
        )


def _times(matrix: sparse.csr_array, vector: Floats, transposed: bool) -> Floats:
    return vector @ matrix if transposed else matrix @ vector
