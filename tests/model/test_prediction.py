"""Standard errors of predictions and effects, against dense algebra; and residuals."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, sparse, special, stats

import fastlmm_test as ft
from tests.support import relatives
from tests.support.data import dataset
from tests.support.dense import Dense, covariance
from tests.support.designs import FAMILIES, random_counts, random_data


def kriging_errors(fit, data, new, related):
    """Of x'beta + z'b for the rows of `new`, in "y ~ x + (x | id) + (1 | h)"."""

    def between(a, b):
        x, other = (np.c_[np.ones(len(d)), d["x"]] for d in (a, b))
        slopes = x @ covariance(fit, "(x | id)") @ other.T * related[np.ix_(a["id"], b["id"])]
        return slopes + np.equal.outer(*(d["h"].values for d in (a, b))) * covariance(
            fit, "(1 | h)"
        )

    x, c = np.c_[np.ones(len(data)), data["x"]], between(data, new)
    inverse = np.linalg.inv(between(data, data) + fit.sigma**2 * np.eye(len(data)))
    d = np.c_[np.ones(len(new)), new["x"]].T - x.T @ inverse @ c
    matrix = between(new, new) - c.T @ inverse @ c + d.T @ np.linalg.solve(x.T @ inverse @ x, d)
    return np.sqrt(matrix.diagonal())


def relatedness(kind):
    if kind == "pedigree":
        table = relatives.pedigree(60)
        return relatives.relationship(table), {"id": ft.Pedigree(table.mask(table < 0))}
    if kind == "independent":
        return np.eye(60), None
    matrix = relatives.genomic(60) if kind == "dense" else relatives.families(30)
    given = matrix if kind == "dense" else sparse.csr_array(matrix)
    return matrix, {"id": ft.Kinship(given, np.arange(len(matrix)))}


@pytest.mark.parametrize("kind", ["independent", "pedigree", "dense", "families"])
def test_errors_for_old_rows_new_pairs_and_unseen_levels(kind):
    matrix, known = relatedness(kind)
    data = relatives.records(matrix, repeats=6)
    fit = ft.fit("y ~ x + (x | id) + (1 | h)", data, covariance=known)
    rng, n = np.random.default_rng(0), len(matrix)
    new = pd.DataFrame({"id": np.arange(n), "x": rng.normal(size=n), "h": rng.integers(0, 7, n)})
    for rows, given in ((data, None), (data, data), (new, new)):
        errors = fit.predict(given, std_errors=True)["std_error"]
        assert_allclose(errors, kriging_errors(fit, data, rows, matrix), rtol=1e-6)

    effects = fit.random_effects("id", std_errors=True)
    dense, prior = Dense.of(fit, data, known={"id": matrix}), covariance(fit, "(x | id)")
    for effect, row in zip(["Intercept", "x"], prior, strict=True):
        own = effects[effects["effect"] == effect]
        ids = own.index.astype(int)
        c = matrix[np.ix_(data["id"], ids)] * (row[0] + row[1] * data[["x"]].to_numpy())
        explained = np.sum(c * np.linalg.solve(dense.v(), c), axis=0) / fit.sigma**2
        expected = matrix.diagonal()[ids] * row[int(effect == "x")] - explained
        assert_allclose(own["std_error"] ** 2, expected, rtol=1e-6)
        assert_allclose(own["estimate"], fit.random_effects("id")[effect])


@pytest.mark.parametrize(("family", "link"), [("gaussian", None), *FAMILIES])
def test_the_populations_error_is_that_of_the_fixed_effects(family, link):
    data = random_counts(1, "gamma" if family == "gaussian" else family)
    weights = "w" if family == "binomial" else None
    fit = ft.fit("y ~ x + (1 | a)", data, family=family, link=link, weights=weights)
    x = np.c_[np.ones(len(data)), data["x"]]
    eta = fit.predict(random=False, scale="link", std_errors=True)
    assert_allclose(eta["std_error"] ** 2, np.sum(x @ fit.fixed_covariance.values * x, axis=1))

    mean = fit.predict(data, random=False, std_errors=True, level=1e-5)
    assert_allclose(mean["estimate"], fit.predict(random=False))
    width = 2 * special.ndtri(0.5 + 5e-6) * mean["std_error"]
    assert_allclose(mean["upper"] - mean["lower"], width, rtol=1e-6)


def test_a_smooth_counts_in_the_populations_error():
    data = random_data(2).assign(y=lambda d: d["y"] + 3 * np.sin(4 * d["z"]))
    fit = ft.fit("y ~ s(z)", data)
    for given in (None, data):
        errors = fit.predict(given, random=False, std_errors=True)["std_error"]
        assert_allclose(errors**2, fit.sigma**2 * fit.leverages)


def test_predictions_keep_the_rows_and_index_of_the_data():
    data = random_data(2).rename(index=lambda i: f"r{i}")
    fit = ft.fit("y ~ x + (1 | a)", data)
    frame = fit.predict(data.assign(x=data["x"].mask(data.index == "r1")), std_errors=True)
    assert list(frame.index[frame.isna().any(axis=1)]) == ["r1"]
    assert fit.predict(data.iloc[:0], std_errors=True).shape == (0, 4)
    assert fit.predict(data.iloc[:2].assign(x=np.nan), std_errors=True).isna().all(axis=None)


@pytest.mark.parametrize(("family", "link"), FAMILIES)
def test_residuals_of_a_true_model(family, link):
    data = random_counts(4, family, rows=4000, levels=10)
    weights = "w" if family == "binomial" else None
    fit = ft.fit("y ~ x + (1 | a)", data, family=family, link=link, weights=weights)
    y = fit.simulate(seed=1)[0]
    fit = fit.refit(y)
    assert stats.kstest(fit.residuals("quantile"), "norm").pvalue > 0.01
    assert np.mean(fit.residuals("pearson") ** 2) == pytest.approx(fit.sigma**2, rel=0.1)

    def log_density(mu, phi=fit.dispersion):
        return {
            "binomial": lambda: stats.binom.logpmf(np.round(y * data["w"]), data["w"], mu),
            "poisson": lambda: stats.poisson.logpmf(y, mu),
            "negative_binomial": lambda: stats.nbinom.logpmf(y, 1 / phi, 1 / (1 + phi * mu)),
            "gamma": lambda: stats.gamma.logpdf(y, 1, scale=mu),
        }[family]()

    expected = 2 * (log_density(y) - log_density(fit.predict()))
    assert_allclose(fit.residuals("deviance") ** 2, expected, atol=1e-8)


def test_an_outlying_count_keeps_a_finite_quantile_residual():
    data = pd.DataFrame({"y": [2, 3] * 500 + [60]})
    residual = ft.fit("y ~ 1", data, family="poisson").residuals("quantile")[-1]
    limits = stats.norm.isf(stats.poisson.sf([59, 60], data["y"].mean()))
    assert limits[0] < residual < limits[1]


def test_correlated_residuals_are_whitened():
    data = dataset("sleepstudy")
    fit = ft.fit("Reaction ~ Days", data, correlation=ft.AR1("Days", "Subject"))
    root = np.linalg.cholesky(linalg.toeplitz(fit.residual_correlation["phi"] ** np.arange(10)))
    expected = np.linalg.solve(root, fit.residuals().reshape(18, 10).T).T / fit.sigma
    assert_allclose(fit.residuals("quantile"), expected.ravel())
