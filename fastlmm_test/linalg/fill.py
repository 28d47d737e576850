"""A quick lower bound on the dense block that every order of elimination must leave.

Ordering a large, well-mixed pattern takes minutes, only to find that its factor cannot be held.
But a factor whose widest column has k entries implies k vertices that part the graph, leaving at
most two thirds of the rest on either side. If two sides with the shares a and b of the edges are
not joined, then by the interlacing of eigenvalues

    a b / ((1 - a) (1 - b)) <= (s / (2 - s))^2,

where the eigenvalues of a random walk on the graph, apart from 1, lie in [0, s]. So a walk that
mixes quickly needs a large k. It is enough to show that for any part of the graph.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from fastlmm_test.linalg import lanczos
from fastlmm_test.linalg.pattern import Pattern

STEPS, MARGIN = 40, 0.02  # of Lanczos' method, and what is added to its s, which is from below


def least_block(pattern: Pattern, lead: int) -> int:
    """For the remainder, whose columns are joined where they share a leading one."""
    joins = _well_joined(pattern.matrix(np.ones(pattern.nnz))[lead:, :lead].tocsr())
    if joins.shape[0] <= STEPS:
        return 0
    degrees = joins.sum(axis=1)
    half = sparse.csr_array(joins * degrees[:, None] ** -0.5 * joins.sum(axis=0).clip(1) ** -0.5)
    steady = np.sqrt(degrees / degrees.sum())[:, None]
    rng = np.random.default_rng(0)
    s = lanczos.quadrature(lambda v: half @ (half.T @ v), steady, 1, STEPS, rng)[0].max() + MARGIN
    a = np.linspace(0, 1 / 3, 1000)  # with b = 2 a
    possible = 2 * a**2 / ((1 - a) * (1 - 2 * a)) <= (s / (2 - s)) ** 2
    between = 1 - 3 * a[possible].max()
    return int(np.searchsorted(np.cumsum(np.sort(degrees)[::-1]), between * degrees.sum()))


def _well_joined(joins: sparse.csr_array) -> sparse.csr_array:
    """The largest connected part, without the hubs and loose ends that would weaken the bound."""
    degrees = np.diff(joins.indptr)
    if not np.any(degrees > 2):
        return joins[:0]
    joins = joins[(degrees > 2) & (degrees < 10 * np.median(degrees[degrees > 2]))]
    joins = joins[:, np.flatnonzero(joins.sum(axis=0) > 1)]
    if not joins.nnz:
        return joins[:0]
    graph = sparse.block_array([[None, joins], [sparse.csr_array(joins.T.shape), None]])
    parts = connected_components(graph, directed=False)[1][: joins.shape[0]]
    return joins[parts == np.bincount(parts).argmax()]
