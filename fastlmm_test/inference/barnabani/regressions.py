"""The first stage: least squares within each unit (Barnabani 2020, section 2)."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numba
import numpy as np

from fastlmm_test._jit import kernel, kernel_with
from fastlmm_test._types import Bools, Floats, Ints

# Shares of a vector's length, below which what is left of it counts as rounding error.
SINGULAR = 1e-13
EXACT_FIT = 1e-14

_ROWS_PER_TASK = 50_000


@dataclass(frozen=True)
class Regressions:
    """Each unit's fit. The first four arrays mean nothing for a unit that is not `usable`."""

    b: Floats  # (k, n): the estimates
    v: Floats  # (k, n): the diagonal of (X_i'X_i)^-1
    rss: Floats  # (n,): the residual sum of squares
    exact: Bools  # (n,): whether the residuals are only rounding error
    t: Ints  # (n,): the number of rows
    leading: Ints  # (n,): how many columns come before the first that depends on the others

    @property
    def short(self) -> Bools:
        return self.t < len(self.b)

    @property
    def singular(self) -> Bools:
        return ~self.usable & ~self.short

    @property
    def usable(self) -> Bools:
        return self.leading == len(self.b)

    @property
    def df(self) -> int:
        """The residual degrees of freedom, sum(t_i - k)."""
        return int(self.t.sum()) - self.b.size

    @property
    def s2(self) -> float:
        """The pooled estimate of sigma^2."""
        return float(self.rss.sum()) / self.df

    def select(self, units: Bools) -> "Regressions":
        if units.all():
            return self
        return Regressions(*(np.compress(units, part, axis=-1) for part in vars(self).values()))


def regress(X: Sequence[Floats], y: Floats, unit: Ints, n: int) -> Regressions:
    """Fit y on the k columns X within each of the units 0..n-1, whose rows may lie anywhere."""
    starts, order = _rows_by_unit(unit, n)
    k, t = len(X), np.diff(starts)
    b, v, rss = np.zeros((k, n)), np.zeros((k, n)), np.zeros(n)
    exact, leading = np.zeros(n, bool), np.zeros(n, np.int64)

    def fit(first: int, last: int) -> None:
        rows = order[starts[first] : starts[last]]
        A = np.empty((k + 1, len(rows)))
        for j, column in enumerate([*X, y]):
            A[j] = column[rows]
        _fit_units(A, starts, first, last, b, v, rss, exact, leading)

    # Threads of our own: Numba's default pool aborts if two of the user's threads enter it.
    cuts = np.unique([*np.searchsorted(starts, np.arange(0, len(y), _ROWS_PER_TASK)), n])
    if len(cuts) == 2:
        fit(0, n)
    else:
        with ThreadPoolExecutor(numba.config.NUMBA_NUM_THREADS) as pool:
            list(pool.map(fit, cuts[:-1], cuts[1:]))
    return Regressions(b, v, rss, exact, t, leading)


@kernel
def _rows_by_unit(unit: Ints, n: int) -> tuple[Ints, Ints]:
    """A counting sort: unit i has the rows order[starts[i]:starts[i + 1]]."""
    starts = np.zeros(n + 2, np.int64)
    for i in unit:
        starts[i + 2] += 1
    for i in range(n):
        starts[i + 2] += starts[i + 1]
    order = np.empty(len(unit), np.int64)
    for row, i in enumerate(unit):
        order[starts[i + 1]] = row
        starts[i + 1] += 1
    return starts[:-1], order


@kernel
def _fit_units(
    Q: Floats,
    starts: Ints,
    first: int,
    last: int,
    b: Floats,
    v: Floats,
    rss: Floats,
    exact: Bools,
    leading: Ints,
) -> None:
    """Fill the results of the units first..last-1, by Gram-Schmidt on each A = [X_i y_i].

    Q comes with these A transposed and side by side. Each turns into A G, with orthogonal columns
    q_j and G unit upper triangular. The last q is the residual, so the last column of G is
    (-b_i, 1), and (X_i'X_i)^-1 = sum g_j g_j' / |q_j|^2 over the others. X_i'X_i, which would
    square the condition number, is never formed.
    """
    k = len(b)
    G, a2, q2 = np.empty((k + 1, k + 1)), np.empty(k + 1), np.empty(k + 1)  # 2: squared lengths
    for i in range(first, last):
        top, end = starts[i] - starts[first], starts[i + 1] - starts[first]
        if end - top < k:
            continue
        for j in range(k + 1):
            _orthogonalise(Q, top, end, j, G, a2, q2)
            if j == k:
                size = a2[k]
                for h in range(k):
                    b[h, i] = -G[h, k]
                    size += G[h, k] ** 2 * a2[h]
                rss[i], exact[i] = q2[k], q2[k] <= EXACT_FIT**2 * size
                break
            independent = True
            for h in range(j + 1):
                # Then 1 / v is column h's squared distance from the span of the others so far.
                v[h, i] += G[h, j] ** 2 / q2[j]
                independent &= v[h, i] * a2[h] < SINGULAR**-2
            if not independent:
                break
            leading[i] += 1


@kernel_with(inline="always")
def _orthogonalise(
    Q: Floats, top: int, end: int, j: int, G: Floats, a2: Floats, q2: Floats
) -> None:
    """Turn column j of A into q_j, and set g_j, a2[j] and q2[j].

    A sweep that cancels most of the column is repeated. As the q are not normalised, an intercept
    stays a column of ones, and taking a large mean from a covariate rounds nothing.
    """
    for h in range(j + 1):
        G[h, j] = h == j
    a2[j] = q2[j] = _dot(Q, top, end, j, j)
    for _ in range(2 * (j > 0)):
        for m in range(j):
            share = _dot(Q, top, end, m, j) / q2[m]
            for r in range(np.uint64(top), np.uint64(end)):
                Q[j, r] -= share * Q[m, r]
            for h in range(m + 1):
                G[h, j] -= share * G[h, m]
        q2[j] = _dot(Q, top, end, j, j)
        if q2[j] > 1e-4 * a2[j]:
            break


@kernel_with(inline="always")
def _dot(Q: Floats, top: int, end: int, m: int, j: int) -> float:
    total = 0.0
    for r in range(np.uint64(top), np.uint64(end)):  # unsigned: no check for a negative index
        total += Q[m, r] * Q[j, r]
    return total
