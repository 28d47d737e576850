"""The quadratic model of a deviance, and the step to its minimum."""

from typing import NamedTuple, Protocol, Self

import numpy as np
from scipy.linalg import lapack

from fastlmm_test._jit import in_place, kernel
from fastlmm_test._types import Floats, Ints
from fastlmm_test.fitting.cone import minimise_quadratic
from fastlmm_test.fitting.space import Frame, Space
from fastlmm_test.fitting.working import Design
from fastlmm_test.linalg import small

Secant = tuple[Floats, Floats]  # a change of the parameters, and of the gradient


class Point(Protocol):
    """The deviance at given parameters, which are flat, as `Space` describes."""

    parameters: Floats
    deviance: float
    noise: float  # the rounding error of the deviance
    near: float  # a step that gains less than this measures the curvature at the optimum
    scale_df: float  # nu, if a scale is profiled out of the `moments`; else infinite

    @property
    def design(self) -> Design: ...

    @property
    def gradient(self) -> Floats: ...

    @property
    def moments(self) -> tuple[Floats, Floats]:
        """For each covariance, a positive definite T, and Q, whose expectation it is.

        The gradient is T - Q, or close to it.
        """

    def moved(self, parameters: Floats) -> Self:
        """The same deviance elsewhere. Raises LinAlgError if it cannot be computed there."""

    def curvature(self, axes: Floats) -> Floats:
        """A semidefinite Hessian that is linear in Q, along the rows of `axes`."""


class Step(NamedTuple):
    target: Floats  # the minimum of the quadratic model
    gain: float  # as that predicts it
    slope: float  # of the deviance towards it


def newton_step(point: Point, space: Space, secants: list[Secant]) -> Step:
    if not space.dimension:
        return Step(point.parameters, 0.0, 0.0)
    frame = Frame(space, *point.moments)
    hessian, axes, duals = point.curvature(frame.axes), frame.axes, frame.duals
    _calibrate(hessian, frame.ratios, frame.traces, point.scale_df)
    _balance(hessian, space.rows, frame.units, frame.traces, axes, duals)
    if space.n_free:
        _balance_free(hessian, frame, slice(space.n_bounded, None))
    for move, change in secants:
        _bfgs(hessian, duals.dot(move), axes.dot(change))
    start, gradient = duals.dot(point.parameters), axes.dot(point.gradient)
    hessian, newton = _definite_solve(hessian, gradient)

    # The step also changes s2, by this factor. Scoring is linear in the absolute variances.
    newton /= min(max(1 + float(frame.traces.dot(newton)) / point.scale_df, 0.2), 5.0)
    target, inside = frame.parameters(start - newton)
    if inside:
        slope = -float(newton.dot(gradient))
        return Step(target, -slope / 2, slope)
    step = minimise_quadratic(start[: space.n_bounded], gradient, hessian, space.orders)
    gain = -float(step @ (gradient + hessian @ step / 2))
    return Step(frame.parameters(start + step)[0], gain, float(step @ gradient))


@kernel
def _calibrate(hessian: Floats, ratios: Floats, traces: Floats, scale_df: float) -> None:
    """Turn the average information into what it would be if Q were T.

    Far from the optimum it is off by their ratios: its steps at most double a variance that is too
    small, and overshoot from one that is too large. Rescaled, it is the expected information in a
    balanced design, which one step then solves. For that, a profiled scale must have taken off
    T T' / nu in place of Q Q' / nu, which is mended unless it would leave little.
    """
    size = len(hessian)
    trial = np.empty((size, size))
    for i in range(size):
        for j in range(i + 1):
            root = np.sqrt(ratios[i] * ratios[j])
            hessian[i, j] = hessian[j, i] = (hessian[i, j] + hessian[j, i]) / (2 * root)
            trial[i, j] = 0.75 * hessian[i, j] + traces[i] * traces[j] * (root - 1) / scale_df
    if scale_df < np.inf and small.least_pivot(trial) > 0:
        for i in range(size):
            for j in range(i + 1):
                hessian[i, j] = hessian[j, i] = trial[i, j] + 0.25 * hessian[i, j]


@in_place
def _balance(
    hessian: Floats, starts: Ints, units: Floats, traces: Floats, axes: Floats, duals: Floats
) -> None:
    """One unit for each term, near its standard error, keeps its cone and balances the Hessian."""
    for k in range(len(starts) - 1):
        largest = 1e-20
        for i in range(starts[k], starts[k + 1]):
            largest = max(largest, hessian[i, i])
        for i in range(starts[k], starts[k + 1]):
            units[i] = unit = 1 / np.sqrt(largest)
            traces[i] *= unit
            for j in range(len(hessian)):
                hessian[i, j] *= unit
                hessian[j, i] *= unit
            for j in range(axes.shape[1]):
                axes[i, j] *= unit
                duals[i, j] /= unit


def _balance_free(hessian: Floats, frame: Frame, free: slice) -> None:
    """The parameters without bounds may also turn, which makes their block the identity."""
    values, vectors = np.linalg.eigh(hessian[free, free])
    scales = np.sqrt(np.maximum(values, 1e-14 * abs(values[-1]) + 1e-100))
    turn = vectors / scales
    hessian[free] = turn.T @ hessian[free]
    hessian[:, free] = hessian[:, free] @ turn
    frame.axes[free] = turn.T @ frame.axes[free]
    frame.duals[free] = (vectors * scales).T @ frame.duals[free]


def _definite_solve(hessian: Floats, gradient: Floats) -> tuple[Floats, Floats]:
    """The Hessian with no eigenvalue near zero, and its inverse times the gradient."""
    root, solved, info = lapack.dposv(hessian, gradient)
    if not info and min(root.diagonal().tolist()) > 1e-3:
        return hessian, solved
    values, vectors = np.linalg.eigh(hessian)
    values = np.maximum(values, 1e-8)
    return vectors * values @ vectors.T, vectors @ (gradient @ vectors / values)


@kernel
def _bfgs(hessian: Floats, move: Floats, change: Floats) -> None:
    """Correct the Hessian along a recent step, with Powell's damping.

    The average information alone converges linearly, and slowly for a term with few levels.
    """
    size = len(move)
    predicted, assumed, measured = np.empty(size), 0.0, 0.0
    for i in range(size):
        predicted[i] = 1e-8 * move[i]  # the least curvature that is assumed anywhere
        for j in range(size):
            predicted[i] += hessian[i, j] * move[j]
        assumed += move[i] * predicted[i]
        measured += move[i] * change[i]
    if assumed < 1e-12:
        return
    if measured < 0.05 * assumed:
        share, measured = 0.95 * assumed / (assumed - measured), 0.05 * assumed
        for i in range(size):
            change[i] = share * change[i] + (1 - share) * predicted[i]
    for i in range(size):
        for j in range(size):
            hessian[i, j] += (
                change[i] * change[j] / measured - predicted[i] * predicted[j] / assumed
            )
