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
from fastlmm_test.fitting.quadratic import Parameters, Point
from fastlmm_test.fitting.symmetric import directions_within
from fastlmm_test.fitting.working import Design

STIFFNESS = 10.0  # of the penalty, relative to the profile's own
CLOSE = 1e-3  # to z; Newton's last step then errs by about its square
POINTS, ITERATIONS = 60, 40


class Quantity(Protocol):
    """A function of the covariance `parameters[part]`."""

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
        return max(1 - abs(target), (1 - abs(value)) / 10, 1e-12) / 2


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
        value = inside = estimate = quantity(point.parameters[quantity.part])[0]
        spread = error = self._standard_error(quantity)  # the change of f for a unit of the root
        if abs(estimate - bound) <= 1e-12 * abs(estimate):
            return bound
        target, outside = quantity.step(estimate, side * z * spread), None
        for _ in range(POINTS):
            stiffness = STIFFNESS / min(spread, quantity.reach(value, target)) ** 2
            centre = target + side * z / spread / stiffness
            penalised = _Penalised(point, quantity, centre, stiffness)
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
            if outside is not None and not side * inside < side * target < side * outside:
                target, spread = (inside + outside) / 2, min(spread, abs(outside - inside))
                if spread <= 1e-9 * abs(target - estimate):
                    return target
        return math.nan

    def _standard_error(self, quantity: Quantity) -> float:
        """Rough, from the average information."""
        slopes = _slopes(quantity, self.optimum, self._directions, len(self._covariance))
        return math.sqrt(max(slopes @ self._covariance @ slopes, 1e-200))

    @cached_property
    def _directions(self) -> list[Floats]:
        return list(map(directions_within, self.free))

    @cached_property
    def _covariance(self) -> Floats:
        return 2 * scaled_inverse(self.optimum.curvature(self._directions))


class _Penalised:
    def __init__(self, plain: Point, quantity: Quantity, centre: float, stiffness: float) -> None:
        self.plain, self.quantity, self.centre, self.stiffness = plain, quantity, centre, stiffness
        self.parameters, self.noise, self.near = plain.parameters, plain.noise, plain.near
        self.value, self._gradient = quantity(plain.parameters[quantity.part])
        self.deviance = plain.deviance + stiffness * (self.value - centre) ** 2

    @property
    def design(self) -> Design:
        return self.plain.design

    def moved(self, parameters: Parameters) -> "_Penalised":
        return _Penalised(self.plain.moved(parameters), self.quantity, self.centre, self.stiffness)

    @property
    def gradients(self) -> Parameters:
        pull = 2 * self.stiffness * (self.value - self.centre) * self._gradient
        part = self.quantity.part
        return [g + pull if k == part else g for k, g in enumerate(self.plain.gradients)]

    def moments(self) -> list[tuple[Floats, Floats]]:
        """Equal ones, so that the optimiser does not rescale the penalty's curvature."""
        return [(expected, expected) for expected, _ in self.plain.moments()]

    def curvature(self, directions: list[Floats]) -> Floats:
        hessian = self.plain.curvature(directions)
        slopes = _slopes(self.quantity, self.plain, directions, len(hessian))
        return hessian + 2 * self.stiffness * np.outer(slopes, slopes)


def _slopes(quantity: Quantity, point: Point, directions: list[Floats], size: int) -> Floats:
    """Of f along all the directions."""
    slopes, part = np.zeros(size), quantity.part
    own = np.tensordot(directions[part], quantity(point.parameters[part])[1])
    start = sum(map(len, directions[:part]))
    slopes[start : start + len(own)] = own
    return slopes
