"""The methods by name: they agree where they apply, and refuse where they do not."""

import math

import numpy as np
import pytest
from scipy import stats

from fastlmm_test import InputError, quadform
from tests.quadform import exact
from tests.quadform.laws import LOG_FUNCTIONS, assert_logs_close, random_law

APPROXIMATIONS = ["liu", "satterthwaite", "negative_binomial"]
WEIGHTS = np.array([1, 0.6, 0.45, 0.2])


def assert_agrees(x, method, function, law, tol=None):
    found = quadform.evaluate(x, method=method, function=function, tol=tol, **law)
    truth = quadform.evaluate(x, method="saddlepoint", function=function, tol=1e-10, **law)
    assert set(found.method) == {method}
    assert np.all(np.abs(found.log_value - truth.log_value) <= found.error + truth.error)
    assert_logs_close(found.log_value, truth.log_value, tol or 1e-8)


@pytest.mark.parametrize("seed", range(30))
def test_davies_keeps_its_bound(seed):
    law = random_law(np.random.default_rng(seed))
    x = quadform.isf([0.9, 0.4, 0.01], **law)
    assert_agrees(x, "davies", "sf", law, 1e-5)
    assert_agrees(x, "davies", "cdf", law, 1e-3)


@pytest.mark.parametrize(("x", "weights"), [(1e-3, [1]), (3.84, [1]), (0, [1, -2]), (20, WEIGHTS)])
def test_davies_at_full_accuracy_with_few_degrees_of_freedom(x, weights):
    assert_agrees([x], "davies", "sf", {"weights": weights})


@pytest.mark.parametrize(
    ("weights", "df", "noncentrality", "x", "cdf"),
    [
        ([6, 3, 1], 1, 0, [1, 7, 20], [0.0542, 0.4936, 0.8760]),
        ([7, 3], [6, 2], [6, 2], [20, 100, 200], [0.0061, 0.5913, 0.9779]),
    ],
)
@pytest.mark.parametrize("method", ["auto", "davies", "moschopoulos"])
def test_the_table_of_imhof_and_davies(weights, df, noncentrality, x, cdf, method):
    found = quadform.cdf(x, weights, df, noncentrality, method, tol=1e-6)
    np.testing.assert_allclose(found, cdf, atol=5e-5)


@pytest.mark.parametrize("seed", range(30))
def test_moschopoulos_keeps_its_bound(seed):
    law = random_law(np.random.default_rng(seed), positive=True, decades=(0.1, 1, 1.5))
    x = np.r_[quadform.ppf([1e-12, 0.2], **law), quadform.isf([0.3, 1e-30], **law)]
    for function in ("sf", "cdf", "pdf"):
        assert_agrees(x, "moschopoulos", function, law)


@pytest.mark.parametrize("kappa", [math.inf, 7.5])
@pytest.mark.parametrize("sign", [1, -1])
def test_moschopoulos_against_partial_fractions(kappa, sign):
    for x in (1e-20, 0.1, 4, 4600):
        expected = exact.exponentials(sign * x, sign * WEIGHTS, kappa)
        law = (sign * WEIGHTS, 2, 0, "moschopoulos")
        found = [function(sign * x, *law, denominator_df=kappa) for function in LOG_FUNCTIONS]
        assert_logs_close(found, expected)


def test_moschopoulos_where_its_constant_underflows():
    weights = np.linspace(1, 3, 3000)
    assert_agrees([5500, 6000, 7000], "moschopoulos", "sf", {"weights": weights})


def test_satterthwaite_is_a_scaled_chi_square_or_f():
    x, a = np.array([0.5, 4, 40]), WEIGHTS @ WEIGHTS / WEIGHTS.sum()
    b = WEIGHTS.sum() / a
    found = quadform.logsf(x, WEIGHTS, method="satterthwaite")
    assert_logs_close(found, stats.chi2(b, scale=a).logsf(x))
    found = quadform.logpdf(x, WEIGHTS, method="satterthwaite", denominator_df=6)
    assert_logs_close(found, stats.f(b, 6, scale=a * b).logpdf(x))


