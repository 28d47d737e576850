"""The eigenvalues of W_h (Barnabani 2020, appendix A), without an n x n matrix.

Under the null W_h = H diag(d) H, with H the centring matrix and d_i = v_hi / vbar. Then

    det(I - z W_h) = prod(1 - z d_i) mean(1 / (1 - z d_i)),

so a value that m units share is an eigenvalue m - 1 times, and one more eigenvalue lies between
each two neighbouring values, where sum 1 / (d_i - phi) = 0.

Finding n such roots would cost O(n^2). But the determinant, and with it the whole law of T_h, sees
the d_i only through sums of two smooth functions. So each run of close values is first replaced by
the few nodes of its Gauss rule, whose weights count as fractional numbers of units.
"""

from dataclasses import dataclass

import numpy as np

from fastlmm_test._jit import kernel, kernel_with
from fastlmm_test._types import Floats

# The two functions are singular at 1 / z, which an inversion integral brings near the d_i only
# below zero and above the second largest. A run spans at most WIDTH times its distance from those
# ends, so its rule errs by about (2 + 4 / WIDTH)^(-2 NODES) = 1e-12 for each unit.
NODES = 6
WIDTH = 0.5
TIE = 1e-13  # values that differ by less than this share are one value


@dataclass(frozen=True)
class Spectrum:
    """The values d with their numbers of units, and the roots between them. All ascend."""

    d: Floats  # (J,)
    units: Floats  # (J,): each at least 1, and n in all
    roots: Floats  # (J - 1,)

    @classmethod
    def of(cls, d: Floats) -> "Spectrum":
        values, units = _compress(np.sort(d))
        return cls(values, units, _secular_roots(values, units))

    @property
    def eigenvalues(self) -> tuple[Floats, Floats]:
        """The nonzero eigenvalues phi and their multiplicities, which add up to n - 1."""
        shared = self.units > 1
        phi = np.concatenate([self.roots, self.d[shared]])
        return phi, np.concatenate([np.ones(len(self.roots)), self.units[shared] - 1])


@kernel
def _compress(d: Floats) -> tuple[Floats, Floats]:
    """Nodes and weights for the sorted d: halve each run until one rule can stand for it."""
    nodes, weights = [0.0][:0], [0.0][:0]
    runs = [(0, len(d))]
    while runs:
        start, end = runs.pop()
        low, high = d[start], d[end - 1]
        if high - low <= TIE * low:
            nodes.append(0.5 * (low + high))
            weights.append(float(end - start))
            continue
        if end - start > 2 * NODES and high - low <= WIDTH * min(low, d[-2] - high):
            x, w = _gauss_rule(d[start:end])
            # Less than one unit would be an eigenvalue of negative multiplicity.
            if w.min() >= 1.0:
                nodes.extend(x)
                weights.extend(w)
                continue
        middle = start + np.searchsorted(d[start:end], 0.5 * (low + high))
        runs.append((middle, end))
        runs.append((start, middle))
    return np.array(nodes), np.array(weights)


@kernel_with(fastmath={"reassoc", "contract"})
def _gauss_rule(d: Floats) -> tuple[Floats, Floats]:
    """Nodes x and weights w with sum(w f(x)) = sum(f(d)) for polynomials of degree < 2 NODES.

    Stieltjes' recurrence gives the Jacobi matrix of the polynomials that are orthonormal on the
    sorted d. The nodes are its eigenvalues, and the weights come from its eigenvectors.
    """
    centre, radius = 0.5 * (d[-1] + d[0]), 0.5 * (d[-1] - d[0])
    x = (d - centre) / radius
    previous, current = np.zeros(len(d)), np.full(len(d), len(d) ** -0.5)
    jacobi, beta, size = np.zeros((NODES + 1, NODES + 1)), 0.0, 0
    while size < NODES:
        alpha = square = 0.0
        for i in range(len(x)):
            alpha += x[i] * current[i] ** 2
        for i in range(len(x)):
            previous[i] = (x[i] - alpha) * current[i] - beta * previous[i]
            square += previous[i] ** 2
        beta = np.sqrt(square)
        jacobi[size, size], jacobi[size + 1, size], jacobi[size, size + 1] = alpha, beta, beta
        size += 1
        if beta < 1e-7:  # d has only so many distinct values
            break
        previous *= 1.0 / beta
        previous, current = current, previous
    nodes, vectors = np.linalg.eigh(jacobi[:size, :size])
    return centre + radius * nodes, len(d) * vectors[0] ** 2


@kernel_with(fastmath={"reassoc"})
def _secular_roots(d: Floats, units: Floats) -> Floats:
    """Bisect sum(units / (d - phi)), which rises from -inf to inf between neighbouring d."""
    roots = np.empty(len(d) - 1)
    for j in range(len(roots)):
        low, high = d[j], d[j + 1]
        phi = 0.5 * (low + high)
        while low < phi < high:
            total = 0.0
            for i in range(len(d)):
                total += units[i] / (d[i] - phi)
            low, high = (phi, high) if total < 0.0 else (low, phi)
            phi = 0.5 * (low + high)
        roots[j] = phi
    return roots
