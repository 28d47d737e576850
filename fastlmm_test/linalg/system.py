"""Factor the mixed-model equations: Numba for the leading term, then a Cholesky back end."""

from dataclasses import dataclass

import numpy as np
from numpy.linalg import LinAlgError

from fastlmm_test._types import Floats
from fastlmm_test.linalg import cholesky, leading
from fastlmm_test.linalg.interface import Factor
from fastlmm_test.linalg.pattern import Pattern, lower_triangle, mirror_positions


class System:
    """The analysis of a symmetric pattern of whole blocks, done once for all its matrices.

    The first `lead` columns must be block diagonal, in blocks of `width`.
    """

    def __init__(self, pattern: Pattern, lead: int, width: int) -> None:
        self.pattern, self.width = pattern, width
        self.lead = 0 if _has_hub(pattern, lead) else lead
        self.mirror = mirror_positions(*pattern)
        self.diagonal = np.flatnonzero(self.mirror == np.arange(pattern.nnz))
        self.remainder = Pattern(*leading.remainder_pattern(*pattern, self.mirror, self.lead))
        self.analysis = cholesky.analyse(self.remainder)

    def factor(self, values: Floats) -> "SystemFactor":
        """Raises LinAlgError unless the matrix is positive definite."""
        panels, logdet, remainder = self._eliminate(values)
        factor = self.analysis.factor(remainder)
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
            pattern, values, block = self.remainder, self._eliminate(values)[2], block - self.lead
            others = others[(others < block[0]) | (others > block[-1])]
        analysis = cholesky.analyse(pattern, np.concatenate([others, block]))
        return analysis.factor(values).trailing(len(block))

    def _eliminate(self, values: Floats) -> tuple[Floats, float, Floats]:
        panels, logdet = leading.factor_panels(self.pattern.indptr, values, self.lead, self.width)
        if not np.isfinite(logdet):
            raise LinAlgError("the matrix is not positive definite")
        arguments = *self.pattern, self.mirror, values, panels, *self.remainder
        return panels, float(logdet), leading.remainder_values(*arguments)


@dataclass(frozen=True)
class SystemFactor:
    """One matrix C of a `System`, factored."""

    system: System
    panels: Floats
    remainder: Factor
    logdet: float

    def solve(self, right: Floats) -> Floats:
        """C^-1 right, for a matrix of right-hand sides."""
        system, x = self.system, np.array(right, order="C")
        arguments = *system.pattern, self.panels, system.lead, system.width, x
        leading.forward(*arguments)
        if system.remainder.size and x.size:
            x[system.lead :] = self.remainder.solve(x[system.lead :])
        leading.backward(*arguments)
        return x

    def inverse(self) -> Floats:
        """The selected inverse: C^-1 on the pattern of C."""
        system, panels = self.system, self.panels
        inverse = leading.spread_inverse(
            *system.pattern, system.mirror, panels, *system.remainder, self.remainder.inverse()
        )
        leading.finish_inverse(
            system.pattern.indptr, system.mirror, panels, system.lead, system.width, inverse
        )
        return inverse


def _has_hub(pattern: Pattern, lead: int) -> bool:
    """Whether a few leading levels meet so many others that they had better not go first.

    Eliminating a column joins all its neighbours. A level such as "unknown" can thereby fill a
    remainder that a fill-reducing order would have kept sparse.
    """
    cliques = np.diff(pattern.indptr[: lead + 1]).astype(float) ** 2
    hubs = cliques > max(100 * pattern.size, 2000**2)
    return bool(hubs.any() and cliques.max() > 10 * (cliques[~hubs].sum() + pattern.nnz))
