"""Least squares within units."""

from concurrent.futures import ThreadPoolExecutor

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fastlmm_test.inference.barnabani.regressions import regress
from tests.coefficients.reference import first_stage


def problem(seed, n, k):
    rng = np.random.default_rng(seed)
    unit = rng.permutation(np.repeat(np.arange(n), rng.integers(k, k + 9, n)))
    return rng.normal(3, 1, (len(unit), k)), rng.normal(size=len(unit)), unit


@pytest.mark.parametrize("k", [1, 2, 3, 7])
def test_agrees_with_the_pseudoinverse(k):
    X, y, unit = problem(k, 30, k)
    fits = regress(X.T, y, unit, 30)
    b, v, s2, df = first_stage(X, y, unit)
    assert_allclose(fits.b, b.T, rtol=1e-9)
    assert_allclose(fits.v, v.T, rtol=1e-10)
    assert (fits.s2, fits.df) == (pytest.approx(s2, rel=1e-12), df)
    assert_array_equal(fits.exact, fits.t == k)


@pytest.mark.parametrize("offset", [1e4, 1e8, 1e12])
def test_offsets_cost_no_digits(offset):
    rng = np.random.default_rng(1)
    x, z, y = offset + rng.normal(size=(3, 9))
    fits = regress([np.ones(9), x, z], y, np.zeros(9, int), 1)
    with mpmath.workdps(120):
        X, Y = mpmath.matrix([[1, *row] for row in zip(x, z, strict=True)]), mpmath.matrix(y)
        inverse = (X.T * X) ** -1
        b = inverse * X.T * Y
        rss = float(mpmath.norm(Y - X * b) ** 2)
    assert_allclose(fits.b[:, 0], [float(value) for value in b], rtol=1e-12)
    assert_allclose(fits.v[:, 0], [float(inverse[h, h]) for h in range(3)], rtol=1e-12)
    assert_allclose(fits.rss, rss, rtol=1e-12)


def test_dependence_is_found_whichever_column_was_rounded():
    rng = np.random.default_rng(2)
    start, time = 1e8 + rng.normal(size=8), rng.normal(size=8)
    for X in ([start, time, start + time], [start, start + time, time]):
        fits = regress([np.ones(8), *X], rng.normal(size=8), np.zeros(8, int), 1)
        assert fits.singular.all()
        assert fits.leading[0] == 3


def test_empty_short_and_singular_units_are_told_apart():
    unit = np.array([1, 2, 2, 2, 3, 3, 3, 4, 4])
    x = np.array([1, 0.1, 0.1, 0.1, 0, 0, 0, 1, 2])
    fits = regress([np.ones(9), x], np.arange(9.0), unit, 6)
    assert np.flatnonzero(fits.short).tolist() == [0, 1, 5]
    assert np.flatnonzero(fits.singular).tolist() == [2, 3]
    assert_allclose(fits.select(fits.usable).b, [[6], [1]])


def test_tasks_and_calling_threads_do_not_change_the_result():
    n = 25_000
    X, y, unit = problem(3, n, 1)
    with ThreadPoolExecutor(3) as pool:
        first, *others = pool.map(lambda _: regress(X.T, y, unit, n), range(3))
    xx, xy = np.bincount(unit, X[:, 0] ** 2), np.bincount(unit, X[:, 0] * y)
    assert_allclose(first.b[0], xy / xx, atol=1e-13)
    assert_allclose(first.v[0], 1 / xx, rtol=1e-13)
    for other in others:
        assert_array_equal(other.b, first.b)
