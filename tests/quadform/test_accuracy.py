"""The default method against mpmath and closed forms."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from fastlmm_test import quadform
from tests.quadform import exact
from tests.quadform.laws import assert_logs_close, assert_matches, log_uniform

CASES = json.loads(Path(__file__).with_name("reference.json").read_text())


def point(rng, mean, sd):
    """In the bulk, in a tail, near zero or very far out."""
    choices = [
        abs(mean + 3 * sd * rng.normal()),
        abs(mean + 40 * sd * rng.normal()),
        mean * log_uniform(rng, -30, 0),
        (mean + sd) * log_uniform(rng, 0, 5),
    ]
    return choices[rng.integers(4)]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_stored_references(case):
    weights, df, noncentrality = np.tile(case["terms"], (case["copies"], 1)).T
    options = {"sigma": case["sigma"], "denominator_df": case["kappa"] or math.inf}
    for x, logs in zip(case["x"], case["logs"], strict=True):
        assert_matches(logs, x, weights, df, noncentrality, **options)


def test_sums_of_exponentials_of_either_sign():
    rng = np.random.default_rng(1)
    for _ in range(300):
        n = rng.integers(1, 9)
        weights = 10 ** (-rng.choice([0.1, 1, 4, 12]) * rng.random(n))
        weights *= rng.choice([-1, 1], n) if rng.random() < 0.6 else 1
        kappa = log_uniform(rng, -0.5, 7) if rng.random() < 0.4 else math.inf
        x = point(rng, 2 * np.abs(weights).sum(), 2 * np.linalg.norm(weights))
        x *= np.sign(rng.choice(weights))
        assert_matches(exact.exponentials(x, weights, kappa), x, weights, 2, denominator_df=kappa)


def test_one_term_with_any_degrees_of_freedom():
    rng = np.random.default_rng(2)
    for _ in range(150):
        df = log_uniform(rng, -14, 7)
        x = point(rng, df, math.sqrt(2 * df))
        assert_matches(exact.chi_square(x, df), x, [1], df)


def test_f_laws():
    rng = np.random.default_rng(3)
    for _ in range(150):
        df, kappa = log_uniform(rng, -8, 5), log_uniform(rng, -1, 9)
        x = point(rng, df, math.sqrt(2 * df))
        assert_matches(exact.ratio(x, df, kappa), x, [1], df, denominator_df=kappa)


@pytest.mark.parametrize("df", [(1e-13, 1e-11), (1e-9, 1e-9), (1e-3, 0.5), (1, 1), (0.3, 1e7)])
@pytest.mark.parametrize("negative", [1e-12, 1e-3, 1, 50])
def test_opposite_signs_at_zero(df, negative):
    assert_matches(exact.ratio(negative * df[1], *df)[:2], 0, [1, -negative], df)


@pytest.mark.parametrize("other", [1e-12, 1e-15, 1e-100])
def test_a_largest_weight_with_almost_no_degrees_of_freedom(other):
    assert_matches(exact.chi_square(2, 1e-8)[:1], 2, [1, other], [1e-8, 1])


def test_noncentrality():
    rng = np.random.default_rng(4)
    for _ in range(150):
        delta = log_uniform(rng, -5, 9)
        x = point(rng, 1 + delta, 2 * math.sqrt(1 + delta))
        assert_matches(exact.shifted_normal_square(x, delta), x, [1], 1, delta)


def test_normal_term():
    rng = np.random.default_rng(5)
    for _ in range(150):
        sigma = log_uniform(rng, -12, 4)
        x = point(rng, 2, 2 + sigma) * rng.choice([-1, 1])
        assert_matches(exact.exponential_plus_normal(x, sigma), x, [1], 2, sigma=sigma)
    x = np.array([-300, -1, 0, 5, 1e4])
    assert_logs_close(quadform.logsf(x, [0], sigma=2), stats.norm(scale=2).logsf(x))


def test_density_of_a_difference_near_its_spike():
    rng = np.random.default_rng(6)
    for _ in range(60):
        df, b = log_uniform(rng, -8, 1.5), log_uniform(rng, -12, 0)
        x = point(rng, df, math.sqrt(df)) * rng.choice([-1, 1])
        assert_logs_close(quadform.logpdf(x, [1, -b], df), exact.difference_density(x, 1, b, df))


def test_density_at_zero_far_from_a_noncentral_mean():
    """(Z + m)^2 - Y^2 - X^2 has the density E exp(-(Z + m)^2 / 2) / 2 at zero."""
    for delta in (1, 1e3, 1e6):
        found = quadform.logpdf(0, [1, -1], [1, 2], [delta, 0])
        assert_logs_close(found, -delta / 4 - 1.5 * math.log(2))


@pytest.mark.parametrize("n", [5, 500, 50_000])
def test_harmonic_weights_give_the_maximum_of_exponentials(n):
    weights = np.tile(1 / np.arange(1, n + 1), 2)
    x = np.array([1e-9, 0.5, 2 * math.log(n), 30, 60])
    log_cdf = n * np.where(x < 1, np.log(-np.expm1(-x / 2)), np.log1p(-np.exp(-x / 2)))
    assert_logs_close(quadform.logcdf(x, weights), log_cdf)
    assert_logs_close(quadform.logsf(x, weights), np.log(-np.expm1(log_cdf)))
    assert_logs_close(quadform.logsf(4700, weights), math.log(n) - 2350)


def test_many_distinct_terms_over_an_exponential():
    """With kappa = 2 the lower tail is the generating function, E exp(-Q / x)."""
    rng = np.random.default_rng(7)
    w, h, delta = 10 ** rng.uniform([[-12], [-1], [-2]], [[0], [1], [1]], (3, 20_000))
    for x in (1e-3, 10, 1e4, 1e9):
        expected = -h @ np.log1p(2 * w / x) / 2 - delta @ (w / (x + 2 * w))
        assert_logs_close(quadform.logcdf(x, w, h, delta, denominator_df=2), expected)


def test_two_exponentials():
    x = np.array([50, 100, 400])
    expected = 2 * np.exp(-x / 4) - np.exp(-x / 2)
    np.testing.assert_allclose(quadform.sf(x, [2, 1], 2), expected, rtol=1e-9)
    assert quadform.logsf(2000, [1, 1]) == pytest.approx(-1000, rel=1e-12)


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_rounding_noise_among_the_weights(scale):
    weights = scale * np.r_[1, np.full(500, 1e-11), np.full(4, -1e-16)]
    x = np.array([0.1, 3.84, 100, 3000])
    expected = [exact.chi_square(each - 5e-9, 1)[0] for each in x]
    assert_logs_close(quadform.logsf(scale * x, weights), expected)


def test_a_tail_near_one_keeps_its_distance_from_one():
    assert quadform.logsf(1e-30, [1, 1]) == pytest.approx(-5e-31, rel=1e-8, abs=0)


@pytest.mark.parametrize("tol", [1e-3, 1e-6, 1e-12])
def test_other_tolerances(tol):
    case = CASES[2]
    found = quadform.logsf(case["x"], np.array(case["terms"])[:, 0], tol=tol)
    assert_logs_close(found, np.array(case["logs"])[:, 0], tol)


@pytest.mark.parametrize(
    ("x", "df", "kappa"),
    [(1e-310, 1, None), (5e-324, 0.01, None), (1e305, 3, None), (1e300, 2, 0.5), (1e-300, 3, 9)],
)
def test_limits_at_the_edge_of_floating_point(x, df, kappa):
    expected = exact.ratio(x, df, kappa) if kappa else exact.chi_square(x, df)
    assert_matches(expected, x, [1], df, denominator_df=kappa or math.inf)
    assert quadform.evaluate(x, [1], df, denominator_df=kappa or math.inf).method == "limit"


def test_tails_beyond_floating_point():
    assert quadform.logsf(1e300, [1e-30]) == -math.inf
    assert quadform.logsf(1e200, [-1], sigma=1) == -math.inf
    assert_logs_close(quadform.logsf(1e150, [-1], sigma=1), -5e299)
    assert_logs_close(quadform.logcdf(-1e300, [1, -4], sigma=1), -1.25e299)


@pytest.mark.parametrize("kappa", [math.inf, 4])
def test_ends_of_the_support(kappa):
    x, options = [-math.inf, -1, 0, math.inf], {"denominator_df": kappa}
    assert quadform.sf(x, [1, 2, 3], **options).tolist() == [1, 1, 1, 0]
    assert quadform.cdf(x, [1, 2, 3], **options).tolist() == [0, 0, 0, 1]
    assert quadform.pdf(x, [1, 2, 3], **options).tolist() == [0, 0, 0, 0]
    assert quadform.sf([0, 1], [-1], **options).tolist() == [0, 0]
    assert quadform.pdf(0, [1], **options) == quadform.pdf(0, [1, -1], **options) == math.inf
    assert quadform.pdf(0, [1, 4, 0], 1, [2, 0, 9], **options) == pytest.approx(math.exp(-1) / 4)