@pytest.mark.parametrize("noncentrality", [np.zeros(4), np.array([9, 0.6, 0.8, 0])])
def test_liu_follows_the_published_formula(noncentrality):
    c1, c2, c3, c4 = (WEIGHTS**k @ (1 + k * noncentrality) for k in (1, 2, 3, 4))
    s1, s2 = c3 / c2**1.5, c4 / c2**2
    assert (s1**2 > s2) == noncentrality.any()
    a = 1 / (s1 - math.sqrt(s1**2 - s2)) if s1**2 > s2 else 1 / s1
    delta = s1 * a**3 - a**2 if s1**2 > s2 else 0
    df = a**2 - 2 * delta
    weight = math.sqrt(c2) / a
    stand_in = stats.ncx2(df, delta, loc=c1 - weight * (df + delta), scale=weight)
    x = np.array([2, 12, 60])
    assert_logs_close(quadform.logsf(x, WEIGHTS, 1, noncentrality, "liu"), stand_in.logsf(x))
    ratio = stats.chi2(9, scale=1 / 9).expect(lambda v: stand_in.sf(12 * v))
    found = quadform.sf(12, WEIGHTS, 1, noncentrality, "liu", denominator_df=9)
    assert found == pytest.approx(ratio, rel=1e-6)


def test_negative_binomial_is_the_series_with_matched_mixing_weights():
    odds = WEIGHTS / WEIGHTS.min() - 1
    mean, variance = odds.sum() / 2, (odds * (1 + odds)).sum() / 2
    k = np.arange(600)
    mixing = stats.nbinom(mean**2 / (variance - mean), mean / variance).pmf(k)
    components = stats.f(4 + 2 * k, 12, scale=WEIGHTS.min() * (4 + 2 * k))
    for x in (0.3, 3, 30):
        options = {"method": "negative_binomial", "denominator_df": 12}
        assert quadform.sf(x, WEIGHTS, **options) == pytest.approx(mixing @ components.sf(x), 1e-8)
        assert quadform.pdf(x, WEIGHTS, **options) == pytest.approx(
            mixing @ components.pdf(x), 1e-8
        )


@pytest.mark.parametrize("method", APPROXIMATIONS)
def test_approximations_are_exact_for_equal_weights(method):
    x = np.array([1e-9, 2, 900])
    found = quadform.logcdf(x, [0.3, 0.3, 0, 0.3], method=method, tol=1e-8)
    assert_logs_close(found, stats.chi2(3, scale=0.3).logcdf(x))


@pytest.mark.parametrize("method", APPROXIMATIONS)
def test_approximations_report_their_true_error_and_obey_a_tolerance(method):
    result = quadform.evaluate(40, WEIGHTS, 2, method=method)
    error = abs(result.log_value - exact.exponentials(40, WEIGHTS)[0])
    assert result.method == method
    assert result.error == pytest.approx(error, abs=1e-8)
    assert quadform.logsf(40, WEIGHTS, 2, method=method, tol=0.3) == result.log_value
    with pytest.raises(quadform.AccuracyError, match=method):
        quadform.logsf(40, WEIGHTS, 2, method=method, tol=1e-3)


@pytest.mark.parametrize("method", ["saddlepoint", "davies", "moschopoulos", *APPROXIMATIONS])
@pytest.mark.parametrize("sign", [1, -1])
def test_each_method_has_quantiles_and_ends(method, sign):
    options = {"method": method, "denominator_df": 20}
    q = np.array([0.9, 0.05])
    x = quadform.isf(q, sign * WEIGHTS, 2, **options)
    assert_logs_close(quadform.logsf(x, sign * WEIGHTS, 2, **options), np.log(q))
    assert quadform.sf([-math.inf, math.inf], sign * WEIGHTS, **options).tolist() == [1, 0]


@pytest.mark.parametrize(
    ("method", "x", "weights"),
    [
        ("davies", 50, [1, 0.5, 0.25]),
        ("davies", 1e300, [1]),
        ("moschopoulos", 30, np.geomspace(1, 1e-12, 500)),
    ],
)
def test_a_method_out_of_its_depth_says_so(method, x, weights):
    with pytest.raises(quadform.AccuracyError, match=f"'{method}' cannot reach tol=1e-08.*'auto'"):
        quadform.sf([x] * 100, weights, method=method)


def test_an_impossible_tolerance_is_refused():
    with pytest.raises(quadform.AccuracyError, match="Raise tol"):
        quadform.sf(3, WEIGHTS, tol=1e-20)


@pytest.mark.parametrize(
    ("method", "options", "reason"),
    [
        ("davies", {}, "not the density"),
        ("moschopoulos", {"weights": [1, -1]}, "one sign"),
        ("satterthwaite", {"weights": [1, -1]}, "one sign"),
        ("liu", {"sigma": 1}, "sigma=0"),
        ("negative_binomial", {"noncentrality": 1}, "noncentrality=0"),
    ],
)
def test_a_method_that_does_not_apply_says_so(method, options, reason):
    with pytest.raises(InputError, match=f"does not apply.*{reason}"):
        quadform.pdf(1, **{"weights": WEIGHTS, "method": method, **options})
