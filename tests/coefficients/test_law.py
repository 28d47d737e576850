"""The spectrum of W_h and the laws of the statistics."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from fastlmm_test import quadform
from fastlmm_test.inference.barnabani.law import Law, ncp_interval
from fastlmm_test.inference.barnabani.spectrum import Spectrum
from fastlmm_test.inference.barnabani.statistics import holm
from tests.coefficients.reference import eigenvalues, imhof

SHAPES = {
    "lognormal": lambda rng, n: rng.lognormal(0, 1, n),
    "heavy tail": lambda rng, n: 1 / rng.chisquare(2, n),
    "bounded": lambda rng, n: rng.uniform(1, 2, n),
    "row counts": lambda rng, n: 1 / rng.integers(2, 40, n),
    "rounded ties": lambda rng, n: (1 + 1e-11 * rng.normal(size=n)) / rng.integers(2, 40, n),
    "one outlier": lambda rng, n: np.append(rng.uniform(1, 2, n - 1), 1e4),
    "near balance": lambda rng, n: 1 + 1e-6 * rng.normal(size=n),
}
shapes = pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)


@shapes
@pytest.mark.parametrize("n", [2, 3, 12])
def test_few_units_give_the_dense_eigenvalues(shape, n):
    v = shape(np.random.default_rng(n), n)
    phi, multiplicity = Law.of(v, 5).spectrum.eigenvalues
    assert_allclose(np.sort(np.repeat(phi, multiplicity.astype(int))), eigenvalues(v), rtol=1e-10)


@shapes
def test_compression_keeps_the_law(shape):
    n, df = 700, 3000
    v = shape(np.random.default_rng(0), n)
    law, phi = Law.of(v, df), eigenvalues(v)
    assert len(law.spectrum.d) < n / 2
    assert law.b() == pytest.approx(phi.sum() ** 2 / (phi @ phi), rel=1e-11)
    for rp in (0, 0.1, 20):
        T = (1 + rp) * np.array([0.01, 0.5, 0.9, 1, 1.1, 1.5, 3, 30, 1e4])
        dense = {"weights": (phi + rp) / (n - 1), "denominator_df": df}
        for function in (quadform.logsf, quadform.logcdf, quadform.logpdf):
            assert_allclose(function(T, **law.T_form(rp)), function(T, **dense), 1e-8, 1e-8)


@shapes
def test_compression_keeps_the_determinant_of_many_units(shape):
    v = shape(np.random.default_rng(0), 100_000)
    d = v / v.mean()
    phi, multiplicity = Spectrum.of(d).eigenvalues
    assert len(phi) < 2000
    assert multiplicity.min() > 0
    assert multiplicity.sum() == pytest.approx(len(d) - 1, rel=1e-12)
    for z in (-1e6, -1, 0.5 / d.max(), 0.999 / d.max()):
        exact = np.log1p(-z * d).sum() + np.log(np.mean(1 / (1 - z * d)))
        assert multiplicity @ np.log1p(-z * phi) == pytest.approx(exact, rel=1e-10)


@pytest.mark.parametrize("rp", [0, 0.7, 9])
def test_tail_agrees_with_imhof(rp):
    v = SHAPES["lognormal"](np.random.default_rng(4), 9)
    for T in (1 + rp) * np.array([0.3, 1, 4]):
        p = quadform.sf(T, **Law.of(v, 20).T_form(rp))
        assert p == pytest.approx(imhof(T, eigenvalues(v, rp), 20), abs=1e-9)


@shapes
@pytest.mark.parametrize("n", [2, 9, 200])
def test_p_value_is_the_same_whether_or_not_the_series_is_short(shape, n):
    law = Law.of(shape(np.random.default_rng(6), n), 4 * n)
    T = np.array([0, 1e-200, 0.01, 0.5, 1, 2, 10, 100, 1e3, 1e4, 1e20])
    inverted = quadform.logsf(T, **law.T_form(0), method="saddlepoint")
    assert_allclose([law.T_log_p(value) for value in T], inverted, 1e-8, 1e-8)


@shapes
def test_exact_law_of_F_agrees_with_the_dense_form(shape):
    n, F = 300, 3.9
    v = shape(np.random.default_rng(5), n)
    form = np.full((n, n), 1 / n) - F / (n - 1) * (np.eye(n) - 1 / n)
    for rp, ncp in [(0, 0), (0, 6), (2, 20)]:
        sd = np.sqrt((v / v.mean() + rp) / (1 + rp))
        weights, vectors = np.linalg.eigh(sd[:, None] * form * sd)
        dense = quadform.sf(0, weights, 1, ncp / n * (1 / sd @ vectors) ** 2)
        assert Law.of(v, 9).F_exact_sf(F, rp, ncp) == pytest.approx(dense, rel=1e-7)


@pytest.mark.parametrize(("F", "b"), [(6, 9), (45, 17), (900, 1), (3e4, 1e5)])
def test_noncentrality_interval_inverts_the_noncentral_F(F, b):
    assert_allclose(stats.ncf.sf(F, 1, b, ncp_interval(F, b, 0.9)), [0.05, 0.95], rtol=1e-6)


def test_noncentrality_interval_at_the_extremes():
    assert ncp_interval(0, 9, 0.95) == ncp_interval(1e-5, 9, 0.95) == (0, 0)
    assert ncp_interval(1, 9, 0.95)[0] == 0
    # The numerator is then as good as constant.
    limits = 1e25 * stats.chi2.ppf([0.025, 0.975], 9) / 9
    assert_allclose(ncp_interval(1e25, 9, 0.95), limits, rtol=1e-7)


def test_holm():
    adjusted = holm(np.array([[0.04, 0.01], [0.6, 0.012], [0.7, 0.001]]))
    assert_allclose(adjusted, [[0.12, 0.05], [1, 0.05], [1, 0.006]])
