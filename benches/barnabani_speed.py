"""Time `coefficient_tests` against per-unit least squares in pandas, and at ten times the size.

python benches/barnabani_speed.py [peers | scaling]
"""

import sys
import time
import tracemalloc

import numpy as np
import pandas as pd

import fastlmm_test as ft

UNITS = 100_000


def panel(n, shuffled):
    """Units of 5 to 15 rows. The intercept is fixed and random, x is fixed and z is absent."""
    rng = np.random.default_rng(0)
    unit = np.repeat(np.arange(n), rng.integers(5, 16, n))
    if shuffled:
        rng.shuffle(unit)
    x, z, y = (rng.normal(mean, 1, len(unit)) for mean in (3, 0, 0))
    y += rng.normal(1, 1, n)[unit] + 0.5 * x
    return pd.DataFrame({"unit": unit, "x": x, "z": z, "y": y}, copy=False)


def ours(data):
    return ft.coefficient_tests("y ~ x + z", data, unit="unit")[["T", "F"]].to_numpy()


def least_squares(x, z, y):
    X = np.column_stack([np.ones(len(y)), x, z])
    b, rss, *_ = np.linalg.lstsq(X, y)
    return np.concatenate([b, np.linalg.inv(X.T @ X).diagonal(), rss, [len(y) - 3]])


def from_fits(fits):
    """T and F. The peers get no p-values and no intervals."""
    b, v, (rss, df) = fits[:, :3], fits[:, 3:6], fits[:, 6:].sum(axis=0)
    S = b.var(axis=0, ddof=1)
    return np.column_stack([S / (rss / df * v.mean(axis=0)), len(b) * b.mean(axis=0) ** 2 / S])


def groupby_apply(data):
    def fit(group):
        return least_squares(*(group[name].to_numpy() for name in "xzy"))

    return from_fits(np.stack(data.groupby("unit").apply(fit)))


def groupby_indices(data):
    """The leanest loop: pandas only finds the rows."""
    x, z, y = (data[name].to_numpy() for name in "xzy")
    groups = data.groupby("unit").indices.values()
    return from_fits(np.array([least_squares(x[rows], z[rows], y[rows]) for rows in groups]))


def seconds(function, data, repeats):
    """The median time, and the result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function(data)
        times.append(time.perf_counter() - start)
    return np.median(times), result


def peak_megabytes(data):
    """Beyond the data. It counts the arrays of NumPy, pandas and Numba."""
    tracemalloc.start()
    ours(data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def peers(shuffled):
    data = panel(UNITS, shuffled)
    own, expected = seconds(ours, data, 7)
    print(f"  coefficient_tests  {own:7.3f} s")
    for peer in (groupby_apply, groupby_indices):
        other, result = seconds(peer, data, 1)
        np.testing.assert_allclose(result, expected, rtol=1e-7)
        print(f"  {peer.__name__:17}  {other:7.3f} s  {other / own:5.0f} times as long")


def scaling(shuffled):
    costs = []
    for n in (UNITS, 10 * UNITS):
        data = panel(n, shuffled)
        costs.append((seconds(ours, data, 7)[0], peak_megabytes(data)))
        print(f"  {n:9,} units  {costs[-1][0]:6.3f} s  {costs[-1][1]:5.0f} MB")
    print("  {:15}  {:6.1f}    {:5.1f}".format("ratio", *np.divide(costs[1], costs[0])))


if __name__ == "__main__":
    ours(panel(1000, shuffled=False))  # loads the kernels
    for part in (peers, scaling):
        for shuffled in (False, True) if sys.argv[1:] in ([], [part.__name__]) else ():
            print(f"{part.__name__}, rows {'shuffled' if shuffled else 'in order of unit'}")
            part(shuffled)
