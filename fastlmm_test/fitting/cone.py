"""Minimise a convex quadratic over several positive semidefinite matrices.

The method is Newton's on the forward-backward envelope (Patrinos and Bemporad 2013): a smooth
convex function with the same minimiser. It lands exactly on the boundary where the minimum lies
there, and for matrices of order one it is an active-set method.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fastlmm_test._types import Floats
from fastlmm_test.fitting.symmetric import identity, pack, unit_matrices, unpack
from fastlmm_test.linalg import small


def minimise_quadratic(
    start: Floats, gradient: Floats, hessian: Floats, orders: list[int]
) -> Floats:
    """The step d that minimises g'd + d'Hd / 2 while start + d stays semidefinite.

    `start` holds one packed matrix for each of `orders`. Further entries of d have no bounds.
    H is positive definite.
    """
    size = len(start)
    step = -np.linalg.solve(hessian, gradient)
    if np.array_equal(_project(end := start + step[:size], orders), end):
        return step
    if len(step) > size:
        cross = hessian[size:, :size]
        follow = -np.linalg.solve(hessian[size:, size:], np.column_stack([cross, gradient[size:]]))
        reduced = gradient[:size] + follow[:, -1] @ cross
        step = minimise_quadratic(
            start, reduced, hessian[:size, :size] + cross.T @ follow[:, :-1], orders
        )
        return np.concatenate([step, follow @ np.append(step, 1.0)])

    problem = _Problem(start, gradient, hessian, orders, 0.9 / np.linalg.norm(hessian))
    unit = identity(len(start))
    step = np.zeros(len(start))
    for _ in range(100):
        value, residual, point = problem.envelope(step)
        inside = _jacobian(point, orders)
        newton = np.linalg.solve(unit - inside @ (unit - problem.rate * hessian), residual)
        if np.linalg.norm(newton) <= 1e-9 * np.linalg.norm(step) + 1e-13:
            return step - residual
        for length in 0.5 ** np.arange(40):
            trial_value, trial_residual, _ = problem.envelope(step - length * newton)
            if trial_value < value:
                # The projected gradient step that follows guarantees convergence.
                step = step - length * newton - trial_residual
                break
        else:
            return step - residual
    return step


@dataclass(frozen=True)
class _Problem:
    start: Floats
    gradient: Floats
    hessian: Floats
    orders: list[int]
    rate: float  # below 1 / |H|

    def envelope(self, step: Floats) -> tuple[float, Floats, Floats]:
        """Its value; what a projected gradient step takes off; the point that was projected."""
        slope = self.gradient + self.hessian @ step
        point = self.start + step - self.rate * slope
        residual = self.rate * slope + (point - _project(point, self.orders))
        value = (self.gradient + slope) @ step / 2 - slope @ residual
        return float(value + residual @ residual / (2 * self.rate)), residual, point


def _project(point: Floats, orders: list[int]) -> Floats:
    """The nearest semidefinite matrices."""
    projected = point.copy()
    for span, values, vectors in _outside(point, orders):
        projected[span] = pack((vectors * np.maximum(values, 0.0)).dot(vectors.T))
    return projected


def _jacobian(point: Floats, orders: list[int]) -> Floats:
    """Of the projection."""
    jacobian = np.eye(len(point))
    for span, values, vectors in _outside(point, orders):
        units, kept = unit_matrices(len(values)), np.maximum(values, 0.0)
        rotated = (vectors.T @ units @ vectors).reshape(len(units), -1)
        # The divided differences of max(., 0) between each pair of eigenvalues.
        spread = np.add.outer(np.abs(values), np.abs(values))
        slopes = np.add.outer(kept, kept) / np.maximum(spread, 1e-300)
        jacobian[span, span] = (rotated * slopes.ravel()) @ rotated.T
    return jacobian


def _outside(point: Floats, orders: list[int]) -> Iterator[tuple[slice, Floats, Floats]]:
    """Where each matrix that is not definite stands, with its eigenvalues and eigenvectors."""
    stop = 0
    for order in filter(None, orders):
        span = slice(stop, stop := stop + order * (order + 1) // 2)
        values, vectors = small.eigh_within(unpack(point[span], order).ravel(), identity(order))
        if not values[0] > 0:
            yield span, values, vectors
