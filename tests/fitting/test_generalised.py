"""Laplace and PQL fits against R's, and against dense algebra."""

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastlmm_test as ft
from fastlmm_test.fitting import laplace, mode
from fastlmm_test.fitting.families import NegativeBinomial
from fastlmm_test.fitting.symmetric import flat
from tests.support.data import dataset, references
from tests.support.dense import tail
from tests.support.designs import FAMILIES, FORMULAS, random_counts
from tests.support.laplace import DenseLaplace

REFERENCES = references("glmm_reference")


def cases(kind):
    def name(case):
        return f"{case['data']} {case['family']} {case['link']}"

    return pytest.mark.parametrize("case", REFERENCES[kind], ids=name)


def fit_case(case, method=None):
    options = {"family": case["family"], "link": case["link"], "method": method}
    fit = ft.fit(case["formula"], dataset(case["data"], case["package"]), **options)
    assert fit.converged
    return fit


def check_estimates(fit, case, tolerance):
    assert_allclose(sorted(fit.fixed_effects["estimate"]), case["estimates"], tolerance, tolerance)
    assert_allclose(sorted(fit.variance_components["std_dev"]), case["std_devs"], 0, tolerance)
    assert_allclose(sorted(fit.fixed_effects["std_error"]), case["std_errors"], tolerance)


@cases("laplace")
def test_ml_agrees_with_glmer_and_glmmtmb(case):
    fit = fit_case(case)
    assert fit.log_likelihood == pytest.approx(case["log_likelihood"], abs=1e-4)
    assert fit.dispersion == pytest.approx(case["dispersion"], rel=1e-3)
    assert fit.n_parameters == case["n_parameters"]
    check_estimates(fit, case, 1e-3)


@cases("restricted")
@pytest.mark.parametrize("route", ["dense", "lanczos"])
def test_reml_and_woods_test_agree_with_mgcv(case, route):
    fit = fit_case(case, "REML")
    result = fit.test(case["term"], spectrum=route)
    assert fit.log_likelihood == pytest.approx(case["log_likelihood"], abs=1e-5)
    assert result.statistic == pytest.approx(case["statistic"], rel=1e-4)
    assert result.edf == pytest.approx(case["edf"], rel=1e-4)
    assert result.denominator_df == np.inf


@cases("smooth")
def test_smooths_agree_with_mgcv(case):
    fit = fit_case(case, "REML")
    assert fit.edf == pytest.approx(case["model_edf"], rel=1e-4)
    assert fit.test(case["term"]).edf == pytest.approx(case["edf"] - 1, rel=1e-4)  # less the line
    assert_allclose(fit.predict()[:12], case["fitted"], rtol=1e-4)


@cases("quasi")
def test_pql_agrees_with_mass(case):
    fit = fit_case(case, "PQL")
    assert fit.sigma == pytest.approx(case["sigma"], rel=1e-3)
    assert np.isnan(fit.log_likelihood)
    check_estimates(fit, case, 2e-3)  # MASS stops once eta changes by under 1e-3 of itself


def random_fit(seed, method, **options):
    family, link = FAMILIES[seed % 6]
    data = random_counts(seed, family)
    formula = FORMULAS[[1, 3, 11, 4, 2][seed % 5]]
    fit = ft.fit(formula, data, family=family, link=link, method=method, weights="w", **options)
    assert fit.converged
    return fit, DenseLaplace(fit, data, data["w"])


@pytest.mark.parametrize("method", ["ML", "REML"])
@pytest.mark.parametrize("seed", range(18))
def test_likelihood_and_test_agree_with_dense_algebra(seed, method):
    fit, dense = random_fit(seed, method)
    assert fit.log_likelihood == pytest.approx(dense.log_likelihood(), abs=1e-4)
    working = dense.working()
    assert fit.edf == pytest.approx(working.edf(), rel=1e-5)
    for k, row in enumerate(fit.test_all(df="residual").itertuples()):
        if not row.at_boundary:
            statistic, weights = working.wood(k, s2=None if fit.family == "gamma" else 1.0)
            assert row.statistic == pytest.approx(statistic, rel=1e-5)
            expected = tail(statistic, weights, row.denominator_df)
            assert row.p_value == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("method", ["ML", "REML"])
