"""Degrees of freedom and intervals, against lmerTest, lme4's profiles and dense algebra."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import fastlmm_test as ft
from tests.support.data import dataset, references
from tests.support.dense import Dense
from tests.support.designs import FORMULAS, random_counts, random_data

CASES = references("intervals_reference")
RISE = stats.chi2.ppf(0.95, 1)


def cases(key):
    chosen = [case for case in CASES if case.get(key) is not None]
    return pytest.mark.parametrize("case", chosen, ids=lambda c: f"{c['data']}-{c['method']}")


def fitted(case):
    options = {name: case[name] for name in ("family", "method", "weights")}
    return ft.fit(case["formula"], dataset(case["data"], case["package"]), **options)


@cases("df")
def test_degrees_of_freedom_are_lmertests(case):
    effects = fitted(case).fixed_effects
    assert_allclose(np.sort(effects["df"]), np.sort(case["df"]), rtol=1e-4)
    assert_allclose(np.sort(np.log(effects["p_value"])), np.sort(np.log(case["p_values"])), 1e-3)


@cases("lower")
def test_profile_limits_are_lme4s(case):
    limits = fitted(case).variance_intervals()
    assert_allclose(np.sort(limits["lower"]), case["lower"], rtol=2e-4, atol=1e-5)
    assert_allclose(np.sort(limits["upper"]), case["upper"], rtol=2e-4)


@cases("residuals")
def test_residuals_and_conditional_errors_are_lme4s(case):
    fit = fitted(case)
    for kind, expected in case["residuals"].items():
        assert_allclose(fit.residuals(kind)[:6], expected, rtol=1e-4, atol=1e-4)
    errors = pd.concat(fit.random_effects(term, std_errors=True) for term in fit.terms)["std_error"]
    assert_allclose(np.sort(errors)[[0, 2, 4]], case["effect_errors"], rtol=2e-4, atol=1e-7)


def test_a_balanced_design_has_the_exact_t_interval():
    data = dataset("Dyestuff")
    means = data.groupby("Batch")["Yield"].mean()
    exact = stats.ttest_1samp(means, 0).confidence_interval(0.8)
    row = ft.fit("Yield ~ (1 | Batch)", data).fixed_intervals(0.8).iloc[0]
    assert_allclose(row[["df", "lower", "upper"]], [5, *exact], rtol=1e-6)


def test_degrees_of_freedom_at_the_extremes():
    data = random_counts(0, "poisson")
    assert_allclose(ft.fit("y ~ x", data).fixed_effects["df"], len(data) - 2)
    assert np.isinf(ft.fit("y ~ x", data, dispersion=2).fixed_effects["df"]).all()
    counts = ft.fit("y ~ x + (1 | a)", data, family="poisson").fixed_effects
    assert_allclose(counts["p_value"], 2 * stats.norm.sf(counts["statistic"].abs()))
    assert_allclose(counts["upper"], counts["estimate"] + 1.959964 * counts["std_error"])


def test_compound_symmetry_gives_what_a_random_intercept_does():
    data = dataset("sleepstudy").iloc[7:]
    term = ft.fit("Reaction ~ Days + (1 | Subject)", data)
    correlated = ft.fit("Reaction ~ Days", data, correlation=ft.CompoundSymmetry("Subject"))
    assert_allclose(correlated.fixed_effects, term.fixed_effects, rtol=1e-4, atol=1e-12)
    X, Z = np.c_[np.ones(len(data)), data["Days"]], pd.get_dummies(data["Subject"])
    variance = term.variance_components["variance"][0]
    held = ft.fit_matrices(data["Reaction"], X, Z, variances=variance, sigma=term.sigma)
    assert_allclose(held.fixed_effects["df"], term.fixed_effects["df"], rtol=1e-5)
    with pytest.raises(ft.InputError, match="refit it first"):
        held.variance_intervals()


@pytest.mark.parametrize("seed", range(6))
def test_the_restricted_deviance_rises_by_the_quantile_at_each_limit(seed):
    data = random_data(seed, rows=50, levels=6)
    fit = ft.fit("y ~ x + (1 | a) + (1 | b)", data)
    dense, limits = Dense.of(fit, data), fit.variance_intervals()

    def deviance(sds):
        model = dense.with_psi(0, np.eye(1) * sds[0] ** 2 / sds[2] ** 2)
        model = model.with_psi(1, np.eye(1) * sds[1] ** 2 / sds[2] ** 2)
        ratio = model.s2() / sds[2] ** 2
        return -2 * model.log_likelihood("REML") + 48 * (ratio - 1 - np.log(ratio))

    for j, row in limits.iterrows():
        for limit in (row["lower"], row["upper"]):
            start = np.delete(limits["estimate"], j) + 0.1
            least = optimize.minimize(lambda v, j=j, s=limit: deviance(np.insert(v, j, s)), start)
            rise = least.fun + 2 * fit.log_likelihood
            assert rise < RISE if limit == 0 else rise == pytest.approx(RISE, abs=1e-3)


@pytest.mark.filterwarnings("ignore::fastlmm_test.FitWarning")
@pytest.mark.parametrize("seed", range(len(FORMULAS)))
def test_limits_hold_the_estimate_and_widen_with_the_level(seed):
    fit = ft.fit(FORMULAS[seed], random_data(seed))
    narrow, wide = fit.variance_intervals(0.8), fit.variance_intervals(0.99)
    estimate = narrow["estimate"].fillna(0)
    order = np.array([wide["lower"], narrow["lower"], estimate, narrow["upper"], wide["upper"]])
    assert np.all(np.diff(order, axis=0) >= -1e-9)


@pytest.mark.parametrize("family", ["negative_binomial", "gamma"])
def test_a_dispersions_limits_are_those_of_fits_that_hold_it(family):
    data = random_counts(3, family)
    fit = ft.fit("y ~ x + (1 | a)", data, family=family)
    for limit in fit.variance_intervals().iloc[-1][["lower", "upper"]]:
        held = ft.fit(fit.formula, data, family=family, dispersion=limit)
        assert 2 * (fit.log_likelihood - held.log_likelihood) == pytest.approx(RISE, abs=1e-3)


def test_a_level_is_a_probability():
    with pytest.raises(ft.InputError, match=r"such as 0\.95, not 95"):
        ft.fit("Yield ~ (1 | Batch)", dataset("Dyestuff")).variance_intervals(95)
