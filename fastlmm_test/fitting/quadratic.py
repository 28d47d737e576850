"""The quadratic model of a deviance, and the step to its minimum."""

from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np
from scipy.linalg import block_diag

from fastlmm_test._types import Floats
from fastlmm_test.fitting.cone import minimise_quadratic
from fastlmm_test.fitting.symmetric import pack, unit_matrices, unpack
from fastlmm_test.fitting.working import Design

Parameters = list[Floats]  # covariance matrices, and then at most one vector without bounds
Secant = tuple[Parameters, Parameters]  # a change of the parameters, and of the gradients


class Point(Protocol):
    """The deviance at given parameters."""

    parameters: Parameters
    deviance: float
    noise: float  # the rounding error of the deviance
    near: float  # a step that gains less than this measures the curvature at the optimum

    @property
    def design(self) -> Design: ...

    @property
    def gradients(self) -> Parameters: ...

    def moved(self, parameters: Parameters) -> Self:
        """The same deviance elsewhere. Raises LinAlgError if it cannot be computed there."""

    def moments(self) -> list[tuple[Floats, Floats]]:
        """For each covariance, a positive definite T, and Q, whose expectation it is.

        The gradient is T - Q, or close to it.
        """

    def curvature(self, directions: list[Floats]) -> Floats:
        """A semidefinite Hessian that is linear in Q.

        It is taken along each covariance's stack of directions, and then the vector's entries.
        """


def newton_step(
    point: Point, spans: list[Floats], secants: list[Secant]
) -> tuple[Parameters, float, float]:
    """The minimum of the quadratic model, its predicted gain, and the slope towards it."""
    count, parameters = len(spans), point.parameters
    if not any(part.size for part in spans + parameters[count:]):
        return parameters, 0.0, 0.0
    frames = [_Frame.of(*pair, span) for pair, span in zip(point.moments(), spans, strict=True)]
    calibrations = [frame.calibration() for frame in frames]
    ends = np.cumsum([0, *map(len, calibrations)])
    parts, bounded = list(map(slice, ends, ends[1:])), ends[-1]
    calibration = np.concatenate([*calibrations, *map(np.ones_like, parameters[count:])])
    hessian = point.curvature([frame.directions() for frame in frames])
    hessian = hessian * np.outer(calibration, calibration)

    # One unit for each term, near its standard error, keeps its cone and balances the Hessian.
    units = [float(hessian.diagonal()[part].max(initial=1e-20)) ** -0.5 for part in parts]
    scaling = np.diag(np.repeat(units, np.diff(ends)))
    if len(hessian) > bounded:
        values, vectors = np.linalg.eigh(hessian[bounded:, bounded:])
        scaling = block_diag(
            scaling, vectors / np.sqrt(np.maximum(values, 1e-14 * abs(values[-1]) + 1e-100))
        )
    unscaling = np.linalg.inv(scaling)

    def position(of: Parameters) -> Floats:
        return unscaling @ np.concatenate([*map(_Frame.position, frames, of), *of[count:]])

    def slope(of: Parameters) -> Floats:
        return np.concatenate([*map(_Frame.slope, frames, of), *of[count:]]) @ scaling

    hessian = _definite(scaling.T @ hessian @ scaling)
    for move, change in secants:
        hessian = _bfgs(hessian, position(move), slope(change))
    start, gradient = position(parameters), slope(point.gradients)
    step = minimise_quadratic(start[:bounded], gradient, hessian, [s.shape[1] for s in spans])
    end = scaling @ (start + step)
    target = [f.covariance(end[i], 1e-8 * u) for f, i, u in zip(frames, parts, units, strict=True)]
    target += [end[bounded:]] * (len(parameters) - count)
    return target, -float(step @ (gradient + hessian @ step / 2)), float(step @ gradient)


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


def _definite(hessian: Floats) -> Floats:
    values, vectors = np.linalg.eigh(hessian)
    return vectors * np.maximum(values, 1e-8) @ vectors.T


def _bfgs(hessian: Floats, move: Floats, change: Floats) -> Floats:
    """Correct the Hessian along a recent step, with Powell's damping.

    The average information alone converges linearly, and slowly for a term with few levels.
    """
    predicted = hessian @ move
    assumed, measured = move @ predicted, move @ change
    if assumed < 1e-12:
        return hessian
    if measured < 0.05 * assumed:
        share = 0.95 * assumed / (assumed - measured)
        change = share * change + (1 - share) * predicted
    update = np.outer(change, change) / (move @ change) - np.outer(predicted, predicted) / assumed
    return _definite(hessian + update)
