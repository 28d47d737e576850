"""Correlated residuals against nlme, and against dense algebra."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import fastlmm_test as ft
from tests.support.data import dataset, references
from tests.support.dense import Dense, tail
from tests.support.designs import random_data


def structure(name, time, group):
    return getattr(ft, name)(*[time] * (name != "CompoundSymmetry"), group)


@pytest.mark.parametrize(
    "case",
    references("selection_reference")["correlated"],
    ids=lambda case: f"{case['data']} {case['structure']} {case['method']}",
)
def test_agrees_with_nlme(case):
    data = dataset(case["data"], "nlme")
    data["step"] = data.groupby(case["group"]).cumcount() + 1
    data = data[data.index % 5 != 4] if case["thinned"] else data
    data = data if case["time"] is None else data.sample(frac=1, random_state=0)
    correlation = structure(case["structure"], case["time"], case["group"])
    fit = ft.fit(case["formula"], data, method=case["method"], correlation=correlation)
    assert fit.converged
    assert fit.log_likelihood == pytest.approx(case["log_likelihood"], abs=1e-5)
    assert fit.criteria()["AIC"] == pytest.approx(case["aic"], abs=1e-4)
    assert fit.sigma == pytest.approx(case["sigma"], rel=1e-3)
    assert_allclose(fit.residual_correlation, case["correlation"], atol=1e-3)
    assert_allclose(sorted(fit.fixed_effects["estimate"]), case["estimates"], rtol=1e-3)


def panel(seed, groups=25):
    """Shuffled rows, unequal groups, missing times and weights."""
    rng = np.random.default_rng(seed)
    g, t = np.divmod(np.arange(groups * 5), 5)
    noise = rng.normal(size=(groups, 5)) @ np.linalg.cholesky(0.5 ** abs(t[:5, None] - t[:5])).T
    data = pd.DataFrame({"g": g, "t": t, "h": rng.integers(0, 8, len(g)), "pair": g // 2})
    data = data.assign(x=rng.normal(size=len(g)), w=rng.lognormal(0, 0.3, len(g)))
    data["when"] = data["t"] + rng.uniform(0, 0.8, len(g))
    data["y"] = noise.ravel() / data["w"] ** 0.5 + rng.normal(0, 0.7, 8)[data["h"]]
    data["y"] += rng.normal(size=groups)[g // 2] + data["x"] * rng.normal(0, 0.5, groups)[g]
    return data.sample(frac=0.85, random_state=seed)


def dense_correlation(name, values, data):
    t = data["when" if name == "Exponential" else "t"].to_numpy()
    gaps, same = abs(t[:, None] - t), data["g"].to_numpy()[:, None] == data["g"].to_numpy()
    if name == "Unstructured":
        whole, upper = np.eye(5), np.triu_indices(5, 1)
        whole[upper] = whole[upper[::-1]] = values
        return same * whole[np.ix_(t, t)]
    power = {"AR1": gaps, "Exponential": gaps, "CompoundSymmetry": gaps > 0}[name]
    return same * (np.exp(-1 / values[0]) if name == "Exponential" else values[0]) ** power


def whitened(dense, correlation):
    root = np.linalg.cholesky(correlation)
    y, x, *z = (np.linalg.solve(root, part) for part in (dense.y, dense.x, *dense.z))
    return replace(
        dense, y=y, x=x, z=z, log_weights=dense.log_weights - 2 * np.log(root.diagonal()).sum()
    )


NAMES = ["AR1", "Exponential", "CompoundSymmetry", "Unstructured"]


def fit_panel(name, right, data, **options):
    correlation = structure(name, "when" if name == "Exponential" else "t", "g")
    return ft.fit(f"y ~ x{right}", data, weights="w", correlation=correlation, **options)


@pytest.mark.parametrize("method", ["REML", "ML"])
@pytest.mark.parametrize("right", ["", " + (1 | h)", " + (0 + x | g) + (1 | pair) + (1 | h)"])
@pytest.mark.parametrize("name", NAMES)
def test_fit_test_and_caic_agree_with_dense_algebra(name, right, method):
    data = panel(len(right), groups=60)
    fit = fit_panel(name, right, data, method=method)
    plain, values = Dense.of(fit, data, data["w"]), fit.residual_correlation.to_numpy()
    r = dense_correlation(name, values, data)
    dense = whitened(plain, r)
    assert fit.converged
    assert fit.log_likelihood == pytest.approx(dense.log_likelihood(method), abs=1e-8)
    assert_allclose(fit.fixed_effects["estimate"], dense.beta(), rtol=1e-8)
    for step in (*np.eye(len(values)) * 1e-3, *np.eye(len(values)) * -1e-3):
        other = whitened(plain, dense_correlation(name, values + step, data))
        assert other.log_likelihood(method) < fit.log_likelihood

    root, scale = np.linalg.cholesky(r), np.sqrt(data["w"].to_numpy())
    assert_allclose(fit.leverages, 1 - np.diag(root @ dense.p() @ np.linalg.inv(root)), atol=1e-9)
    law = stats.multivariate_normal(fit.predict(), fit.sigma**2 * r / np.outer(scale, scale))
    df = dense.edf() + 1 + len(values)
    assert fit.caic("asymptotic") == pytest.approx(2 * df - 2 * law.logpdf(data["y"]))
    for k, row in enumerate(fit.test_all().itertuples()):
        if not row.at_boundary:
            statistic, weights = dense.wood(k)
            assert row.statistic == pytest.approx(statistic)
            assert row.p_value == pytest.approx(
                tail(statistic, weights, row.denominator_df), abs=1e-8
            )


@pytest.mark.parametrize("route", ["dense", "lanczos"])
def test_compound_symmetry_is_a_random_intercept_to_the_test_of_another_term(route, always_sparse):
    data = panel(3, groups=200)
    fit = ft.fit("y ~ x + (1 | pair)", data, correlation=ft.CompoundSymmetry("g"))
    twin = ft.fit("y ~ x + (1 | pair) + (1 | g)", data)
    assert fit.log_likelihood == pytest.approx(twin.log_likelihood)
    for name in ("statistic", "denominator_df", "log_p"):
        expected = getattr(twin.test("pair"), name)
        assert getattr(fit.test("pair", spectrum=route), name) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("name", NAMES)
def test_simulations_of_a_pickled_fit_have_its_covariance(name):
    data = panel(0, groups=12)
    fit = pickle.loads(pickle.dumps(fit_panel(name, "", data)))
    root = np.linalg.cholesky(dense_correlation(name, fit.residual_correlation.to_numpy(), data))
    noise = (fit.simulate(4000, seed=0) - fit.predict()) * np.sqrt(data["w"].to_numpy())
    assert_allclose(
        np.cov(np.linalg.solve(root * fit.sigma, noise.T)), np.eye(len(data)), atol=0.09
    )


def alternating(n=400):
    e = np.random.default_rng(0).normal(size=n + 1)
    return pd.DataFrame({"y": e[1:] - 0.8 * e[:-1], "t": np.arange(n), "g": np.arange(n) // 2})


def test_negative_correlation_is_found_or_held_at_zero():
    data, plain = alternating(), ft.fit("y ~ 1", alternating())
    for free in (ft.AR1("t"), ft.CompoundSymmetry("g")):
        assert ft.fit("y ~ 1", data, correlation=free).residual_correlation.item() < -0.35
    for bounded in (ft.Exponential("t"), ft.CompoundSymmetry("g", positive=True)):
        fit = ft.fit("y ~ 1", data, correlation=bounded)
        assert (fit.converged, fit.residual_correlation.item()) == (True, 0)
        assert fit.log_likelihood == pytest.approx(plain.log_likelihood)


def test_a_correlation_matrix_that_tends_to_singular_says_so():
    with pytest.warns(ft.ConvergenceWarning, match="tends to a singular"):
        fit = fit_panel("Unstructured", " + (0 + x | g) + (1 | pair) + (1 | h)", panel(37))
    assert not fit.test_all()["converged"].any()


def test_a_negative_phi_at_gaps_that_do_not_divide_one_another():
    t = np.array([0, 3, 6, 9, 13, 16])
    root = np.linalg.cholesky((-0.85) ** abs(t[:, None] - t))
    y = np.random.default_rng(0).normal(size=(200, 6)) @ root.T
    data = {"y": y.ravel(), "t": np.tile(t, 200), "g": np.arange(1200) // 6}
    fit = ft.fit("y ~ 1", data, correlation=ft.AR1("t", "g"))
    assert fit.residual_correlation["phi"] == pytest.approx(-0.85, abs=0.02)


@pytest.mark.parametrize("step", ["MS", "ME", "D"])
def test_ar1_counts_dates_by_the_calendar(step):
    data = alternating().assign(date=pd.date_range("1990-01-01", periods=400, freq=step, tz="CET"))
    by_date, by_step = (ft.fit("y ~ 1", data, correlation=ft.AR1(time)) for time in ("date", "t"))
    assert by_date.log_likelihood == pytest.approx(by_step.log_likelihood)


def test_times_that_differ_by_rounding_are_repeats():
    data = {"y": [1, 3, 2, 5, 4], "t": [0.1, 0.3, 0.1 + 0.2, 0.5, 0.9]}
    with pytest.raises(ft.InputError, match="one row for each time"):
        ft.fit("y ~ 1", data, correlation=ft.Exponential("t"))


def test_units_of_time_and_dates():
    data = panel(0)
    dates = pd.Timestamp("2020-02-27") + pd.to_timedelta(data["t"], "D")
    data = data.assign(date=dates, day=dates.dt.date, ms=data["t"] * 8.64e7 + 1.6e12)
    phi = ft.fit("y ~ x", data, correlation=ft.AR1("t", "g")).residual_correlation["phi"]
    for time, unit in {"t": 1, "date": 1, "day": 1, "ms": 8.64e7}.items():
        fit = ft.fit("y ~ x", data, correlation=ft.Exponential(time, ["pair", "g"]))
        assert fit.residual_correlation["range"] == pytest.approx(-unit / np.log(phi), rel=1e-4)
    assert "Residual correlation: Exponential" in fit.summary()


@pytest.mark.parametrize("time", ["t", None])
def test_a_missing_response_leaves_a_gap_in_time(time):
    data = dataset("Orthodont", "nlme").assign(t=lambda d: d["age"] // 2)
    holed = data.assign(distance=data["distance"].mask(data.index % 7 == 1))
    fit = ft.fit("distance ~ age", holed, correlation=ft.AR1(time, "Subject"))
    expected = ft.fit(fit.formula, holed.dropna(), correlation=ft.AR1("t", "Subject"))
    assert fit.log_likelihood == pytest.approx(expected.log_likelihood)


@pytest.mark.parametrize(
    ("right", "correlation", "message"),
    [
        ("x", ft.AR1("t", "pair"), r"several have pair = \d+ and t = \d"),
        ("x", ft.Unstructured("t", "pair"), "one row for each time"),
        ("x", ft.AR1("when", "g"), "Use Exponential"),
        ("x", ft.Unstructured("when", "g"), "distinct times"),
        ("x", ft.AR1("T", "g"), "Did you mean 't'"),
        ("x", ft.AR1([1, 2], "g"), "names of columns"),
        ("x", ft.CompoundSymmetry("x"), "one row in each group"),
        ("(1 | g)", ft.CompoundSymmetry("g"), r"cannot be told from \(1 \| g\)"),
        ("(1 | g)", ft.Unstructured("t", "g"), r"cannot be told from \(1 \| g\)"),
        ("C(g)", ft.CompoundSymmetry("g"), "do not determine"),
        ("x", "ar1", "correlation must be"),
    ],
)
def test_refusals(right, correlation, message):
    with pytest.raises(ft.InputError, match=message):
        ft.fit(f"y ~ {right}", panel(0), correlation=correlation)


@pytest.mark.filterwarnings("ignore::fastlmm_test.ConvergenceWarning")
@pytest.mark.parametrize("seed", [33, 49])
def test_a_correlation_at_its_lower_limit_adds_nothing_to_the_denominator(seed):
    data = random_data(seed)
    fit = ft.fit("y ~ x + (1 | a)", data, correlation=ft.CompoundSymmetry("b"))
    least = -1 / (data["b"].value_counts().max() - 1)
    assert fit.residual_correlation["rho"] == pytest.approx(least, rel=1e-4)
    assert fit.test("a").p_value == pytest.approx(fit.test("a", df="residual").p_value, rel=0.1)
