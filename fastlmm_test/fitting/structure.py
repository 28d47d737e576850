"""The part of a model that depends on neither the response nor the variances."""

from copy import copy
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fastlmm_test._types import Floats, Ints
from fastlmm_test.design.arrays import Arrays, Block, TermLabel
from fastlmm_test.errors import InputError
from fastlmm_test.linalg.columns import orthonormal_basis
from fastlmm_test.linalg.gram import Gram
from fastlmm_test.linalg.system import System


@dataclass(frozen=True)
class Term:
    """A random term's columns in Z. Its effects b are `basis` times the engine's."""

    label: TermLabel
    span: slice
    basis: Floats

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
        self.kept, self.fixed_basis = orthonormal_basis(arrays.fixed, arrays.weights)
        aliased = len(self.kept) < arrays.fixed.shape[1]
        self.x = (arrays.fixed[:, self.kept] if aliased else arrays.fixed) @ self.fixed_basis
        self.n, self.p = self.x.shape
        self.mean_weight = float(arrays.weights.mean())
        if self.n <= self.p:
            raise InputError(
                f"{self.n} rows are too few for {self.p} fixed effects and a residual variance. "
                "Use fewer fixed effects, or more rows."
            )

        blocks = arrays.blocks
        links = arrays.correlation.links if arrays.correlation else None
        # The largest block diagonal term comes first in Z, and is eliminated first.
        sizes = [block.is_diagonal(links) * block.n_levels * block.width for block in blocks]
        order = sorted(range(len(blocks)), key=lambda k: -sizes[k])
        starts = np.cumsum([0] + [blocks[k].n_levels * blocks[k].width for k in order]).tolist()
        spans = {k: slice(starts[i], starts[i + 1]) for i, k in enumerate(order)}
        self.terms = tuple(
            Term(label, spans[k], _effect_basis(block, label, arrays.weights))
            for k, (block, label) in enumerate(zip(blocks, arrays.labels, strict=True))
        )
        self.z = _side_by_side([blocks[k].matrix(self.terms[k].basis) for k in order], self.n)
        self.z_transposed = self.z.T
        self.widths = np.array([term.width for term in self.terms], np.int64)
        self.term_of_column = np.repeat(np.array(order, np.int32), np.diff(starts))

        levels = [np.arange(spans[k].start, spans[k].stop, blocks[k].width) for k in order]
        self.gram = Gram(self.z, np.concatenate([*levels, starts[-1:]]), links)
        lead, width = (starts[1], blocks[order[0]].width) if any(sizes) else (0, 1)
        self.system = System(self.gram.pattern, lead, width)

    @property
    def logdet_basis(self) -> float:
        return float(np.log(np.abs(self.fixed_basis.diagonal())).sum())

    def with_fixed(self, columns: Ints) -> tuple["Structure", Floats]:
        """The structure with only these of the kept columns, and the Q for which its x is x Q."""
        rotation, triangle = np.linalg.qr(np.linalg.inv(self.fixed_basis)[:, columns])
        other = copy(self)
        other.kept, other.fixed_basis = self.kept[columns], np.linalg.inv(triangle)
        other.x, other.p = self.x @ rotation, len(columns)
        return other, rotation

    def padded(self, matrices: list[Floats]) -> tuple[Ints, Ints, Floats]:
        """A matrix for each term, as the block kernels take them."""
        widest = self.widths.max(initial=0)
        stack = np.zeros((len(matrices), widest, widest))
        for k, matrix in enumerate(matrices):
            stack[k, : len(matrix), : len(matrix)] = matrix
        return self.term_of_column, self.widths, stack


def _effect_basis(block: Block, label: TermLabel, weights: Floats) -> Floats:
    kept, basis = orthonormal_basis(block.effects, np.repeat(weights, np.diff(block.indptr)))
    if len(kept) < block.width:
        effect = next(name for j, name in enumerate(label.effects) if j not in kept)
        raise InputError(
            f"In the random term {label.name}, the effect {effect!r} is zero in every row or "
            "repeats the effects before it. Remove it."
        )
    return basis * np.sqrt(len(weights))


def _side_by_side(matrices: list[sparse.csr_array], rows: int) -> sparse.csr_array:
    if len(matrices) > 1:
        return sparse.hstack(matrices, format="csr")
    return matrices[0] if matrices else sparse.csr_array((rows, 0))
