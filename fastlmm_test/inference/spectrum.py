"""The null distribution's weights for Wood's test of one term.

With A = Z_k L_k, and P0 the projection P without term k, the weights are

    lambda_i = mu_i / (1 + mu_i),    mu = eig(M),    M = A'P0 A.

I + M is the Schur complement of the term's block in the augmented normal matrix: R~'R~ in Wood
(2013, section 1). M is proportional to the term's covariance, so it can be computed at any
multiple of it. Both routes use that to avoid cancellation, down to the boundary itself.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import blas, eigvalsh

from fastlmm_test import memory
from fastlmm_test._types import Floats
from fastlmm_test.fitting.solution import Solution
from fastlmm_test.fitting.structure import Term
from fastlmm_test.fitting.symmetric import VANISHING
from fastlmm_test.linalg import lanczos, threads

LARGEST = 20  # eigenvalues found one by one
PROBES, MOST_PROBES, STEPS = 8, 64, 20
FEW = 16  # columns
SEED = 2013
DENSE_BYTES = 32.0  # for an entry of M, with the factor that it comes from


@dataclass(frozen=True)
class TestedBlock:
    """Term k of a solution, and the solution without it."""

    __test__ = False  # not for pytest to collect

    fit: Solution
    k: int

    @property
    def term(self) -> Term:
        return self.fit.structure.terms[self.k]

    @cached_property
    def shrinkage(self) -> float:
        """`null` multiplies L_k by this."""
        return VANISHING / max(np.abs(self.fit.roots[self.k]).max(), 1.0)

    @cached_property
    def null(self) -> Solution:
        return self.scaled(self.shrinkage**2)

    def scaled(self, multiple: float) -> Solution:
        """The solution with the term's covariance multiplied by `multiple`."""
        return self.fit.with_root(self.k, self.fit.roots[self.k] * np.sqrt(multiple))

    def operator(self, solution: Solution, vectors: Floats) -> Floats:
        """A'PA times a matrix, where A includes a root of any known covariance of the levels."""
        prior, span, levels = self.term.prior, self.term.span, self.term.n_levels
        if prior is None:
            return solution.project(vectors, span)
        coloured = prior.colour(vectors.reshape(levels, -1)).reshape(vectors.shape)
        product = solution.project(coloured, span).reshape(levels, -1)
        return prior.colour_transposed(product).reshape(vectors.shape)

    @cached_property
    def mean_square(self) -> float:
        """The mean of diag(A'A), which bounds the mean of mu."""
        return (
            float(self.fit.h[self.fit.structure.system.diagonal[self.term.span]].mean())
            / self.term.unit
        )


@dataclass(frozen=True)
class Spectrum:
    """Weights lambda, and how many times each counts, which need not be a whole number."""

    weights: Floats
    counts: Floats

    @classmethod
    def of(cls, mu: Floats, counts: Floats | None = None) -> "Spectrum":
        counts = np.ones(len(mu)) if counts is None else counts
        kept = (mu > 1e-14 * mu.max()) & (counts > 0)
        return cls(mu[kept] / (1 + mu[kept]), counts[kept])


def cheaper_route(block: TestedBlock) -> str:
    """Compare predicted times, in nanoseconds on one core. The exact route wins a close call."""
    system, size = block.fit.structure.system, block.term.size
    factorisation = system.analysis.flops / 20 + 10 * system.pattern.nnz + system.analysis.entries
    solve = system.analysis.entries + 4 * system.pattern.nnz + 40_000
    dense = 0.12 * size**3 + size * system.analysis.entries / 10 + 3 * factorisation
    iterative = 300 * solve + 20_000 * size + 5 * factorisation
    return "dense" if dense < 1.5 * iterative and memory.fits(DENSE_BYTES * size**2) else "lanczos"


def dense_spectrum(block: TestedBlock) -> Spectrum:
    """Order the term last: the trailing block of the Cholesky factor is a root of I + A'V0^-1 A.

    X is a dense border, whose part is subtracted afterwards. For a few columns, a solve for each is
    quicker than that factorisation.
    """
    fit, span, size = block.fit, block.term.span, block.term.size
    if size <= FEW:
        return _column_by_column(block)
    what = f"The dense spectrum of {block.term.label.name}, with {size:,} effects,"
    memory.require(DENSE_BYTES * size**2, what, "Use spectrum='lanczos' or 'auto'.")
    structure, prior, scale = fit.structure, block.term.prior, np.sqrt(block.mean_square)
    roots = [root / scale if k == block.k else root for k, root in enumerate(fit.roots)]
    h = structure.congruence(roots, fit.design.zz)
    trailing = structure.system.trailing_factor(structure.plus_precision(h), span)
    border = block.null.weighed_border[span] / (block.shrinkage * scale)
    with threads.parallel(size**3):
        m = blas.dsyrk(1.0, trailing)
        if prior:
            m -= structure.precision[span, span].toarray()
        else:
            m[np.diag_indices(size)] -= 1.0
        if border.size:
            m = blas.dsyrk(-1.0, border, beta=1.0, c=m, overwrite_c=True)
    if prior:
        m = np.triu(m) + np.triu(m, 1).T
        for _ in range(2):
            m = prior.colour_transposed(m.reshape(block.term.n_levels, -1)).reshape(size, size).T
    # On one thread: the threads would meet at every column, and stall there if a core got busy.
    values = eigvalsh(m, lower=False, overwrite_a=True, check_finite=False)
    return Spectrum.of(values * block.mean_square)