@pytest.mark.parametrize("seed", range(6, 12))
def test_gradient_is_the_derivative_of_the_deviance(seed, method):
    problem, rng = random_fit(seed, method)[0]._problem, np.random.default_rng(seed)
    model = mode.Model(problem.design, problem.family, problem.offset)
    widths = [*problem.design.structure.widths, *[1] * problem.family.has_dispersion]
    at = [np.eye(width) * 0.3 + 0.1 for width in widths]
    at += [rng.normal(0, 0.1, problem.design.structure.p)] * (method == "ML")
    start = mode.Expansion.at(model, problem.family.start(), 0.4)
    point = laplace.Deviance(model, problem.settings, flat(at), start).moved(flat(at))
    for k, part in enumerate(at):
        step = 1e-5 * rng.normal(size=part.shape)
        step = flat([step + step.T if j == k else 0 * p for j, p in enumerate(at)])
        up, down, gradient = flat(at) + step, flat(at) - step, point.gradient
        change = (point.moved(up).deviance - point.moved(down).deviance) / 2
        assert change == pytest.approx(np.vdot(gradient, step), rel=1e-5, abs=1e-11)


@pytest.mark.parametrize("phi", [0.0, 1e-12, 1e-6, 0.01, 0.5, 40.0])
def test_the_negative_binomial_keeps_its_digits_near_the_poisson_limit(phi):
    y, eta = np.array([0.0, 1, 7, 3000]), np.array([0.3, -2, 2, 8])
    family = NegativeBinomial(y, np.ones(4), "log")

    def exact(phi):
        total, theta = 0, 1 / phi
        for count, mu in zip(map(int, y), map(mpmath.exp, eta), strict=True):
            total += mpmath.log(mpmath.binomial(count + theta - 1, count))
            total += count * mpmath.log(mu / (mu + theta)) - theta * mpmath.log1p(mu / theta)
        return total

    with mpmath.workdps(120):
        at, step = mpmath.mpf(phi) + mpmath.mpf("1e-40"), mpmath.mpf("1e-50")
        value, slope = float(exact(at)), float((exact(at + step) - exact(at)) / step)
    assert family.density(eta, phi).value + family.constant(phi) == pytest.approx(value, rel=1e-10)
    assert family.by_dispersion(eta, phi)[0] == pytest.approx(slope, rel=1e-7)


@pytest.mark.parametrize("method", ["PQL", "PQL-REML"])
@pytest.mark.parametrize("seed", range(6))
def test_pql_is_a_fixed_point_of_its_working_model(seed, method):
    fit, dense = random_fit(seed, method, dispersion=1.0)
    working = dense.working()
    assert fit.sigma == 1
    assert_allclose(fit.fixed_effects["estimate"], working.beta(), atol=1e-5)
    p = working.p()
    inverse = p if method == "PQL-REML" else np.linalg.inv(working.v())
    for k, psi in enumerate(working.psi):
        change = working.spread(k, psi) @ working.z[k].T
        observed = working.y @ p @ change @ p @ working.y
        assert observed == pytest.approx(np.vdot(inverse, change), rel=1e-4)


def test_pql_settles_where_plain_iteration_swings():
    data = random_counts(179, "gamma")
    assert ft.fit("y ~ x + (0 + x | a)", data, family="gamma", method="PQL-REML").converged


def test_pql_gives_up_early_on_a_hopeless_model():
    data = random_counts(1631, "binomial", rows=15, levels=5)
    with pytest.warns(ft.FitWarning):
        fit = ft.fit("y ~ x + (x + z | a)", data, family="binomial", method="PQL", weights="w")
    assert (fit.converged, fit.iterations < 50) == (False, True)


def test_pql_sets_the_negative_binomials_pearson_statistic_to_its_df():
    data = dataset("epil", "MASS")
    fit = ft.fit("y ~ lbase + (1 | subject)", data, family="negative_binomial", method="PQL")
    mu = fit.predict()
    pearson = np.sum((data["y"] - mu) ** 2 / (mu + fit.dispersion * mu**2))
    assert pearson == pytest.approx(fit.n_obs - fit.edf, rel=1e-5)


