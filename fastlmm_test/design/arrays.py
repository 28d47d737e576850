"""A model as checked arrays: what the design layer hands to the engine."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse

from fastlmm_test._jit import in_place
from fastlmm_test._types import Bools, Effects, Floats, Ints
from fastlmm_test.design.correlation import Layout
from fastlmm_test.errors import InputError
from fastlmm_test.linalg.prior import Prior


@dataclass(frozen=True)
class Mixing:
    """A known covariance K = F F' of the levels. The engine's effects are those of F's columns."""

    root: Any  # F, sparse or dense
    related: Any  # K between all the known ids and the levels
    seen: Ints  # where the levels stand among the known ids
    variances: Floats  # of all the known ids
    orthogonal: bool  # whether a dense F makes Z_k'WZ_k diagonal, for the prior weights

    @property
    def diagonal(self) -> Floats:
        """Of K."""
        return self.variances[self.seen]

    @cached_property
    def loadings(self) -> tuple[Any, Floats]:
        """F with a row for every known id, and the variance that it leaves to those without rows.

        Such an id's row a solves F a = k, for its covariances k with the levels.
        """
        related = np.flatnonzero(abs(self.related).sum(axis=1))
        others, root = np.setdiff1d(related, self.seen), self.root
        if len(others):
            gram, right = root.T @ root, (self.related[others] @ root).T
            if sparse.issparse(root):
                from scipy.sparse.linalg import spsolve

                solved = spsolve(gram.tocsc(), right.tocsc()).reshape(right.shape)
                root = sparse.vstack([root, sparse.csr_array(solved.T)], format="csr")
            else:
                root = np.vstack([root, linalg.cho_solve(linalg.cho_factor(gram), right).T])
        places = np.concatenate([self.seen, others]), np.arange(root.shape[0])
        shape = len(self.variances), root.shape[0]
        root = sparse.csr_array((np.ones(shape[1]), places), shape) @ root
        rest = np.maximum(self.variances - (root * root).sum(axis=1), 0.0)
        rest[self.seen] = 0.0
        return root, rest


@dataclass(frozen=True)
class Block:
    """The matrix Z_k of one random term, with `width` correlated effects for each level.

    Row i has the entries `indptr[i]:indptr[i + 1]`. Each names a level and gives the values of
    all its effects. A term of a formula has one entry in each row.
    """

    indptr: Ints
    levels: Ints
    effects: Floats  # (entries, width)
    n_levels: int
    prior: Prior | None = None  # the levels' precision, if they are not independent
    mixing: Mixing | None = None  # or else their covariance
    one_each: bool = False  # whether each row is known to have one entry

    @classmethod
    def grouped(cls, levels: Ints, effects: Floats, n_levels: int, **known: Any) -> "Block":
        return cls(np.arange(len(levels) + 1), levels, effects, n_levels, one_each=True, **known)

    @classmethod
    def dense(cls, columns: Floats) -> "Block":
        """Columns that share one variance."""
        n, count = columns.shape
        return cls(
            count * np.arange(n + 1), np.tile(np.arange(count), n), columns.reshape(-1, 1), count
        )

    @property
    def width(self) -> int:
        return self.effects.shape[1]

    @property
    def is_known(self) -> bool:
        return bool(self.prior or self.mixing)

    @property
    def n_columns(self) -> int:
        """In the engine."""
        return self.width * (self.mixing.root.shape[1] if self.mixing else self.n_levels)

    def mixed(self, basis: Floats) -> Any:
        """`matrix`, times F x I if the levels have a known covariance. Dense if F is."""
        if self.mixing is None:
            return self.matrix(basis)
        rows, effects = self.mixing.root[self.levels], self.effects @ basis
        if not sparse.issparse(rows):
            return (rows[:, :, None] * effects[:, None, :]).reshape(len(rows), -1)
        entries = rows.data[:, None] * np.repeat(effects, np.diff(rows.indptr), axis=0)
        return Block(rows.indptr, rows.indices, entries, rows.shape[1]).matrix(np.eye(self.width))

    def is_diagonal(self, links: sparse.csr_array | None) -> bool:
        """Whether Z_k'WZ_k is block diagonal: no row has two levels, nor have any linked rows."""
        if self.is_known or not (self.one_each or np.diff(self.indptr).max() <= 1):
            return False
        if links is None:
            return True
        entries = np.ones(len(self.levels)), self.levels, self.indptr
        reached = links @ sparse.csr_array(entries, (links.shape[1], self.n_levels))
        return bool(np.diff(reached.indptr).max() <= 1)

    def matrix(self, basis: Floats) -> sparse.csr_array:
        """Z_k (I x basis), with the columns of a level adjacent and zeros kept."""
        return joined([self], [basis])


