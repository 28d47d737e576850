"""Factor the mixed-model equations: Numba for the leading term, then a Cholesky back end."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.linalg import LinAlgError

from fastlmm_test._lazy import lazy
from fastlmm_test._types import Floats, Ints
from fastlmm_test.linalg import cholesky, complement, leading
from fastlmm_test.linalg.dense import DenseAnalysis, DenseFactor
from fastlmm_test.linalg.interface import Factor
from fastlmm_test.linalg.pattern import Pattern, lower_triangle

SAMPLED = 13  # one column in so many; a prime, so as not to keep step with a design
_NO_ROWS = np.zeros(0, np.int32)


class System:
    """The analysis of a symmetric pattern of whole blocks, done once for all its matrices.

    The first `lead` columns must be block diagonal, in blocks of `width`. `mirror` gives the
    position of each entry's mirror image.
    """

    def __init__(self, pattern: Pattern, mirror: Ints, lead: int, width: int) -> None:
        self.pattern, self.mirror, self.effects = pattern, mirror, tuple(range(width))
        self.symmetric = *pattern, mirror
        self.diagonal = np.flatnonzero(mirror == np.arange(pattern.nnz))
        self.lead = 0 if lead < pattern.size and _has_hub(pattern, lead) else lead
        self.order = pattern.size - self.lead  # of the remainder
        cholesky.check_fill(pattern, self.lead)
        self.analysis = cholesky.choose(self.order, self._count_roughly, lambda: self.remainder)

    @lazy
    def remainder(self) -> Pattern:
        """The pattern of S, which a dense factorisation does without."""
        pointers, arguments = np.zeros(self.order + 1, np.int64), (self.symmetric, self.lead, 1)
        rows = np.empty(complement.pattern(*arguments, pointers, _NO_ROWS), np.int32)
        complement.pattern(*arguments, pointers, rows)
        return Pattern(pointers, rows)

    def _count_roughly(self) -> int:
        """The entries of S, from a sample of its columns."""
        pointers = np.empty(self.order + 1, np.int64)
        return SAMPLED * complement.pattern(self.symmetric, self.lead, SAMPLED, pointers, _NO_ROWS)

    def factor(self, values: Floats) -> "SystemFactor":
        """Raises LinAlgError unless the matrix is positive definite."""
        panels, logdet = self._panels(values)
        if not self.order:
            return SystemFactor(self, panels, None, logdet)
        factor: Factor
        if isinstance(self.analysis, DenseAnalysis):
            arguments = self.symmetric, self.lead, self.effects, values, panels
            factor = self.analysis.factor_columns(partial(complement.dense_values, *arguments))
        else:
            factor = self.analysis.factor(self._complement(values, panels))
        return SystemFactor(self, panels, factor, logdet + factor.logdet)

    def trailing_factor(self, values: Floats, span: slice) -> Floats:
        """The dense Cholesky factor of the Schur complement onto the columns of one term.

        The other columns keep their order of low fill, and `span` is ordered last.
        """
        others, block = self.analysis.order, np.arange(span.start, span.stop)
        if span.start < self.lead:
            pattern, source = lower_triangle(self.pattern)
            values, others = values[source], others + self.lead
        else:
            pattern, block = self.remainder, block - self.lead
            values = self._complement(values, self._panels(values)[0])
            others = others[(others < block[0]) | (others > block[-1])]
        analysis = cholesky.analyse(pattern, np.concatenate([others, block]))
        return analysis.factor(values).trailing(len(block))

    def _panels(self, values: Floats) -> tuple[Floats, float]:
        indptr = self.pattern.indptr
        panels = np.empty(indptr[self.lead])
        logdet = leading.factor_panels(indptr, self.lead, self.effects, values, panels)
        if not math.isfinite(logdet):
            raise LinAlgError("the matrix is not positive definite")
        return panels, logdet

    def _complement(self, values: Floats, panels: Floats) -> Floats:
        arguments = self.symmetric, self.lead, self.effects, values, panels
        return complement.sparse_values(*arguments, *self.remainder)


class SystemFactor(NamedTuple):
    """One matrix C of a `System`, factored."""

    system: System
    panels: Floats
    remainder: Any  # a dense or a sparse `Factor`, if anything remains
    logdet: float

    def solve(self, right: Floats) -> Floats:
        """C^-1 right, for a matrix of right-hand sides."""
        system, x = self.system, right.copy()
        arguments = *system.pattern, system.lead, system.effects, self.panels, x
        leading.forward(*arguments)
        if self.remainder and x.size:
            x[system.lead :] = self.remainder.solve(x[system.lead :])
        leading.backward(*arguments)
        return x

    def inverse(self) -> Floats:
        """The selected inverse: C^-1 on the pattern of C."""
        system, panels = self.system, self.panels
        out = np.zeros(system.pattern.nnz)
        arguments = system.symmetric, system.lead, panels, out
        if isinstance(self.remainder, DenseFactor):
            self.remainder.inverse_columns(partial(complement.spread_dense, *arguments))
        elif self.remainder:
            complement.spread_sparse(*arguments, *system.remainder, self.remainder.inverse())
        indptr = system.pattern.indptr
        leading.finish_inverse(indptr, system.mirror, system.lead, system.effects, panels, out)
        return out


def _has_hub(pattern: Pattern, lead: int) -> bool:
    """Whether a few leading levels meet so many others that they had better not go first.

    Eliminating a column joins all its neighbours. A level such as "unknown" can thereby fill a
    remainder that a fill-reducing order would have kept sparse.
    """
    cliques = np.diff(pattern.indptr[: lead + 1]).astype(float) ** 2
    hubs = cliques > max(100 * pattern.size, 2000**2)
    return bool(hubs.any() and cliques.max() > 10 * (cliques[~hubs].sum() + pattern.nnz))
