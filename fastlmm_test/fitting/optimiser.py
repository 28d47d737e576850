"""Minimise a deviance over the terms' covariances, which must stay positive semidefinite.

The parameters are the covariances themselves, not their roots. The gradient in a standard
deviation vanishes at zero, and the gradient in a variance does not. Each step minimises a
quadratic model over the semidefinite cone, so a variance reaches zero exactly, and stays there
only while its gradient points outward.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np
from numpy.linalg import LinAlgError

from fastlmm_test._types import Floats
from fastlmm_test.fitting.cone import minimise_quadratic
from fastlmm_test.fitting.symmetric import pack, rank, unit_matrices, unpack

TOLERANCE = 1e-10  # on the predicted gain in deviance: 1e-5 standard errors in any parameter
NEAR = 1.0  # a step that gains less than this measures the curvature at the optimum
GROWTH = 1e3  # the most by which one step may multiply the largest variance


class Point(Protocol):
    """The deviance at given covariances. Its gradient for term k is T_k - Q_k."""

    deviance: float
    noise: float  # the rounding error of the deviance

    def moments(self) -> list[tuple[Floats, Floats]]:
        """For each term T_k, which is positive definite, and Q_k, whose expectation it is."""

    def curvature(self, directions: list[Floats]) -> Floats:
        """A semidefinite Hessian that is linear in Q, along each term's stack of directions."""


P = TypeVar("P", bound=Point)
Secant = tuple[list[Floats], list[Floats]]  # a change of the covariances, and of the gradients


@dataclass(frozen=True)
class Optimum(Generic[P]):
    covariances: list[Floats]
    point: P
    iterations: int
    failure: str | None


def minimise(
    evaluate: Callable[[list[Floats]], P],
    covariances: list[Floats],
    point: P,
    spans: list[Floats],
    max_iterations: int,
) -> Optimum[P]:
    """Start from `point`, which is `evaluate(covariances)`.

    Covariance k stays within the orthonormal columns of `spans[k]`. `evaluate` raises
    LinAlgError where the deviance cannot be computed.
    """
    secants: list[Secant] = []
    last_gain, iteration = np.inf, 0
    while True:
        target, gain, slope = _newton_step(covariances, point, spans, secants)
        settled = gain < TOLERANCE or last_gain / 2 < gain < point.noise
        if settled and (last_gain < TOLERANCE or _ranks(target) == _ranks(covariances)):
            return Optimum(covariances, point, iteration, None)
        if iteration == max_iterations:
            limit = f"it reached the limit of {max_iterations} iterations"
            return Optimum(covariances, point, iteration, limit)
        found = _line_search(evaluate, covariances, point, target, slope)
        if found is None:
            failure = None if gain < 1e-6 else "no step along the gradient improved the likelihood"
            return Optimum(covariances, point, iteration, failure)

        achieved = (point.deviance - found[1].deviance) / max(gain, point.noise)
        if len(secants) > 2 and achieved > 1.5:
            found = _stretch(evaluate, covariances, found, 1 / max(2 - achieved, 0.1))
        if point.deviance - found[1].deviance < NEAR:
            change = _difference(_gradients(found[1]), _gradients(point))
            secants = [*secants[-4:], (_difference(found[0], covariances), change)]
        else:
            secants = []
        covariances, point = found
        last_gain, iteration = gain, iteration + 1


@dataclass(frozen=True)
class _Frame:
    """Coordinates Xi for one term, with Psi = F Xi F', in which T = I and Q = diag(ratios)."""

    axes: Floats  # F
    inverse: Floats
    ratios: Floats

    @classmethod
    def of(cls, expected: Floats, observed: Floats, span: Floats) -> "_Frame":
        values, vectors = np.linalg.eigh(span.T @ expected @ span)
        scales = np.sqrt(np.maximum(values, 1e-15 * np.abs(expected).max() + 1e-100))
        axes = span @ vectors
        ratios, rotation = np.linalg.eigh((axes / scales).T @ observed @ (axes / scales))
        return cls(axes / scales @ rotation, (axes * scales @ rotation).T, ratios)

    def directions(self) -> Floats:
        return self.axes @ unit_matrices(len(self.ratios)) @ self.axes.T

    def position(self, covariance: Floats) -> Floats:
        return pack(self.inverse @ covariance @ self.inverse.T)

    def slope(self, gradient: Floats) -> Floats:
        return pack(self.axes.T @ gradient @ self.axes)

    def calibration(self) -> Floats:
        """Scales that turn the average information into what it would be if Q were T.

        Far from the optimum the average information is off by these ratios: its steps at most
        double a variance that is too small, and overshoot from one that is too large. Rescaled,
        it is the expected information in a balanced design, which one step then solves.
        """
        ratios = np.maximum(self.ratios, 1e-10)
        means = np.add.outer(ratios, ratios) / 2
        return np.einsum("dab,ab->d", unit_matrices(len(ratios)) ** 2, means) ** -0.5

    def covariance(self, position: Floats, negligible: float) -> Floats:
        values, vectors = np.linalg.eigh(unpack(position, len(self.ratios)))
        kept = values > max(negligible, 1e-14 * values.max(initial=0.0))
        root = self.axes @ vectors[:, kept] * np.sqrt(values[kept])
        return root @ root.T


