"""Small symmetric matrices: coordinates for them, and square roots of covariances."""

from functools import cache

import numpy as np

from fastlmm_test._types import Floats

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
    return np.einsum("dab,ab->d", unit_matrices(len(matrix)), matrix)


def unpack(coordinates: Floats, order: int) -> Floats:
    return np.einsum("dab,d->ab", unit_matrices(order), coordinates)


def eigen(covariance: Floats) -> tuple[Floats, Floats]:
    """Ascending eigenvalues, with those that are rounding error set to zero, and eigenvectors."""
    values, vectors = np.linalg.eigh(covariance)
    return np.where(values > 1e-14 * values.max(initial=0.0), values, 0.0), vectors


def rank(covariance: Floats) -> int:
    return int(np.count_nonzero(eigen(covariance)[0]))


def square_root(covariance: Floats) -> Floats:
    """An invertible L with L L' = covariance, but for `VANISHING`."""
    values, vectors = eigen(covariance)
    return vectors * np.maximum(np.sqrt(values), VANISHING)


def tangents(covariance: Floats) -> Floats:
    """The directions in which a covariance can move both ways without changing its rank."""
    values, vectors = eigen(covariance)
    units = unit_matrices(len(values))
    return vectors @ units[units[:, values > 0].any(axis=(1, 2))] @ vectors.T
