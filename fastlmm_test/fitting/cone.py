"""Minimise a convex quadratic over several positive semidefinite matrices.

The method is Newton's on the forward-backward envelope (Patrinos and Bemporad 2013): a smooth
convex function with the same minimiser. It lands exactly on the boundary where the minimum lies
there, and for matrices of order one it is an active-set method.
"""

from dataclasses import dataclass

import numpy as np

from fastlmm_test._types import Floats
from fastlmm_test.fitting.symmetric import unit_matrices, unpack


def minimise_quadratic(
    start: Floats, gradient: Floats, hessian: Floats, orders: list[int]
) -> Floats:
    """The step d that minimises g'd + d'Hd / 2 while start + d stays semidefinite.

    `start` holds one packed matrix for each of `orders`. Further entries of d have no bounds.
    H is positive definite.
    """
    size = len(start)
    step = -np.linalg.solve(hessian, gradient)
    if _project(start + step[:size], orders)[1] is None:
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
    identity = np.eye(len(start))
    step = np.zeros(len(start))
    for _ in range(100):
        value, residual, jacobian = problem.envelope(step)
        inside = identity if jacobian is None else jacobian
        newton = np.linalg.solve(identity - inside @ (identity - problem.rate * hessian), residual)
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

    def envelope(self, step: Floats) -> tuple[float, Floats, Floats | None]:
        """Its value; what a projected gradient step takes off; the projection's Jacobian."""
        slope = self.gradient + self.hessian @ step
        point = self.start + step - self.rate * slope
        projected, jacobian = _project(point, self.orders)
        residual = self.rate * slope + (point - projected)
        value = (self.gradient + slope) @ step / 2 - slope @ residual
        return float(value + residual @ residual / (2 * self.rate)), residual, jacobian


def _project(point: Floats, orders: list[int]) -> tuple[Floats, Floats | None]:
    """The nearest semidefinite matrices, and the Jacobian unless nothing had to move."""
    projected, jacobian, stop = point.copy(), None, 0
    for order in orders:
        units = unit_matrices(order)
        span = slice(stop, stop := stop + len(units))
        values, vectors = np.linalg.eigh(unpack(point[span], order))
        if np.all(values > 0):
            continue
        rotated = (vectors.T @ units @ vectors).reshape(len(units), -1)
        kept = np.maximum(values, 0.0)
        projected[span] = rotated @ np.diag(kept).ravel()
        # The divided differences of max(., 0) between each pair of eigenvalues.
        spread = np.add.outer(np.abs(values), np.abs(values))
        slopes = np.add.outer(kept, kept) / np.maximum(spread, np.finfo(float).tiny)
        jacobian = np.eye(len(point)) if jacobian is None else jacobian
        jacobian[span, span] = (rotated * slopes.ravel()) @ rotated.T
    return projected, jacobian
