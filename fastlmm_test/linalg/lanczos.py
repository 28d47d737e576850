"""Eigenvalues of a symmetric operator: the largest by ARPACK, the bulk by Lanczos quadrature."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import eigh_tridiagonal
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigsh

from fastlmm_test._types import Floats

Operator = Callable[[Floats], Floats]  # takes and returns a matrix of column vectors

RESIDUAL = 1e-5  # relative; the error of a separated eigenvalue is its square
RESTARTS = 8


def largest(
    operator: Operator, size: int, count: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Up to `count` of the largest eigenvalues, which should be of order one, and their vectors.

    Those in a tight cluster may not converge. They are left out, since quadrature suits them.
    """
    linear = LinearOperator((size, size), lambda v: operator(v.reshape(-1, 1)), dtype=float)
    start = rng.standard_normal(size)
    try:
        return eigsh(linear, count, which="LA", v0=start, tol=RESIDUAL, maxiter=RESTARTS, rng=rng)
    except ArpackNoConvergence as partial:
        return partial.eigenvalues, partial.eigenvectors


def quadrature(
    operator: Operator, deflated: Floats, probes: int, steps: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Nodes x and weights w with sum(w f(x)) near tr f(A), apart from the `deflated` vectors.

    Each random probe z gives the Gauss rule for z'f(A)z (Golub and Meurant 2010, chapter 7). The
    eigenvalues of A should be of order one.
    """
    starts = rng.choice([-1.0, 1.0], (len(deflated), probes))
    nodes, weights = gauss_rules(operator, deflated, starts, steps)
    return nodes, weights / probes


def gauss_rules(
    operator: Operator, deflated: Floats, starts: Floats, steps: int
) -> tuple[Floats, Floats]:
    """Nodes and weights for the sum of z'f(A)z over the columns z of `starts`, which it spoils."""

    def deflate(vectors: Floats) -> Floats:
        vectors -= deflated @ (deflated.T @ vectors)
        return vectors

    current, probes = deflate(starts), starts.shape[1]
    mass = np.einsum("ij,ij->j", current, current)
    current /= np.sqrt(mass)
    previous = np.zeros_like(current)
    alpha, beta = np.zeros((steps, probes)), np.zeros((steps + 1, probes))
    for step in range(steps):
        following = operator(current)
        alpha[step] = np.einsum("ij,ij->j", current, following)
        following -= alpha[step] * current
        following -= beta[step] * previous
        following = deflate(following)
        length = np.sqrt(np.einsum("ij,ij->j", following, following))
        # A probe that has met every distinct eigenvalue goes on as zero, and adds no weight.
        alive = length > 1e-7
        if not alive.any():
            break
        beta[step + 1] = length * alive
        following *= alive / np.maximum(length, 1e-7)
        previous, current = current, following

    rules = [eigh_tridiagonal(alpha[:, i], beta[1:-1, i]) for i in range(probes)]
    nodes = np.concatenate([values for values, _ in rules])
    weights = np.concatenate([m * rule[1][0] ** 2 for m, rule in zip(mass, rules, strict=True)])
    return nodes[weights > 0], weights[weights > 0]
