"""Where an optimiser's parameters lie, and coordinates there that suit one point."""

from itertools import accumulate

import numpy as np

from fastlmm_test._jit import in_place, kernel
from fastlmm_test._types import Floats
from fastlmm_test.fitting.symmetric import identity, rank, unpack, write_directions
from fastlmm_test.linalg import small


class Space:
    """A flat vector of covariance matrices, and then numbers without bounds.

    Covariance k stays within the orthonormal columns of `spans[k]`. Its entries start at
    `columns[k]` in the vector, and its packed coordinates at `rows[k]`.
    """

    def __init__(self, spans: list[Floats], size: int) -> None:
        self.size = size
        self.orders = [span.shape[1] for span in spans]
        self.columns = [0, *accumulate(len(span) ** 2 for span in spans)]
        self.rows = np.array([0, *accumulate(r * (r + 1) // 2 for r in self.orders)])
        self.n_free, self.n_bounded = size - self.columns[-1], int(self.rows[-1])
        self.dimension = self.n_bounded + self.n_free
        self.places = list(zip(spans, self.rows.tolist(), self.columns, strict=False))

    def split(self, parameters: Floats) -> list[Floats]:
        """Views of the covariances."""
        return [parameters[j : j + len(s) ** 2].reshape(len(s), -1) for s, _, j in self.places]

    def ranks(self, parameters: Floats) -> list[int]:
        return list(map(rank, self.split(parameters)))


class Frame:
    """Coordinates Xi for each term, with Psi = F Xi F', in which T = I and Q is diagonal.

    A row of `axes` is the change of the parameters for a unit of one coordinate, and a row of
    `duals` reads that coordinate off them. `traces` is T, and `ratios` has Q for a diagonal entry
    of Xi, and for another the mean of the two in its row and its column.
    """

    def __init__(self, space: Space, expected: Floats, observed: Floats) -> None:
        self.space, size = space, space.dimension
        self.axes, self.duals = np.zeros((size, space.size)), np.zeros((size, space.size))
        self.traces, self.ratios, self.units = np.zeros(size), np.empty(size), np.empty(size)
        self._roots = [self._add_term(expected, observed, *place) for place in space.places]
        if space.n_free:
            corner = slice(space.n_bounded, None), slice(space.columns[-1], None)
            self.axes[corner] = self.duals[corner] = np.eye(space.n_free)
            self.ratios[space.n_bounded :] = 1.0

    def _add_term(
        self, expected: Floats, observed: Floats, span: Floats, row: int, column: int
    ) -> Floats:
        """Fill in its part, and return its F."""
        expected, observed = expected[column:], observed[column:]
        values, vectors = small.eigh_within(expected, span)
        whiten, colour = _scaled_both_ways(expected, values, span.dot(vectors))
        values, rotation = small.eigh_within(observed, whiten)
        root = whiten.dot(rotation)
        write_directions(root, False, row, column, self.axes)
        write_directions(colour.dot(rotation), False, row, column, self.duals)
        _write_moments(values, row, self.traces, self.ratios)
        return root

    def parameters(self, position: Floats) -> tuple[Floats, bool]:
        """Those nearest to these coordinates, and whether the covariances were definite there."""
        out, inside = position.dot(self.axes), True
        for root, (_, row, column) in zip(self._roots, self.space.places, strict=False):
            if order := root.shape[1]:
                xi = unpack(position[row : row + order * (order + 1) // 2], order)
                values, vectors = small.eigh_within(xi.ravel(), identity(order))
                _write_covariance(root.dot(vectors), values, self.units[row], column, out)
                inside &= values[0] > 0
        return out, inside


@kernel
def _scaled_both_ways(expected: Floats, values: Floats, vectors: Floats) -> tuple[Floats, Floats]:
    """The eigenvectors of T over the roots of its eigenvalues, and times them."""
    (width, order), largest = vectors.shape, 0.0
    for entry in range(width * width):
        largest = max(largest, abs(expected[entry]))
    over = np.empty((width, order))
    for a in range(order):
        scale = np.sqrt(max(values[a], 1e-15 * largest + 1e-100))
        for i in range(width):
            over[i, a], vectors[i, a] = vectors[i, a] / scale, vectors[i, a] * scale
    return over, vectors


@in_place
def _write_moments(values: Floats, row: int, traces: Floats, ratios: Floats) -> None:
    for a in range(len(values)):
        traces[row] = 1.0
        for b in range(a, len(values)):
            ratios[row] = (max(values[a], 1e-10) + max(values[b], 1e-10)) / 2
            row += 1


@in_place
def _write_covariance(root: Floats, values: Floats, unit: float, column: int, out: Floats) -> None:
    """Formed from a root, without the eigenvalues near zero, so that it is exactly singular."""
    width = len(root)
    for i in range(width):
        for j in range(width):
            total = 0.0
            for a in range(len(values)):
                if values[a] > max(1e-8, 1e-14 * values[-1]):
                    total += root[i, a] * root[j, a] * values[a]
            out[column + i * width + j] = unit * total
