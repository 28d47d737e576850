"""Profile likelihood limits for a function f of the covariance parameters.

A limit is where the least deviance for a given f has risen by z^2. The minimum of

    deviance + stiffness (f - centre)^2

lies on that profile exactly, whatever the stiffness, and the penalty's pull there is the profile's
slope. So the ordinary optimiser traces it, boundaries included, and Newton's method on the root of
the rise, which is nearly linear (Bates and Watts 1988, chapter 6), finds the limit.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Protocol

import numpy as np
from numpy.linalg import LinAlgError

from fastlmm_test._types import Floats
from fastlmm_test.fitting.hessian import scaled_inverse
from fastlmm_test.fitting.optimiser import descend
from fastlmm_test.fitting.quadratic import Point
from fastlmm_test.fitting.space import Space
from fastlmm_test.fitting.symmetric import directions_within, flat_directions
from fastlmm_test.fitting.working import Design

STIFFNESS = 10.0  # of the penalty, relative to the profile's own
CLOSE = 1e-3  # to z; Newton's last step then errs by about its square
POINTS, ITERATIONS = 60, 40


class Quantity(Protocol):
    """A function of one covariance: the `part`-th among the parameters."""

    bounds: ClassVar[tuple[float, float]]

    @property
    def part(self) -> int: ...

    def __call__(self, covariance: Floats) -> tuple[float, Floats]:
        """f and its gradient."""

    def step(self, value: float, change: float) -> float:
        """value + change to first order, within the bounds."""

    def reach(self, value: float, target: float) -> float:
        """A distance near `target` over which the profile cannot bend down by much."""


@dataclass(frozen=True)
class Variance:
    """That of the combination `row` of a term's effects."""

    part: int
    row: Floats
    bounds: ClassVar[tuple[float, float]] = (0.0, math.inf)

    def __call__(self, covariance: Floats) -> tuple[float, Floats]:
        return max(float(self.row @ covariance @ self.row), 0.0), np.outer(self.row, self.row)

    def step(self, value: float, change: float) -> float:
        """In the standard deviation, whose profile is closer to a parabola."""
        if change >= 4 * value:
            return value + change
        return value * max(1 + change / value / 2, 0.0) ** 2

    def reach(self, value: float, target: float) -> float:
        return max(target, value / 10) / 2


@dataclass(frozen=True)
class Correlation:
    """That of the two combinations in `rows`."""

    part: int
    rows: Floats
    bounds: ClassVar[tuple[float, float]] = (-1.0, 1.0)

    def __call__(self, covariance: Floats) -> tuple[float, Floats]:
        variances = (self.rows @ covariance @ self.rows.T).diagonal()
        if variances.min() <= 0:
            raise LinAlgError("a correlation needs two variances")
        rows = self.rows / np.sqrt(variances)[:, None]
        r = float(np.clip(rows[0] @ covariance @ rows[1], -1, 1))
        return r, rows.T @ np.array([[-r, 1], [1, -r]]) @ rows / 2

    def step(self, value: float, change: float) -> float:
        return min(max(value + change, -1.0), 1.0)

    def reach(self, value: float, target: float) -> float:
        return max(1 - abs(target), abs(target - value) / 10, 1e-9) / 2