def test_standard_errors_do_not_depend_on_the_inner_tolerance(monkeypatch):
    fits = []
    for tolerance in (1e-4, 1e-10):
        monkeypatch.setattr(mode, "TOLERANCE", tolerance)
        fits.append(ft.fit("y ~ trt + (1 | ID)", dataset("bacteria", "MASS"), family="binomial"))
    assert_allclose(*(fit.fixed_effects.loc[:, :"statistic"] for fit in fits), rtol=1e-5)


@pytest.mark.parametrize("method", ["ML", "REML", "PQL"])
@pytest.mark.parametrize("seed", range(3))
def test_counts_over_many_orders_of_magnitude(seed, method):
    rng = np.random.default_rng(seed)
    a, b = rng.integers(0, 60, 1500), rng.integers(0, 40, 1500)
    effects = rng.normal(0, 3, 60), rng.normal(0, 3, 40)
    y = rng.poisson(np.exp(effects[0][a] + effects[1][b] - 2))
    fit = ft.fit("y ~ (1 | a) + (1 | b)", {"y": y, "a": a, "b": b}, family="poisson", method=method)
    assert (y.min(), y.max() > 1e4, fit.converged) == (0, True, True)
    assert_allclose(fit.variance_components["std_dev"], [e.std() for e in effects], rtol=0.15)


@pytest.mark.parametrize("shape", [2, 20])
def test_a_gamma_fit_recovers_the_group_sd_at_any_shape(shape):
    rng = np.random.default_rng(shape)
    g = np.repeat(np.arange(1000), 8)
    y = rng.gamma(shape, np.exp(1 + rng.normal(0, 0.5, 1000)[g]) / shape)
    fit = ft.fit("y ~ (1 | g)", {"y": y, "g": g}, family="gamma")
    assert fit.variance_components["std_dev"][0] == pytest.approx(0.5, abs=0.04)
    assert 1 / fit.dispersion == pytest.approx(shape, rel=0.06)


def test_a_gamma_fit_with_a_tiny_shape():
    rng, g = np.random.default_rng(0), np.arange(3000) // 100
    y = rng.gamma(0.02, np.exp(rng.normal(size=30))[g])
    fit = ft.fit("y ~ (1 | g)", {"y": y, "g": g}, family="gamma")
    assert (fit.converged, 1 / fit.dispersion) == (True, pytest.approx(0.02, rel=0.06))


def test_standard_errors_allow_for_the_variances():
    fit = ft.fit("resp ~ age + smoke + (1 | id)", dataset("ohio", "geepack"), family="binomial")
    assert fit.fixed_effects["std_error"]["Intercept"] == pytest.approx(0.275, abs=1e-3)  # glmer's


def test_underdispersed_counts_give_the_poisson_fit():
    rng = np.random.default_rng(0)
    g = np.repeat(np.arange(30), 10)
    data = {"y": rng.binomial(10, rng.uniform(0.2, 0.8, 30)[g]), "g": g}
    wide, plain = (ft.fit("y ~ (1 | g)", data, family=f) for f in ("negative_binomial", "poisson"))
    assert (wide.converged, wide.dispersion) == (True, 0)
    assert wide.log_likelihood == pytest.approx(plain.log_likelihood, abs=1e-8)


def test_rare_events_in_many_trials():
    rng = np.random.default_rng(0)
    g = np.repeat(np.arange(40), 5)
    data = {"y": rng.poisson(3 * rng.lognormal(0, 0.5, 40)[g]), "g": g, "n": np.full(200, 1e9)}
    binomial = ft.fit("cbind(y, n - y) ~ (1 | g)", data, family="binomial")
    poisson = ft.fit("y ~ offset(log(n)) + (1 | g)", data, family="poisson")
    assert_allclose(binomial.fixed_effects, poisson.fixed_effects, rtol=1e-5)


def test_without_fixed_effects_reml_is_ml():
    data = random_counts(2, "poisson")
    ml, reml = (
        ft.fit("y ~ 0 + (x | a) + (1 | b)", data, family="poisson", method=method)
        for method in ("ML", "REML")
    )
    assert reml.log_likelihood == pytest.approx(ml.log_likelihood, abs=1e-8)
