"""The degrees of freedom K in Vaida and Blanchard's (2005) conditional AIC.

    cAIC = -2 log f(y | beta, b) + 2 K,

where K starts from rho, the trace of the hat matrix (Hodges and Sargent 2001).
"""

import numpy as np

from fastlmm_test._types import Floats
from fastlmm_test.fitting.estimate import Estimate
from fastlmm_test.fitting.gaussian import Deviance
from fastlmm_test.fitting.symmetric import eigen

STEP = 1e-3  # in standard errors; the central difference then errs by about 1e-7


def conditional_log_likelihood(estimate: Estimate) -> float:
    """Of a Gaussian fit, at its own sigma."""
    solution, n = estimate.solution, estimate.structure.n
    squares = solution.residuals() @ solution.design.weigh(solution.residuals()) / estimate.s2
    return float(solution.design.logdet - n * np.log(2 * np.pi * estimate.s2) - squares) / 2


def finite_sample_df(rho: float, n: int, p: int, *, restricted: bool) -> float:
    """K_MLE of equation 11, or K_R of equation 15. With rho = p they are the linear model's."""
    if n - p - 2 <= 0:
        return np.inf
    k_r = ((n - p - 1) * (rho + 1) + p + 1) / (n - p - 2)
    return k_r if restricted else k_r * n / (n - p)


def estimation_df(estimate: Estimate, *, restricted: bool, as_caic4: bool) -> float:
    """What tr(d fitted / dy) gains over rho because the covariances follow y.

    This is the general form of equation 19 (Greven and Kneib 2010). The residuals are Py, so with
    m_j = P V_j P y, the gain is the sum of m_j' d theta_j / dy. Differentiating the equations
    g(theta, y) = 0 that define the estimates gives

        sum (B^-1)_jk 2 m_j' (m_k - Py y'm_k / y'Py) / s2,

    without the last term if s2 is known. The results of the R package cAIC4 1.0 are those with
    half of that term, which is of order 1 / n.

    B is the deviance's Hessian, from central differences of its exact gradient, since the traces
    that it holds are beyond a selected inverse. A singular covariance keeps its rank.
    """
    solution, held = estimate.solution, estimate.s2 if estimate.scale_known else None
    roots, moves = _coordinates(estimate)
    directions = _directions(roots, moves)
    if not any(map(len, directions)):
        return 0.0
    changes = solution.changes(solution.u, directions)
    errors = solution.products(changes).diagonal() / estimate.s2
    steps = STEP / np.sqrt(np.maximum(errors, 1.0))

    def gradient(k: int, move: Floats) -> Floats:
        moved = [root + move if j == k else root for j, root in enumerate(roots)]
        point = Deviance(solution.model, restricted, [r @ r.T for r in moved], held)
        pairs = zip(_directions(moved, moves), point.gradients, strict=True)
        return np.concatenate([np.tensordot(stack, slope) for stack, slope in pairs])

    every = [(k, move) for k, stack in enumerate(moves) for move in stack]
    hessian = np.array(
        [
            (gradient(k, step * move) - gradient(k, -step * move)) / (2 * step)
            for (k, move), step in zip(every, steps, strict=True)
        ]
    )

    zero = np.zeros(solution.structure.p)
    left = np.column_stack([solution.unexplained(solution.predictor(zero, c)) for c in changes.T])
    right = left
    if held is None:
        last = np.outer(solution.residuals(), solution.u @ changes / solution.rss)
        right = left - (last / 2 if as_caic4 else last)
    s2 = held or solution.rss / (solution.structure.n - restricted * solution.structure.p)
    scales = np.outer(*[np.abs(hessian.diagonal()) ** -0.5] * 2)
    inverse = np.linalg.pinv(scales * (hessian + hessian.T) / 2, rtol=1e-6, hermitian=True)
    return 2 * float(np.vdot(scales * inverse, left.T @ solution.design.weigh(right))) / s2


def _coordinates(estimate: Estimate) -> tuple[list[Floats], list[Floats]]:
    """For each term, a root of Psi with as many columns as its rank, and the ways it can move."""
    roots, moves = [], []
    for psi, span in zip(estimate.covariances, estimate.spans, strict=True):
        if np.allclose(span @ span.T @ psi, psi, rtol=0, atol=1e-12 * np.abs(psi).max()):
            values, vectors = eigen(span.T @ psi @ span)
            vectors = span @ vectors
        else:  # under ML, an effect that X absorbs varies with the others
            values, vectors = eigen(psi)
        kept = np.flatnonzero(values)
        roots.append(vectors[:, kept] * np.sqrt(values[kept]))
        stack = [
            np.outer(vectors[:, a], (kept == b) * np.sqrt(values[b]))
            for b in kept
            for a in range(b + 1)
        ]
        moves.append(np.reshape(stack, (len(stack), len(psi), len(kept))))
    return roots, moves


def _directions(roots: list[Floats], moves: list[Floats]) -> list[Floats]:
    halves = [stack @ root.T for root, stack in zip(roots, moves, strict=True)]
    return [half + half.mT for half in halves]