def lanczos_spectrum(block: TestedBlock) -> Spectrum:
    """The largest mu by ARPACK, and the rest by quadrature, corrected by exact log-determinants.

    The quadrature runs on x = lambda / lambda_r, where mu_r is the least eigenvalue found, so
    that x lies in [0, 1] however large or small the variance is.
    """
    size, edf = block.term.size, block.fit.edf[block.k]
    unit = edf / size * block.shrinkage**2

    def m(vectors: Floats) -> Floats:
        return block.operator(block.null, vectors) / unit

    if size <= 4 * LARGEST:  # fewer products than ARPACK would take
        return _column_by_column(block)
    rng = np.random.default_rng(SEED)
    top, vectors = lanczos.largest(m, size, LARGEST, rng)
    top *= edf / size
    top_weights = top / (1 + top)
    rest = edf - top_weights.sum()
    if rest <= 1e-9 * edf:
        return Spectrum.of(top)
    found = top > 1e-9 * top.max(initial=0.0)
    top, top_weights, vectors = top[found], top_weights[found], vectors[:, found]
    bound = max(top_weights.min() if len(top) else 0.0, rest / size)

    def x(vectors: Floats) -> Floats:
        return block.operator(block.fit, vectors) / bound

    shifts, exact = _log_determinants(block, bound)
    exact -= np.log1p(np.outer(shifts, top_weights / bound)).sum(axis=1)
    nodes, counts = np.empty(0), np.empty(0)
    for batch in range(1, MOST_PROBES // PROBES + 1):
        more_nodes, more_counts = lanczos.quadrature(x, vectors, PROBES, STEPS, rng)
        nodes = np.concatenate([nodes, np.clip(more_nodes, 0.0, 1 / bound)])
        counts = np.concatenate([counts, more_counts])
        functions = np.vstack([nodes, np.log1p(np.outer(shifts, nodes))])
        corrected, complete = calibrate(counts / batch, functions, np.r_[rest / bound, exact])
        if complete:
            break
    kept = (nodes > 0) & (corrected > 0)
    return Spectrum(np.r_[top_weights, bound * nodes[kept]], np.r_[[1] * len(top), corrected[kept]])


ROUTES = {"dense": dense_spectrum, "lanczos": lanczos_spectrum}


def _column_by_column(block: TestedBlock) -> Spectrum:
    m = block.operator(block.null, np.eye(block.term.size)) / block.shrinkage**2
    return Spectrum.of(eigvalsh(m))


def _log_determinants(block: TestedBlock, bound: float) -> tuple[Floats, Floats]:
    """Five values of d, and for each the sum of log(1 + d lambda / bound) over the spectrum.

    The sum is log det(I + c M) - log det(I + M) for c = 1 + d / bound: the change in the REML
    determinants when the term's covariance is multiplied by c.
    """
    shifts = np.array([-0.5, -0.25, 0.25, 0.5, 1] if bound >= 0.75 else [0.25, 0.5, 1, 2, 4])
    fit = block.fit
    solutions = (block.scaled(1 + shift / bound) for shift in shifts)
    changes = [(s.logdet_v - fit.logdet_v) + (s.logdet_x - fit.logdet_x) for s in solutions]
    return shifts, np.array(changes)


def calibrate(counts: Floats, functions: Floats, exact: Floats) -> tuple[Floats, bool]:
    """The least relative change of the counts that makes functions @ counts exact.

    The functions are nearly dependent, so the solve is truncated. It is cut shorter where a
    count would turn negative, and then reported as incomplete.
    """
    roots = np.sqrt(counts)
    left, singular, right = np.linalg.svd(functions * roots, full_matrices=False)
    usable = int(np.count_nonzero(singular > 1e-7 * singular[0]))
    moves = (exact - functions @ counts) @ left[:, :usable] / singular[:usable]
    for rank in range(usable, 0, -1):
        corrected = counts + roots * (moves[:rank] @ right[:rank])
        if corrected.min() > -1e-6:
            return corrected, rank == usable
    return counts, False
