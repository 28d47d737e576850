"""What a fit does besides testing."""

import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor
from operator import methodcaller

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fastlmm_test as ft
from tests.support.data import dataset
from tests.support.dense import Dense
from tests.support.designs import random_data


def test_summary_shows_lme4s_figures():
    text = ft.fit("Reaction ~ Days + (Days | Subject)", dataset("sleepstudy")).summary()
    words = " ".join(text.split())
    assert "REML criterion: 1743.6" in words
    assert "-3.9536 -0.4634 0.0231 0.4634 5.179" in words
    assert "Days 35.07 5.922 0.07" in words
    assert "Number of obs: 180, groups: Subject, 18" in words
    assert "Intercept 251.41 6.825 17.0 36.84 1.2e-17" in words


def test_random_effects_are_the_best_linear_predictions():
    data = random_data(6)
    fit = ft.fit("y ~ x + (x | a) + (1 | b)", data)
    dense = Dense.of(fit, data)
    for k, group in enumerate("ab"):
        effects = fit.random_effects(group)
        assert list(effects.index) == sorted(data[group].unique())
        expected = dense.spread(k, dense.psi[k]).T @ dense.p() @ dense.y
        assert_allclose(effects.to_numpy().ravel(), expected, atol=1e-9)


def test_refit_is_a_fit_of_the_new_response():
    data = random_data(7)
    data.loc[3, "x"] = None
    fit = ft.fit("y ~ x + offset(z) + (x | a)", data, weights="w")
    y = data["y"] ** 2
    expected = ft.fit(fit.formula, data.assign(y=y), weights="w").log_likelihood
    assert fit.refit(y).log_likelihood == pytest.approx(expected)
    assert fit.refit(y.drop(3)).log_likelihood == pytest.approx(expected)
    with pytest.raises(ft.InputError, match="has 5 values"):
        fit.refit(y[:5])
    with pytest.raises(ft.InputError, match="nan in row 8"):
        fit.refit(y.mask(y.index == 8))


def test_predicting_one_row_repeats_the_fitted_transforms():
    data = random_data(8)
    fit = ft.fit("y ~ scale(x) + bs(z, df=4) + f + offset(log(w)) + (scale(x) | a / c)", data)
    assert_allclose(fit.predict(data), fit.predict())
    assert_allclose(fit.predict(data.iloc[[9]].drop(columns="y")), fit.predict()[9])


def test_predicting_unseen_levels_and_missing_values():
    data = random_data(8)
    fit = ft.fit("y ~ x + f + (x | a)", data)
    assert_allclose(fit.predict(data.assign(a=-1)), fit.predict(random=False))
    assert_allclose(fit.predict(data.astype({"a": str})), fit.predict())
    gap = fit.predict(data.assign(x=data["x"].mask(data.index == 1)))
    assert list(np.flatnonzero(np.isnan(gap))) == [1]
    with pytest.raises(ft.InputError, match="'f' has the level 'new'"):
        fit.predict(data.assign(f="new"))


def test_simulations_have_the_models_mean_and_covariance():
    data = random_data(1, rows=30, levels=5)
    fit = ft.fit("y ~ x + offset(z) + (x | a)", data, weights="w")
    draws = fit.simulate(5000, seed=0)
    assert_allclose(fit.simulate(2, seed=0), draws[:2], rtol=0)
    root = np.linalg.cholesky(Dense.of(fit, data, data["w"]).v()) * fit.sigma
    white = np.linalg.solve(root, ((draws - fit.predict(random=False)) * data["w"].values ** 0.5).T)
    assert_allclose(white @ white.T / 5000, np.eye(30), atol=0.08)


def test_a_pickled_fit_is_the_same(always_sparse):
    data = random_data(9)
    fit = ft.fit("y ~ scale(x) + C(c) + (x | a) + (1 | b)", data)
    copy = pickle.loads(pickle.dumps(fit))
    pd.testing.assert_frame_equal(copy.test_all(), fit.test_all())
    assert_allclose(copy.predict(data), fit.predict())


def test_a_fit_works_in_a_spawned_process():
    data = random_data(9)
    fit = ft.fit("y ~ scale(x) + f + (1 | a) + (1 | b)", data)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert pool.submit(methodcaller("test", "a"), fit).result() == fit.test("a")
        assert_allclose(pool.submit(methodcaller("predict", data), fit).result(), fit.predict())
