"""Gaussian fits against lme4, and against dense algebra."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastlmm_test as ft
from fastlmm_test.fitting import gaussian, optimiser
from tests.support.data import dataset, references
from tests.support.dense import Dense
from tests.support.designs import FORMULAS, random_data


@pytest.mark.parametrize(
    "case", references("lme4_reference"), ids=lambda case: f"{case['formula']} {case['method']}"
)
def test_agrees_with_lme4(case):
    data = dataset(case["data"], case["package"])
    fit = ft.fit(case["formula"], data, method=case["method"], weights=case["weights"])
    assert fit.converged
    for name in ("singular", "n_obs", "n_parameters"):
        assert getattr(fit, name) == case[name]
    assert fit.log_likelihood == pytest.approx(case["log_likelihood"], abs=1e-6)
    assert fit.sigma == pytest.approx(case["sigma"], rel=1e-5)
    effects = fit.fixed_effects
    assert_allclose(sorted(effects["estimate"]), sorted(case["estimates"]), rtol=1e-4)
    assert_allclose(sorted(effects["std_error"]), sorted(case["std_errors"]), rtol=1e-4)
    assert_allclose(sorted(fit.variance_components["std_dev"]), case["std_devs"], 1e-4, 1e-7)
    assert_allclose(sorted(fit.correlations["correlation"]), case["correlations"], atol=1e-4)
    assert_allclose(fit.predict()[:12], case["fitted"], rtol=1e-5, atol=1e-5)


def test_star_reaches_a_better_optimum_than_lme4(backend):
    formula = "math ~ gr + sx + eth + cltype + (yrs | id) + (1 | tch) + (yrs | sch)"
    fit = ft.fit(formula, dataset("star", "mlmRev"))
    assert fit.converged
    assert 238797.3 < -2 * fit.log_likelihood <= 238797.37  # lme4 stops at 238798.75


@pytest.mark.parametrize("seed", range(48))
def test_is_a_maximum_of_the_dense_likelihood(seed):
    data, method = random_data(seed), ["REML", "ML"][seed // 12 % 2]
    weights = data["w"] if seed >= 24 else None
    fit = ft.fit(FORMULAS[seed % 12], data, method=method, weights=weights)
    dense = Dense.of(fit, data, weights)
    assert fit.converged
    assert fit.log_likelihood == pytest.approx(dense.log_likelihood(method), abs=1e-8)
    assert fit.sigma**2 == pytest.approx(dense.s2(method), rel=1e-9)
    assert fit.edf == pytest.approx(dense.edf(), rel=1e-9)
    assert_allclose(fit.fixed_effects["estimate"], dense.beta(), rtol=1e-7)

    rng = np.random.default_rng(seed)
    for k, psi in enumerate(dense.psi):
        for _ in range(4):
            turn = np.eye(len(psi)) + 0.01 * rng.normal(size=psi.shape)
            outward = 0.01 * rng.normal(size=len(psi))
            for other in (turn @ psi @ turn.T, psi + np.outer(outward, outward)):
                assert dense.with_psi(k, other).log_likelihood(method) < fit.log_likelihood + 1e-8


@pytest.mark.parametrize("seed", [1, 2, 6, 9, 10, 11])
def test_sparse_back_ends_give_the_dense_likelihood(always_sparse, seed):
    data = random_data(seed)
    fit = ft.fit(FORMULAS[seed], data)
    assert f"Factorised by {always_sparse}" in fit.summary()
    assert fit.log_likelihood == pytest.approx(Dense.of(fit, data).log_likelihood("REML"), abs=1e-8)


@pytest.mark.parametrize("restricted", [True, False])
def test_gradient_is_the_derivative_of_the_deviance(restricted):
    model = ft.fit(FORMULAS[9], random_data(3))._estimate.solution.model
    psi = np.array([0.7, 0.2, 0.2, 0.4, 0.3, -0.1, -0.1, 1.5])
    gradient = gaussian.Deviance(model, restricted, psi).gradient
    for step in 1e-6 * np.kron(np.eye(2), [1.0, 2.0, 2.0, -1.5]):
        up, down = psi + step, psi - step
        change = gaussian.Deviance(model, restricted, up).deviance
        change -= gaussian.Deviance(model, restricted, down).deviance
        assert change / 2 == pytest.approx(np.vdot(gradient, step), rel=1e-6)


@pytest.mark.parametrize("start", [0.0, 1e-12, 1e6])
def test_a_small_variance_is_found_from_any_start(start, monkeypatch):
    monkeypatch.setattr(gaussian, "start", lambda model, free: np.array([start]))
    rng = np.random.default_rng(0)
    groups = np.repeat(np.arange(200), 50)
    y = rng.normal(0, 0.1, 200)[groups] + rng.normal(size=10_000)
    fit = ft.fit("y ~ (1 | g)", {"y": y, "g": groups})
    table = y.reshape(200, 50)
    anova = table.mean(axis=1).var(ddof=1) - table.var(axis=1, ddof=1).mean() / 50
    assert fit.converged
    assert fit.variance_components["variance"][0] == pytest.approx(anova, rel=1e-5)


@pytest.mark.parametrize("ratio", [1e2, 1e4, 1e5])
def test_a_group_variance_that_dwarfs_the_residual(ratio):
    rng = np.random.default_rng(1)
    table = ratio * rng.normal(size=(30, 1)) + rng.normal(size=(30, 4))
    fit = ft.fit("y ~ (1 | g)", {"y": table.ravel(), "g": np.repeat(np.arange(30), 4)})
    within = table.var(axis=1, ddof=1).mean()
    expected = [table.mean(axis=1).var(ddof=1) - within / 4, within]
    assert fit.converged
    assert_allclose(fit.variance_components["variance"], expected, rtol=1e-3)


def test_a_flat_face_of_singular_covariances_is_crossed_briskly():
    fit = ft.fit(FORMULAS[9], random_data(309), method="ML")
    assert fit.singular
    assert fit.iterations < 40


def test_a_flat_face_beside_a_large_variance():
    data = random_data(3)
    codes = np.arange(len(data)) % 3
    fit = ft.fit("y ~ (C(v) | b) + (1 | a)", data.assign(v=codes, y=data["y"] + 5 * codes))
    assert fit.iterations < 40
    assert fit.log_likelihood > -212.8865


@pytest.mark.parametrize("method", ["REML", "ML"])
def test_no_random_term_is_least_squares(method):
    data = random_data(0)
    fit = ft.fit("y ~ x + f", data, method=method)
    dense = Dense.of(fit, data)
    assert_allclose(fit.fixed_effects["estimate"], np.linalg.lstsq(dense.x, dense.y)[0])
    assert fit.log_likelihood == pytest.approx(dense.log_likelihood(method))
    assert (fit.edf, fit.singular, len(fit.test_all())) == (4, False, 0)


def test_a_fit_that_did_not_converge_says_so_and_so_do_its_tests():
    with pytest.warns(ft.ConvergenceWarning, match="limit on its iterations"):
        fit = ft.fit(FORMULAS[9], random_data(3), max_iterations=1)
    assert not fit.converged
    assert "did not converge" in fit.summary()
    assert "did not converge" in str(fit.test("a"))
    assert not fit.test_all()["converged"].any()


@pytest.mark.parametrize(
    ("name", "formula"),
    [("Dyestuff", "Yield ~ (1 | Batch)"), ("sleepstudy", "Reaction ~ Days + (Days | Subject)")],
)
def test_one_step_solves_a_balanced_design(name, formula):
    assert ft.fit(formula, dataset(name)).iterations == 1


@pytest.mark.parametrize("seed", range(24))
def test_stopping_at_the_predicted_rate_leaves_the_optimum_as_it_is(seed, monkeypatch):
    data = random_data(seed, levels=60)
    checked = ft.fit(FORMULAS[seed % 12], data)
    monkeypatch.setattr(optimiser, "COSTLY", -1)
    unseen = ft.fit(FORMULAS[seed % 12], data)
    assert unseen.log_likelihood == pytest.approx(checked.log_likelihood, abs=1e-7)
    assert unseen.singular == checked.singular
