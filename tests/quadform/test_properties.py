"""What every distribution must satisfy, on seeded random laws."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

from fastlmm_test import quadform
from tests.quadform.laws import LOG_FUNCTIONS, assert_logs_close, mean_and_sd, random_law


@pytest.fixture(params=range(40))
def law(request):
    return random_law(np.random.default_rng(request.param))


def grid(law):
    mean, sd = mean_and_sd(law)
    steps = np.geomspace(0.1, 300, 12)
    near_zero = np.geomspace(1e-15, 1, 6) * sd
    return np.sort(np.r_[mean - sd * steps, mean + sd * steps, -near_zero, 0, near_zero])


def test_tails_are_monotone_probabilities_that_add_to_one(law):
    upper, lower = quadform.logsf(grid(law), **law), quadform.logcdf(grid(law), **law)
    assert np.all(upper <= 0)
    assert np.all(lower <= 0)
    assert np.all(upper[1:] <= upper[:-1] * (1 - 1e-9))
    assert np.all(lower[:-1] <= lower[1:] * (1 - 1e-9))
    np.testing.assert_allclose(np.exp(upper) + np.exp(lower), 1, rtol=1e-12)


@pytest.mark.parametrize("scale", [1e-200, -1, 3e150])
def test_units_and_order_do_not_matter(law, scale):
    scaled = {name: value[::-1] if np.ndim(value) else value for name, value in law.items()}
    scaled.update(weights=scale * scaled["weights"], sigma=abs(scale) * law["sigma"])
    x = grid(law)
    tail = quadform.logsf if scale > 0 else quadform.logcdf
    assert_logs_close(tail(scale * x, **scaled), quadform.logsf(x, **law))
    density = quadform.logpdf(scale * x, **scaled) + math.log(abs(scale))
    assert_logs_close(density, quadform.logpdf(x, **law))


def test_a_term_can_be_split(law):
    split = dict(law, weights=np.tile(law["weights"], 2))
    for name in ("df", "noncentrality"):
        split[name] = np.r_[0.25 * law[name], 0.75 * law[name]]
    for function in LOG_FUNCTIONS:
        assert_logs_close(function(grid(law), **split), function(grid(law), **law))


def test_quantiles_invert_the_tails(law):
    q = np.array([0.999, 0.5, 0.05, 1e-8, 1e-12 if law["denominator_df"] < 10 else 1e-25])
    assert_logs_close(quadform.logsf(quadform.isf(q, **law), **law), np.log(q))
    assert_logs_close(quadform.logcdf(quadform.ppf(q, **law), **law), np.log(q))


def test_the_density_integrates_to_the_tail(law):
    a, b = quadform.isf([0.2, 0.1], **law)
    if a * b <= 0:
        a, b = quadform.isf([0.9, 0.8], **law)
    u = np.linspace(*np.log(np.abs([a, b])), 513)
    x = np.sign(a) * np.exp(u)
    assert integrate.romb(x * quadform.pdf(x, **law), u[1] - u[0]) == pytest.approx(0.1, rel=1e-7)


def test_arrays_give_the_numbers_of_single_calls(law):
    x = grid(law)[::4]
    assert quadform.logsf(x, **law).tolist() == [quadform.logsf(each, **law) for each in x]


@pytest.mark.parametrize("weights", [[1], [1, 4]])
def test_strictly_monotone_near_zero(weights):
    p = quadform.sf(np.geomspace(1e-6, 1, 500), weights)
    assert np.all(np.diff(np.r_[1, p, 0]) < 0)


@pytest.mark.parametrize("weights", [1 / np.arange(1, 101), np.linspace(0.5, 1, 200)])
def test_no_jump_along_a_sweep(weights):
    x = np.linspace(*quadform.isf([0.3, 1e-20], weights), 4000)
    assert np.abs(np.diff(quadform.logsf(x, weights), 5)).max() < 2e-7


def test_auto_changes_method_without_a_jump():
    weights = np.linspace(0.5, 1, 200)
    x = np.linspace(*quadform.isf([1 - 1e-9, 1e-9], weights), 300)
    result = quadform.evaluate(x, weights)
    assert set(result.method) == {"davies", "saddlepoint"}
    path = quadform.logsf(x, weights, method="saddlepoint")
    assert_logs_close(result.log_value, path, 1e-9)


def test_quantiles_of_known_laws():
    q = np.array([0, 1e-300, 1e-9, 0.3, 0.5, 1 - 1e-12, 1])
    np.testing.assert_allclose(quadform.isf(q, [1], 3), stats.chi2(3).isf(q), rtol=1e-9)
    np.testing.assert_allclose(quadform.ppf(q, [1], 3), stats.chi2(3).ppf(q), rtol=1e-9)
    np.testing.assert_allclose(quadform.isf(q, [-1], 3), -stats.chi2(3).ppf(q), rtol=1e-9)
    laplace = stats.laplace(scale=2).isf(q)
    np.testing.assert_allclose(quadform.isf(q, [1, -1], 2), laplace, rtol=1e-9, atol=1e-9)
    found = quadform.isf(q[2:5], [1 / 4], 4, 6, denominator_df=9)
    np.testing.assert_allclose(found, stats.ncf(4, 9, 6).isf(q[2:5]), rtol=1e-8)


def test_quantiles_beyond_floating_point():
    assert quadform.isf(1e-100, [1], denominator_df=0.5) == math.inf
    assert quadform.ppf(1e-200, [1]) == 0
    assert quadform.isf(0.05, [1], 1e-8) == 0
    assert quadform.ppf(1e-150, [1]) == pytest.approx(math.pi / 2 * 1e-300, rel=1e-7, abs=0)
