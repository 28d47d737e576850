"""Where an optimiser's parameters lie, and coordinates there that suit one point."""

from itertools import accumulate

import numpy as np

from fastlmm_test._jit import kernel
from fastlmm_test._types import Floats
from fastlmm_test.fitting.symmetric import rank, write_directions
from fastlmm_test.linalg import small


class Space:
    """A flat vector of covariance matrices, and then numbers without bounds.

    Covariance k stays within the orthonormal columns of `spans[k]`. Its entries start at
    `columns[k]` in the vector, and its packed coordinates at `rows[k]`.
    """

    def __init__(self, spans: list[Floats], size: int) -> None:
        self.spans, self.size = spans, size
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
        out = self.axes, self.duals, self.traces, self.ratios
        self._roots = [_frame(expected, observed, *place, *out) for place in space.places]
        if space.n_free:
            corner = slice(space.n_bounded, None), slice(space.columns[-1], None)
            self.axes[corner] = self.duals[corner] = np.eye(space.n_free)
            self.ratios[space.n_bounded :] = 1.0

    def parameters(self, position: Floats) -> tuple[Floats, bool]:
        """Those nearest to these coordinates, and whether the covariances were definite there."""
        space, out, inside = self.space, position.dot(self.axes), True
        for root, (_, row, column) in zip(self._roots, space.places, strict=False):
            inside &= _covariance(position, self.units, root, row, column, out)
        return out, inside


@kernel
def _frame(
    expected: Floats,
    observed: Floats,
    span: Floats,
    row: int,
    column: int,
    axes: Floats,
    duals: Floats,
    traces: Floats,
    ratios: Floats,
) -> Floats:
    """Fill in one term's part, and return its F."""
    (width, order), end = span.shape, column + len(span) ** 2
    values, vectors = small.eigh_within(expected[column:end], span)
    whiten, colour, largest = small.product(span, vectors), np.empty((width, order)), 0.0
    for entry in range(column, end):
        largest = max(largest, abs(expected[entry]))
    for j in range(order):
        scale = np.sqrt(max(values[j], 1e-15 * largest + 1e-100))
        for i in range(width):
            whiten[i, j], colour[i, j] = whiten[i, j] / scale, whiten[i, j] * scale
    values, vectors = small.eigh_within(observed[column:end], whiten)
    root = small.product(whiten, vectors)
    write_directions(root, row, column, axes)
    write_directions(small.product(colour, vectors), row, column, duals)
    for a in range(order):
        traces[row] = 1.0
        for b in range(a, order):
            ratios[row] = (max(values[a], 1e-10) + max(values[b], 1e-10)) / 2
            row += 1
    return root


@kernel
def _covariance(
    position: Floats, units: Floats, axes: Floats, row: int, column: int, out: Floats
) -> bool:
    """F Xi F', formed from a root so that a singular one is exactly so."""
    width, order = axes.shape
    xi, identity, unit = np.empty(order * order), np.zeros((order, order)), 0.0
    for a in range(order):
        identity[a, a] = 1.0
        for b in range(a, order):
            xi[a * order + b] = xi[b * order + a] = position[row] * (0.5**0.5 if b > a else 1.0)
            unit, row = units[row], row + 1
    values, vectors = small.eigh_within(xi, identity)
    root = small.product(axes, vectors)
    for i in range(width):
        for j in range(width):
            total = 0.0
            for a in range(order):
                if values[a] > max(1e-8, 1e-14 * values[-1]):
                    total += root[i, a] * root[j, a] * values[a]
            out[column + i * width + j] = unit * total
    return order == 0 or values[0] > 0
