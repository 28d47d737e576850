"""The part of a model that depends on neither the response nor the variances."""

from collections.abc import Iterable
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from scipy import sparse

from fastlmm_test import memory
from fastlmm_test._types import Bools, Effects, Floats, Ints
from fastlmm_test.design.arrays import Arrays, Block, TermLabel, joined
from fastlmm_test.errors import InputError
from fastlmm_test.linalg import blocks
from fastlmm_test.linalg.columns import orthonormal_basis
from fastlmm_test.linalg.dense_gram import DenseGram
from fastlmm_test.linalg.gram import Gram, ones_like
from fastlmm_test.linalg.pattern import Pattern, scatter
from fastlmm_test.linalg.prior import Prior
from fastlmm_test.linalg.system import System


@dataclass(frozen=True)
class Term:
    """A random term's columns in Z. Its effects b are `basis` times the engine's."""

    label: TermLabel
    span: slice
    part: slice  # of the flat vector of all the covariances
    packed: slice  # of the same with each of them packed
    basis: Floats
    mean_squares: Floats  # of the effects over the rows, in the engine's basis
    known: Block | None  # the term's block, if its levels are not independent

    @property
    def prior(self) -> Prior | None:
        return self.known.prior if self.known else None

    @property
    def unit(self) -> float:
        """The Psi that gives an effect a variance of about 1."""
        return float(np.exp(self.prior.logdet / self.n_levels)) if self.prior else 1.0

    @cached_property
    def rows(self) -> tuple[int, int, Effects]:
        """As the block kernels take them."""
        return self.span.start, self.span.stop, tuple(range(self.width))

    @property
    def width(self) -> int:
        return len(self.basis)

    @property
    def size(self) -> int:
        return self.span.stop - self.span.start

    @property
    def n_levels(self) -> int:
        return self.size // self.width

    def by_level(self, rows: Floats) -> Floats:
        """A view of this term's rows of an array: (levels, width, ...)."""
        return rows[self.span].reshape(self.n_levels, self.width, *rows.shape[1:])