def joined(blocks: Sequence[Block], bases: Sequence[Floats]) -> sparse.csr_array:
    """Each block's `matrix`, side by side."""
    shape = len(blocks[0].indptr) - 1, sum(block.n_levels * block.width for block in blocks)
    count = sum(block.effects.size for block in blocks)
    index: Any = np.int32 if max(count, *shape) < 2**31 else np.int64
    if all(block.one_each for block in blocks):
        indptr = np.arange(shape[0] + 1, dtype=index)
        indptr *= sum(block.width for block in blocks)
    else:
        indptr = np.sum([block.indptr * block.width for block in blocks], axis=0).astype(index)
    columns, values, following = np.empty(count, index), np.empty(count), indptr[:-1].copy()
    first = 0
    for block, basis in zip(blocks, bases, strict=True):
        effects, basis = np.ascontiguousarray(block.effects.T), np.ascontiguousarray(basis)
        given = block.indptr.astype(np.int64, copy=False), block.levels.astype(np.int64, copy=False)
        _append(
            *given, effects, basis, tuple(range(block.width)), first, following, columns, values
        )
        first += block.n_levels * block.width
    return sparse.csr_array((values, columns, indptr), shape)


@in_place
def _append(
    indptr: Ints,
    levels: Ints,
    by_effect: Floats,
    basis: Floats,
    effects: Effects,
    first: int,
    following: Ints,
    columns: Ints,
    values: Floats,
) -> None:
    """Add a block, whose columns start at `first`, to each row at its `following` place."""
    width = len(effects)
    for row in range(len(following)):
        entry, place = indptr[row], np.int64(following[row])
        while entry < indptr[row + 1]:
            for a in range(width):
                total = 0.0
                for b in range(width):
                    total += by_effect[b, np.uint64(entry)] * basis[b, a]
                values[np.uint64(place + a)] = total
                columns[np.uint64(place + a)] = first + levels[np.uint64(entry)] * width + a
            entry, place = entry + 1, place + width
        following[row] = place


@dataclass(frozen=True)
class TermLabel:
    """What a random term and its parts are called."""

    name: str
    group: str
    effects: tuple[str, ...]
    smooth: bool = False  # if so it belongs to the mean, and is not drawn anew in a simulation


@dataclass(frozen=True)
class Rows:
    """Which of the data's rows are used, and why the others are not."""

    used: Bools
    missing: dict[str, int]  # values, by column
    weightless: int

    @classmethod
    def of(cls, complete: Bools, missing: dict[str, int], weights: Floats) -> "Rows":
        used = complete & (weights > 0)
        count = np.count_nonzero(used)
        rows = cls(used, missing, int(np.count_nonzero(complete) - count))
        if not count:
            reason = (
                f"all {len(used)} were dropped ({rows.reasons})" if len(used) else "it is empty"
            )
            raise InputError(f"The data have no rows to fit: {reason}.")
        return rows

    def without(self, weightless: Bools) -> "Rows":
        """Drop some more of the used rows, as being of zero weight."""
        weights = self.used.astype(float)
        weights[self.used] = ~weightless
        rows = Rows.of(self.used, self.missing, weights)
        return Rows(rows.used, self.missing, self.weightless + rows.weightless)

    @property
    def n_dropped(self) -> int:
        return len(self.used) - int(np.count_nonzero(self.used))

    @property
    def reasons(self) -> str:
        counts = [f"{count} missing in {name}" for name, count in self.missing.items()]
        return ", ".join(counts + [f"{self.weightless} of zero weight"] * bool(self.weightless))


@dataclass(frozen=True)
class Arrays:
    """The rows that are used: all finite, with positive weights."""

    rows: Rows
    response: Floats
    offset: Floats
    weights: Floats
    fixed: Floats
    blocks: tuple[Block, ...]
    response_name: str
    fixed_names: tuple[str, ...]
    labels: tuple[TermLabel, ...]
    trials: Floats | None = None  # of a binomial response of counts; the weights include them
    success: str | None = None  # the level that counts as 1, if the response is a factor
    correlation: Layout | None = None
    reweighted: bool = False  # whether the engine will use other weights than these
    notes: tuple[str, ...] = ()  # doubts about the data
