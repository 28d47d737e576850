"""Small symmetric matrices: coordinates for them, and square roots of covariances."""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from fastlmm_test._jit import in_place
from fastlmm_test._types import Floats
from fastlmm_test.linalg import small

# A zero standard deviation is computed as this one. No likelihood can tell the two apart, but
# whatever vanishes with it keeps its digits. So gradients and tests on the boundary are their
# exact limits, with no second set of formulas.
VANISHING = 1e-15


@cache
def unit_matrices(order: int) -> Floats:
    """An orthonormal basis of the symmetric matrices: (order (order + 1) / 2, order, order)."""
    rows, columns = np.triu_indices(order)
    basis = np.zeros((len(rows), order, order))
    index = np.arange(len(rows))
    basis[index, rows, columns] = basis[index, columns, rows] = np.where(
        rows == columns, 1.0, np.sqrt(0.5)
    )
    basis.flags.writeable = False
    return basis


def directions_within(span: Floats) -> Floats:
    """A basis of the symmetric matrices whose columns lie in an orthonormal `span`."""
    return span @ unit_matrices(span.shape[1]) @ span.T


def pack(matrix: Floats) -> Floats:
    """Coordinates in that basis."""
    return _flat_units(len(matrix)).dot(matrix.ravel())


def unpack(coordinates: Floats, order: int) -> Floats:
    return coordinates.dot(_flat_units(order)).reshape(order, order)


@cache
def _flat_units(order: int) -> Floats:
    return unit_matrices(order).reshape(order * (order + 1) // 2, order * order)


def flat(matrices: Sequence[Floats]) -> Floats:
    """All their entries in one vector, as the optimiser holds its parameters."""
    return np.concatenate(matrices, axis=None) if len(matrices) else np.empty(0)


def flat_directions(stacks: Sequence[Floats]) -> Floats:
    """Each matrix's stack of changes, as changes of the `flat` vector: one to a row."""
    rows = [stack.reshape(len(stack), math.prod(stack.shape[1:])) for stack in stacks]
    out = np.zeros((sum(map(len, rows)), sum(part.shape[1] for part in rows)))
    i = j = 0
    for part in rows:
        out[i : (i := i + len(part)), j : (j := j + part.shape[1])] = part
    return out


def eigen(covariance: Floats) -> tuple[Floats, Floats]:
    """Ascending eigenvalues, with those that are rounding error set to zero, and eigenvectors."""
    values, vectors = small.eigh_within(covariance.ravel(), identity(len(covariance)))
    _clean(values, vectors, False)
    return values, vectors


def rank(covariance: Floats) -> int:
    return int(np.count_nonzero(eigen(covariance)[0]))


def square_root(covariance: Floats) -> Floats:
    """An L with orthogonal columns and L L' = covariance, but for `VANISHING`."""
    values, vectors = small.eigh_within(covariance.ravel(), identity(len(covariance)))
    _clean(values, vectors, True)
    return vectors


@cache
def identity(order: int) -> Floats:
    """Shared, so not to be changed. A read-only array would make a kernel compile again."""
    return np.eye(order)


@in_place
def _clean(values: Floats, vectors: Floats, scaled: bool) -> None:
    for j in range(len(values)):
        if values[j] <= 1e-14 * max(values[-1], 0.0):
            values[j] = 0.0
        for i in range(len(values) * scaled):
            vectors[i, j] *= max(np.sqrt(values[j]), VANISHING)


@in_place
def write_directions(axes: Floats, inverted: bool, row: int, column: int, out: Floats) -> None:
    """A E A', flat, for each of the `unit_matrices` E: into rows of `out` from this corner on.

    If `inverted`, for A'^-1 in place of A, whose columns must then be orthogonal.
    """
    width, order = axes.shape
    for a in range(order):
        for b in range(a, order):
            scale, first, second = 0.5**0.5 if b > a else 0.5, 0.0, 0.0
            for i in range(width):
                first, second = first + axes[i, a] * axes[i, a], second + axes[i, b] * axes[i, b]
            if inverted:
                scale /= first * second
            for i in range(width):
                for j in range(width):
                    pair = axes[i, a] * axes[j, b] + axes[i, b] * axes[j, a]
                    out[row, column + i * width + j] = scale * pair
            row += 1


def tangents(covariance: Floats) -> Floats:
    """The directions in which a covariance can move both ways without changing its rank."""
    values, vectors = eigen(covariance)
    units = unit_matrices(len(values))
    return vectors @ units[units[:, values > 0].any(axis=(1, 2))] @ vectors.T
