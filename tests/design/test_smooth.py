import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import make_smoothing_spline

import fastlmm_test as ft
from tests.support.data import dataset


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    x, g = rng.uniform(1, 5, 300), rng.integers(0, 15, 300)
    y = np.sin(2 * x) + rng.normal(0, 0.5, 15)[g] + rng.normal(0, 0.3, 300)
    return pd.DataFrame({"y": y, "x": x, "g": g, "s": rng.normal(size=300)})


def test_with_a_knot_at_every_value_it_is_the_smoothing_spline(data):
    data = data.head(25).sort_values("x")
    x = (data["x"] - data["x"].min()) / np.ptp(data["x"])
    fit = ft.fit("y ~ s(x, k = 25)", data)
    curvature, residual = fit.variance_components["variance"]
    assert_allclose(fit.predict(), make_smoothing_spline(x, data["y"], lam=residual / curvature)(x))


def test_the_test_is_of_departure_from_a_line(data):
    fit = ft.fit("y ~ s + s(x) + (1 | g)", data)
    tilted = fit.refit(data["y"] + 50 * data["x"])
    assert list(fit.fixed_effects.index) == ["Intercept", "s", "x"]
    assert fit.test("s(x)").p_value < 1e-30
    assert tilted.test("s(x, k = 10)").log_p == pytest.approx(fit.test("s(x)").log_p, rel=1e-5)


@pytest.mark.parametrize("family", ["gaussian", "poisson", "binomial"])
@pytest.mark.parametrize("seed", range(12))
def test_a_wiggle_without_a_bend_is_found(seed, family):
    rng = np.random.default_rng(seed)
    x = rng.uniform(size=400)
    eta = 1.5 * np.sin(6 * np.pi * x)
    y = {"gaussian": rng.normal(eta), "poisson": rng.poisson(np.exp(eta))}
    y = y.get(family, rng.logistic(eta) > 0)
    result = ft.fit("y ~ s(x)", {"y": y, "x": x}, family=family).test("s(x)")
    assert (result.edf > 6, result.p_value < 1e-6, result.note) == (True, True, "")


def test_the_lynx_cycle_is_found():
    fit = ft.fit("log(value) ~ s(time, k = 50)", dataset("lynx", "datasets"))
    assert fit.edf == pytest.approx(46, abs=0.5)  # mgcv's


def test_units_and_origin_of_the_covariate(data):
    fit, other = (ft.fit(f"y ~ s({x}) + (1 | g)", data) for x in ("x", "2000 - 1e3 * x"))
    assert_allclose(fit.test_all()["log_p"], other.test_all()["log_p"], rtol=1e-5)


def test_prediction_keeps_the_smooth_and_goes_on_straight(data):
    fit = ft.fit("y ~ s(x) + (1 | g)", data)
    assert_allclose(fit.predict(data.head(1)), fit.predict()[:1])
    assert_allclose(fit.predict(data[["x"]], random=False), fit.predict(random=False))
    assert np.corrcoef(fit.predict(random=False), np.sin(2 * data["x"]))[0, 1] > 0.99
    assert_allclose(fit.simulate(2000, seed=0).mean(axis=0), fit.predict(random=False), atol=0.06)
    for x in ([5, 6, 7, 8], [1, 0, -1, -2]):
        assert_allclose(np.diff(fit.predict({"x": x}, random=False), 2), 0, atol=1e-10)


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("s(g, k = 20)", "at least 20 distinct values, but has 15"),
        ("s(x > 2)", "at least 3 distinct values"),
        ("s(x, g)", "one covariate"),
        ("s(x, k = 2)", "at least 3 knots"),
        ("s(x, bs = 're')", "one covariate"),
        ("s(x):g", "a smooth by itself"),
        ("(s(x) | g)", "a smooth by itself"),
        ("s(x) + s(x, k = 5)", "twice"),
    ],
)
def test_refusals(data, right, message):
    with pytest.raises(ft.InputError, match=message):
        ft.fit(f"y ~ {right}", data)
