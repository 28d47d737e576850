"""Factor the mixed-model equations: Numba for the leading term, then a Cholesky back end."""

import math
from typing import NamedTuple

import numpy as np
from numpy.linalg import LinAlgError

from fastlmm_test._types import Floats, Ints
from fastlmm_test.linalg import cholesky, leading
from fastlmm_test.linalg.interface import Factor
from fastlmm_test.linalg.pattern import Pattern, lower_triangle

EMPTY = Pattern(np.zeros(1, np.int64), np.zeros(0, np.int32))


class System:
    """The analysis of a symmetric pattern of whole blocks, done once for all its matrices.

    The first `lead` columns must be block diagonal, in blocks of `width`. `mirror` gives the
    position of each entry's mirror image.
    """

    def __init__(self, pattern: Pattern, mirror: Ints, lead: int, width: int) -> None:
        self.pattern, self.mirror, self.effects = pattern, mirror, tuple(range(width))
        self.diagonal = np.flatnonzero(mirror == np.arange(pattern.nnz))
        self.lead, self.remainder = lead, EMPTY
        if lead < pattern.size:
            self.lead = 0 if _has_hub(pattern, lead) else lead
            self.remainder = Pattern(*leading.remainder_pattern(*pattern, mirror, self.lead))
        self.analysis = cholesky.analyse(self.remainder)

    def factor(self, values: Floats) -> "SystemFactor":
        """Raises LinAlgError unless the matrix is positive definite."""
        panels, logdet = self._panels(values)
        if not self.remainder.size:
            return SystemFactor(self, panels, None, logdet)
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
        arguments = *self.pattern, self.mirror, self.effects, values, panels, *self.remainder
        return leading.remainder_values(*arguments)


class SystemFactor(NamedTuple):
    """One matrix C of a `System`, factored."""

    system: System
    panels: Floats
    remainder: Factor | None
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
        (indptr, indices), mirror = system.pattern, system.mirror
        out = np.zeros(len(indices))
        if self.remainder:
            own = self.remainder.inverse()
            leading.spread_inverse(indptr, indices, mirror, panels, *system.remainder, own, out)
        leading.finish_inverse(indptr, mirror, system.lead, system.effects, panels, out)
        return out


def _has_hub(pattern: Pattern, lead: int) -> bool:
    """Whether a few leading levels meet so many others that they had better not go first.

    Eliminating a column joins all its neighbours. A level such as "unknown" can thereby fill a
    remainder that a fill-reducing order would have kept sparse.
    """
    cliques = np.diff(pattern.indptr[: lead + 1]).astype(float) ** 2
    hubs = cliques > max(100 * pattern.size, 2000**2)
    return bool(hubs.any() and cliques.max() > 10 * (cliques[~hubs].sum() + pattern.nnz))