class Structure:
    """X and Z in well-conditioned bases, and the analysis of Z'Z.

    X is replaced by an orthonormal basis of its columns, and each term's effects by uncorrelated
    ones of unit mean square. The model is the same, but neither the units nor the origin of a
    covariate reach the cross-products or the optimiser.
    """

    def __init__(self, arrays: Arrays) -> None:
        memory.keep_freed_pages()
        self.kept, self.fixed_basis = orthonormal_basis(arrays.fixed, arrays.weights)
        aliased = len(self.kept) < arrays.fixed.shape[1]
        fixed = arrays.fixed[:, self.kept] if aliased else arrays.fixed
        self.x = (self.fixed_basis.T @ fixed.T).T  # by columns, as there are few of them
        self.n, self.p = self.x.shape
        self.mean_weight = float(arrays.weights.sum()) / self.n
        if self.n <= self.p:
            raise InputError(
                f"{self.n} rows are too few for {self.p} fixed effects and a residual variance. "
                "Use fewer fixed effects, or more rows."
            )

        given = arrays.blocks
        links = arrays.correlation.links if arrays.correlation else None
        _check_memory(arrays)
        # The largest term comes first in Z, and is eliminated first if it is block diagonal. A
        # smaller one would join too many columns of the others.
        sizes = [block.n_columns for block in given]
        order = sorted(range(len(given)), key=lambda k: -sizes[k])
        starts = [0, *accumulate(sizes[k] for k in order)]
        spans = {k: slice(starts[i], starts[i + 1]) for i, k in enumerate(order)}
        widths = [block.width for block in given]
        parts, packed = _slices(w * w for w in widths), _slices(w * (w + 1) // 2 for w in widths)
        self.terms = tuple(
            _term(block, label, (spans[k], parts[k], packed[k]), arrays.weights)
            for k, (block, label) in enumerate(zip(given, arrays.labels, strict=True))
        )
        self.n_flat: int = parts[-1].stop if given else 0
        self.n_packed: int = packed[-1].stop if given else 0
        self.z = _engine_matrix(
            [given[k] for k in order], [self.terms[k].basis for k in order], self.n
        )
        self.widths = np.array(widths, np.int64)

        self._priors = [term for term in self.terms if term.prior]
        self.gram: Gram | DenseGram
        if sparse.issparse(self.z):
            leads = order and given[order[0]].is_diagonal(links)
            lead, width = (starts[1], widths[order[0]]) if leads else (0, 1)
            levels = [np.arange(spans[k].start, spans[k].stop, widths[k]) for k in order]
            cliques = [ones_like(links) @ ones_like(self.z)] if links is not None else []
            cliques += [_edges(term, starts[-1]) for term in self._priors]
            block_starts = np.concatenate([*levels, starts[-1:]])
            self.gram = Gram(self.z, block_starts, cliques, lead if links is None else 0)
        else:
            alone = len(given) == 1 and not arrays.reweighted
            diagonal = bool(alone and given[0].mixing and given[0].mixing.orthogonal)
            self.gram, lead, width = DenseGram(self.z, diagonal=diagonal), starts[-1] * diagonal, 1
        self.system = System(self.gram.pattern, self.gram.mirror, lead, width)

    @cached_property
    def z_transposed(self) -> Any:
        return self.z.T

    @cached_property
    def precision(self) -> sparse.csr_array:
        """Q, the precision of u: the identity, but for the levels of a term with a prior."""
        parts = [
            sparse.kron(term.prior.precision, sparse.eye_array(term.width), format="csr")
            if term.prior
            else sparse.eye_array(term.size)
            for term in sorted(self.terms, key=lambda term: term.span.start)
        ]
        return sparse.csr_array(sparse.block_diag(parts))

    @cached_property
    def smooth_columns(self) -> Bools:
        """Those of Z that belong to the mean."""
        smooth = np.zeros(self.z.shape[1], bool)
        for term in self.terms:
            smooth[term.span] = term.label.smooth
        return smooth

    @cached_property
    def logdet_precision(self) -> float:
        return sum(term.width * term.prior.logdet for term in self.terms if term.prior)

    def precision_times(self, u: Floats) -> Floats:
        return self.precision @ u if self._priors else u

    def plus_precision(self, values: Floats) -> Floats:
        """For a matrix on the system's pattern."""
        return values + self._precision_values

    @cached_property
    def _precision_values(self) -> Floats:
        if self._priors:
            return scatter(*self.system.pattern, *Pattern.of(self.precision), self.precision.data)
        values = np.zeros(self.system.pattern.nnz)
        values[self.system.diagonal] = 1.0
        return values

    @cached_property
    def logdet_basis(self) -> float:
        return float(np.log(np.abs(self.fixed_basis.diagonal())).sum())

    def with_fixed(self, columns: Ints) -> tuple["Structure", Floats]:
        """The structure with only these of the kept columns, and the Q for which its x is x Q."""
        rotation, triangle = np.linalg.qr(np.linalg.inv(self.fixed_basis)[:, columns])
        other = copy(self)
        other.kept, other.fixed_basis = self.kept[columns], np.linalg.inv(triangle)
        vars(other).pop("logdet_basis", None)
        other.x, other.p = self.x @ rotation, len(columns)
        return other, rotation

    def split(self, parameters: Floats) -> list[Floats]:
        """Each term's matrix, from the start of a flat vector."""
        return [parameters[term.part].reshape(term.basis.shape) for term in self.terms]

    def scale_rows(self, roots: list[Floats], matrix: Floats) -> Floats:
        """L' times a dense matrix."""
        matrix, out = np.ascontiguousarray(matrix), np.empty(matrix.shape)
        for term, root in zip(self.terms, roots, strict=False):
            blocks.scale_rows(*term.rows, root, matrix, out)
        return out

    def congruence(self, roots: list[Floats], values: Floats) -> Floats:
        """L'GL, for a G on the system's pattern."""
        indptr, mirror = self.system.pattern.indptr, self.system.mirror
        for _ in range(2):
            given, values = values, np.empty(len(values))
            for term, root in zip(self.terms, roots, strict=False):
                blocks.scale_transpose(*term.rows, root, indptr, mirror, given, values)
        return values


def _check_memory(arrays: Arrays) -> None:
    """For Z, Z'Z and its like, a column of each for every parameter, and their information."""
    n, p = arrays.fixed.shape
    columns = sum(block.n_columns for block in arrays.blocks)
    entries = sum(block.n_columns * block.width for block in arrays.blocks)
    parameters = sum(block.width * (block.width + 1) // 2 for block in arrays.blocks)
    needed = 60.0 * entries + 40.0 * columns * (parameters + p) + 150.0 * parameters**2
    if any(block.mixing and not sparse.issparse(block.mixing.root) for block in arrays.blocks):
        alone = len(arrays.blocks) == 1 and not arrays.reweighted
        needed += 24.0 * n * columns + (not alone) * 70.0 * columns**2
    if needed > memory.TRIFLE:
        what = (
            f"A model with {columns:,} random effects, {p:,} fixed ones and {parameters:,} "
            "covariance parameters"
        )
        remedy = (
            "Look for an id or a factor with many levels among the fixed effects, or to the left "
            "of a bar. A dense kinship can be made sparse."
        )
        memory.require(needed, what, remedy)


def _slices(lengths: Iterable[int]) -> list[slice]:
    return [slice(*pair) for pair in pairwise([0, *accumulate(lengths)])]


def _term(
    block: Block, label: TermLabel, places: tuple[slice, slice, slice], weights: Floats
) -> Term:
    by_entry = weights if block.one_each else np.repeat(weights, np.diff(block.indptr))
    if block.mixing:
        by_entry = by_entry * block.mixing.diagonal[block.levels]
    kept, basis = orthonormal_basis(block.effects, by_entry)
    if len(kept) < block.width:
        effect = next(name for j, name in enumerate(label.effects) if j not in kept)
        raise InputError(
            f"In the random term {label.name}, the effect {effect!r} is zero in every row or "
            "repeats the effects before it. Remove it."
        )
    basis = basis * np.sqrt(len(weights))
    squares = basis.T @ (block.effects.T @ block.effects) @ basis / len(weights)
    return Term(label, *places, basis, squares, block if block.is_known else None)


def _edges(term: Term, size: int) -> sparse.csr_array:
    """A row for each pair of levels that the term's prior joins, over the columns of both."""
    assert term.prior
    pairs = np.column_stack(sparse.triu(term.prior.precision, 1).coords)
    columns = term.span.start + pairs[:, :, None] * term.width + np.arange(term.width)
    indptr = np.arange(len(pairs) + 1, dtype=columns.dtype) * 2 * term.width
    return sparse.csr_array((np.ones(columns.size), columns.ravel(), indptr), (len(pairs), size))


def _engine_matrix(given: list[Block], bases: list[Floats], rows: int) -> Any:
    if given and not any(block.mixing for block in given):
        return joined(given, bases)
    return side_by_side(list(map(Block.mixed, given, bases)), rows)


def side_by_side(matrices: list[Any], rows: int) -> Any:
    """Dense if any of them is."""
    if len(matrices) < 2:
        return matrices[0] if matrices else sparse.csr_array((rows, 0))
    if all(map(sparse.issparse, matrices)):
        return sparse.hstack(matrices, format="csr")
    return np.hstack([part.toarray() if sparse.issparse(part) else part for part in matrices])