@dataclass(frozen=True)
class Profile:
    optimum: Point
    free: list[Floats]  # the span of each covariance
    z: float

    def limits(self, quantity: Quantity) -> tuple[float, float]:
        """NaN for one that was not found."""
        return self._limit(quantity, -1), self._limit(quantity, 1)

    def _limit(self, quantity: Quantity, side: int) -> float:
        point, bound, z = self.optimum, quantity.bounds[side > 0], self.z
        value = inside = estimate = _evaluate(quantity, self._space, point)[0]
        spread = error = self._standard_error(quantity)  # the change of f for a unit of the root
        if abs(estimate - bound) <= 1e-12 * abs(estimate):
            return bound
        target, outside = quantity.step(estimate, side * z * spread), None
        for _ in range(POINTS):
            stiffness = STIFFNESS / min(spread, quantity.reach(value, target)) ** 2
            centre = target + side * z / spread / stiffness
            penalised = _Penalised(point, self._space, quantity, centre, stiffness)
            reached = descend(penalised, self.free, ITERATIONS).point
            value, pull = reached.value, side * stiffness * (centre - reached.value)
            root = math.sqrt(max(reached.plain.deviance - self.optimum.deviance, 0.0))
            gap = abs(bound - value) / abs(bound - estimate)
            if root >= z:
                outside = value
            elif value > 1e12 * (abs(estimate) + error) or (
                gap < 0.01 and root**2 + 8 * pull * abs(bound - value) < z**2
            ):
                return bound  # with twice the rise that the steepest profile has left
            else:
                point, inside = reached.plain, value

            if root > 1e-4 and pull > 0 and not gap < 1e-12:
                spread = min(root / pull, 10 * (spread + abs(value - estimate)))
                point, target = reached.plain, quantity.step(value, side * (z - root) * spread)
                if abs(root - z) < CLOSE:
                    return target
            elif root < z and abs(value - estimate) < abs(target - estimate) / 2:
                spread, target = spread / 4, (value + target) / 2  # too weak to leave the boundary
            elif root < z:
                spread, target = 4 * spread, quantity.step(value, 4 * side * z * spread)
            else:
                target = value  # beyond the limit, and with no slope to follow
            if outside is not None and not side * inside < side * target < side * outside:
                target, spread = (inside + outside) / 2, min(spread, abs(outside - inside))
                if spread <= 1e-9 * abs(target - estimate):
                    return target
        return math.nan

    def _standard_error(self, quantity: Quantity) -> float:
        """Rough, from the average information."""
        slopes = self._axes @ _evaluate(quantity, self._space, self.optimum)[1]
        return math.sqrt(max(slopes @ self._covariance @ slopes, 1e-200))

    @cached_property
    def _space(self) -> Space:
        return Space(self.free, len(self.optimum.parameters))

    @cached_property
    def _axes(self) -> Floats:
        return flat_directions([*map(directions_within, self.free), np.eye(self._space.n_free)])

    @cached_property
    def _covariance(self) -> Floats:
        return 2 * scaled_inverse(self.optimum.curvature(self._axes))


class _Penalised:
    scale_df = math.inf

    def __init__(
        self, plain: Point, space: Space, quantity: Quantity, centre: float, stiffness: float
    ) -> None:
        self.plain, self._penalty = plain, (space, quantity, centre, stiffness)
        self.parameters, self.noise, self.near = plain.parameters, plain.noise, plain.near
        self.value, slopes = _evaluate(quantity, space, plain)
        # The penalty is half the square of this.
        root = math.sqrt(2 * stiffness)
        self._excess, self._slopes = root * (self.value - centre), root * slopes
        self.deviance = plain.deviance + self._excess**2 / 2

    @property
    def design(self) -> Design:
        return self.plain.design

    def moved(self, parameters: Floats) -> "_Penalised":
        return _Penalised(self.plain.moved(parameters), *self._penalty)

    @property
    def gradient(self) -> Floats:
        return self.plain.gradient + self._excess * self._slopes

    @property
    def moments(self) -> tuple[Floats, Floats]:
        """Equal ones, so that the optimiser does not rescale the penalty's curvature."""
        expected = self.plain.moments[0]
        return expected, expected

    def curvature(self, axes: Floats) -> Floats:
        slopes = axes @ self._slopes
        return self.plain.curvature(axes) + np.outer(slopes, slopes)


def _evaluate(quantity: Quantity, space: Space, point: Point) -> tuple[float, Floats]:
    """f, and its gradient in all the parameters."""
    gradient = np.zeros(space.size)
    value, own = quantity(space.split(point.parameters)[quantity.part])
    space.split(gradient)[quantity.part][:] = own
    return value, gradient
