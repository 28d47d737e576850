"""Minimise a deviance over the terms' covariances, which must stay positive semidefinite.

The parameters are the covariances themselves, not their roots. The gradient in a standard
deviation vanishes at zero, and the gradient in a variance does not. Each step minimises a
quadratic model over the semidefinite cone, so a variance reaches zero exactly, and stays there
only while its gradient points outward.
"""

import math
from contextlib import suppress
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from numpy.linalg import LinAlgError

from fastlmm_test._types import Floats
from fastlmm_test.fitting.hessian import Coordinates
from fastlmm_test.fitting.quadratic import Point, Secant, Step, newton_step
from fastlmm_test.fitting.space import Space

TOLERANCE = 1e-10  # on the predicted gain in deviance: 1e-5 standard errors in any parameter
NEARLY = 1e-4  # a gain from which the rate of convergence may be trusted
UNSEEN = 1e-8  # the gain, 1e-4 standard errors, that may be left where it is costly to find
COSTLY = 1e8  # flops of a factorisation
GROWTH = 1e3  # the most by which one step may multiply the largest variance
PATIENCE = 12  # iterations, after which the average information is not trusted alone
RESTARTS = 4
OUT_OF_ITERATIONS = "it reached the limit on its iterations"

P = TypeVar("P", bound=Point)


class Optimum(NamedTuple, Generic[P]):
    point: P
    iterations: int
    failure: str | None


def minimise(point: P, spans: list[Floats], max_iterations: int) -> Optimum[P]:
    """Start from `point`. Covariance k stays within the orthonormal columns of `spans[k]`."""
    optimum = descend(point, spans, max_iterations)
    for _ in range(RESTARTS):
        best = optimum.point
        for k, term in enumerate(best.design.structure.terms):
            if term.label.smooth and spans[k].size:
                best = _scan(best, k)
        if best is optimum.point or optimum.iterations == max_iterations:
            break
        again = descend(best, spans, max_iterations - optimum.iterations)
        optimum = again._replace(iterations=optimum.iterations + again.iterations)
    return optimum


def _scan(point: P, k: int) -> P:
    """The best of a grid of variances for a smooth, whose deviance often has several minima.

    Its curves come into play one after another, at variances many orders of magnitude apart, and
    the data may want a late one but none before it.
    """
    structure, best = point.design.structure, point
    sizes = point.design.zz[structure.system.diagonal[structure.terms[k].span]]
    least = max(sizes.min(), 1e-12 * sizes.max())
    for log in np.arange(-math.log(sizes.max()), math.log(10 / least), 1.5):
        parameters = point.parameters.copy()
        parameters[structure.terms[k].part] = np.exp(log)
        with suppress(LinAlgError):
            trial = point.moved(parameters)
            best = trial if trial.deviance < best.deviance - 1e-3 else best
    return best


def descend(point: P, spans: list[Floats], max_iterations: int) -> Optimum[P]:
    """To the nearest minimum."""
    space, secants = Space(spans, len(point.parameters)), list[Secant]()
    last_gain, iteration = math.inf, 0
    while True:
        step = newton_step(point, space, secants)
        gain = step.gain
        if (gain < TOLERANCE or last_gain / 2 < gain < point.noise) and (
            last_gain < TOLERANCE or space.ranks(step.target) == space.ranks(point.parameters)
        ):
            return Optimum(point, iteration, None)
        if iteration == max_iterations:
            return Optimum(point, iteration, OUT_OF_ITERATIONS)
        found = _line_search(point, space, step)
        if found is None:
            failure = None if gain < 1e-6 else "no step along the gradient improved the likelihood"
            return Optimum(point, iteration, failure)

        if _converges_unseen(found, space, step, point, last_gain):
            return Optimum(found, iteration + 1, None)

        if iteration >= PATIENCE and space.ranks(found.parameters) == space.ranks(point.parameters):
            with suppress(LinAlgError):
                found = _newton_within_ranks(found, spans)
        if point.deviance - found.deviance < found.near:
            secant = found.parameters - point.parameters, found.gradient - point.gradient
            secants = [*secants[-4:], secant]
        else:
            secants = []
        point, last_gain, iteration = found, gain, iteration + 1


def _converges_unseen(found: P, space: Space, step: Step, before: P, last_gain: float) -> bool:
    """Whether the next gain would be negligible at the present rate, and costly to confirm.

    Its gradient needs an inverse, at twice the cost of the factorisation. The rate is judged both
    from the last two gains, and from how far the model misjudged this one.
    """
    misjudged = max(abs(before.deviance - found.deviance - step.gain) - before.noise, 0.0)
    return (
        step.gain < NEARLY
        and step.gain**2 < UNSEEN * last_gain < math.inf
        and misjudged**2 < UNSEEN * step.gain
        and found.design.structure.system.analysis.flops > COSTLY
        and found.parameters is step.target
        and space.ranks(step.target) == space.ranks(before.parameters)
    )


def _line_search(point: P, space: Space, step: Step) -> P | None:
    """Backtrack from the target until the deviance falls. The whole segment is feasible."""
    start, (target, _, slope), end = point.parameters, step, space.columns[-1]
    before, after = (max(x[:end].tolist(), default=0.0) for x in (start, target))
    length = min(1.0, GROWTH * (1 + before) / (1 + after))
    for _ in range(25):
        try:
            reached = point.moved(target if length == 1 else (1 - length) * start + length * target)
        except LinAlgError:
            length /= 4
            continue
        rise = reached.deviance - point.deviance
        if rise <= 1e-4 * length * slope + point.noise:
            return reached
        parabola = -slope * length / (2 * (rise - slope * length))
        length *= min(0.5, max(0.1, parabola))
    return None


def _newton_within_ranks(point: P, spans: list[Floats]) -> P:
    """A step in the covariances' roots, with the observed Hessian. It is costly, but rarely needed.

    Among singular covariances the deviance can be far flatter than any convex model of it.
    """
    coordinates = Coordinates.of(point.parameters, spans)
    if not len(directions := coordinates.directions()):
        return point
    rough = point.curvature(directions).diagonal()
    hessian = coordinates.derivatives(lambda moved: (point.moved(moved), np.empty(0)), rough)[0]
    scales = np.maximum(np.abs(hessian.diagonal()), 1e-12) ** -0.5
    values, vectors = np.linalg.eigh(hessian * np.outer(scales, scales))
    axes = scales[:, None] * vectors
    step = -axes @ (directions @ point.gradient @ axes / np.maximum(np.abs(values), 1e-6))
    for length in 0.5 ** np.arange(12):
        with suppress(LinAlgError):
            trial = point.moved(coordinates.shifted(length * step).parameters())
            if trial.deviance < point.deviance:
                return trial
    return point