def _newton_step(
    covariances: list[Floats], point: Point, spans: list[Floats], secants: list[Secant]
) -> tuple[list[Floats], float, float]:
    """The minimum of the quadratic model, its predicted gain, and the slope towards it."""
    if not any(span.size for span in spans):
        return covariances, 0.0, 0.0
    frames = [_Frame.of(*pair, span) for pair, span in zip(point.moments(), spans, strict=True)]
    calibrations = [frame.calibration() for frame in frames]
    calibration, sizes = np.concatenate(calibrations), list(map(len, calibrations))
    parts = np.split(np.arange(len(calibration)), np.cumsum(sizes)[:-1])
    hessian = point.curvature([frame.directions() for frame in frames])
    hessian = hessian * np.outer(calibration, calibration)

    # One unit for each term, near its standard error, keeps its cone and balances the Hessian.
    diagonal = np.maximum(hessian.diagonal(), 1e-20)
    units = [float(diagonal[part].max(initial=1e-20)) ** -0.5 for part in parts]
    unit = np.repeat(units, sizes)

    def position(matrices: list[Floats]) -> Floats:
        return np.concatenate(list(map(_Frame.position, frames, matrices))) / unit

    def slope(matrices: list[Floats]) -> Floats:
        return np.concatenate(list(map(_Frame.slope, frames, matrices))) * unit

    hessian = _definite(hessian * np.outer(unit, unit))
    for move, change in secants:
        hessian = _bfgs(hessian, position(move), slope(change))
    start, gradient = position(covariances), slope(_gradients(point))
    step = minimise_quadratic(start, gradient, hessian, [span.shape[1] for span in spans])
    end = (start + step) * unit
    target = [f.covariance(end[i], 1e-8 * u) for f, i, u in zip(frames, parts, units, strict=True)]
    return target, -float(step @ (gradient + hessian @ step / 2)), float(step @ gradient)


def _definite(hessian: Floats) -> Floats:
    values, vectors = np.linalg.eigh(hessian)
    return vectors * np.maximum(values, 1e-8) @ vectors.T


def _bfgs(hessian: Floats, move: Floats, change: Floats) -> Floats:
    """Correct the Hessian along a recent step, with Powell's damping.

    The average information alone converges linearly, and slowly for a term with few levels.
    """
    predicted = hessian @ move
    assumed, measured = move @ predicted, move @ change
    if assumed < TOLERANCE / 100:
        return hessian
    if measured < 0.05 * assumed:
        share = 0.95 * assumed / (assumed - measured)
        change = share * change + (1 - share) * predicted
    update = np.outer(change, change) / (move @ change) - np.outer(predicted, predicted) / assumed
    return _definite(hessian + update)


def _line_search(
    evaluate: Callable[[list[Floats]], P],
    start: list[Floats],
    point: P,
    target: list[Floats],
    slope: float,
) -> tuple[list[Floats], P] | None:
    """Backtrack from the target until the deviance falls. The whole segment is feasible."""
    largest, wanted = (max(np.abs(m).max() for m in matrices) for matrices in (start, target))
    length = min(1.0, GROWTH * (1 + largest) / (1 + wanted))
    for _ in range(25):
        trial = [(1 - length) * a + length * b for a, b in zip(start, target, strict=True)]
        try:
            reached = evaluate(trial)
        except LinAlgError:
            length /= 10
            continue
        rise = reached.deviance - point.deviance
        if rise <= 1e-4 * length * slope + point.noise:
            return trial, reached
        parabola = -slope * length / (2 * (rise - slope * length))
        length *= min(0.5, max(0.1, parabola))
    return None


def _stretch(
    evaluate: Callable[[list[Floats]], P],
    start: list[Floats],
    found: tuple[list[Floats], P],
    length: float,
) -> tuple[list[Floats], P]:
    """Try a longer step that keeps the ranks.

    Among singular covariances the deviance can be flatter than any convex model of it.
    """
    trial = []
    for before, after in zip(start, found[0], strict=True):
        values, vectors = np.linalg.eigh(before + length * (after - before))
        values[: len(after) - rank(after)] = 0.0
        trial.append(vectors * np.maximum(values, 0.0) @ vectors.T)
    try:
        reached = evaluate(trial)
    except LinAlgError:
        return found
    return (trial, reached) if reached.deviance < found[1].deviance else found


def _gradients(point: Point) -> list[Floats]:
    return [expected - observed for expected, observed in point.moments()]


def _difference(after: list[Floats], before: list[Floats]) -> list[Floats]:
    return [a - b for a, b in zip(after, before, strict=True)]


def _ranks(covariances: list[Floats]) -> list[int]:
    return [rank(covariance) for covariance in covariances]
