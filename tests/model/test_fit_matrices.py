import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import fastlmm_test as ft
from tests.inference.test_wood import check_against_the_paper
from tests.support.dense import Dense, covariance
from tests.support.designs import random_data

EFFECTS = {"a": ["Intercept", "x"]}


@pytest.fixture(scope="module")
def model():
    data = random_data(6)
    fit = ft.fit("y ~ x + (x | a) + (1 | b)", data)
    dense = Dense.of(fit, data)
    return fit, dense.y, dense.x, {"a": sparse.csc_matrix(dense.z[0]), "b": dense.z[1]}


def test_matrices_give_the_formulas_fit(model):
    fit, *matrices = model
    other = ft.fit_matrices(*matrices, effects=EFFECTS)
    assert other.log_likelihood == pytest.approx(fit.log_likelihood)
    assert_allclose(other.test_all()["log_p"], fit.test_all()["log_p"], rtol=1e-6)


def test_held_variances_give_the_test_without_a_fit(model):
    fit, *matrices = model
    variances = [covariance(fit, term) for term in fit.terms]
    held = ft.fit_matrices(*matrices, effects=EFFECTS, variances=variances, sigma=fit.sigma)
    assert (held.iterations, held.sigma) == (0, fit.sigma)
    assert held.log_likelihood == pytest.approx(fit.log_likelihood)
    assert_allclose(held.test_all()["log_p"], fit.test_all()["log_p"], rtol=1e-7)


@pytest.mark.parametrize("columns", [1, 12, 90])
def test_blocks_of_any_pattern(columns):
    rng = np.random.default_rng(columns)
    z = [sparse.random_array((60, size), density=0.3, rng=rng).toarray() for size in (columns, 7)]
    x = np.column_stack([np.ones(60), rng.normal(size=60)])
    y = sum(block @ rng.normal(size=block.shape[1]) for block in z) + rng.normal(size=60)
    fit = ft.fit_matrices(y, x, z)
    dense = Dense(y, x, z, [covariance(fit, term) / fit.sigma**2 for term in fit.terms])
    assert fit.log_likelihood == pytest.approx(dense.log_likelihood("REML"))
    check_against_the_paper(fit, dense)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"variances": [1, 1]}, "both variances and sigma"),
        ({"variances": [1], "sigma": 1}, "one entry for each block"),
        ({"variances": {"a": -1, "b": 1}, "sigma": 1}, "'a' must be a number, not negative"),
        ({"variances": [[[1, 2], [2, 1]], 1], "sigma": 1, "effects": EFFECTS}, "2 x 2 covariance"),
        ({"effects": {"A": ["x"]}}, "Did you mean 'a'"),
        ({"offset": [1, 2]}, "offset has 2 values"),
        ({"Z": np.ones((3, 2))}, "must have a row for each"),
        ({"y": [np.nan, 1], "X": None}, "'y' is nan in row 0"),
    ],
)
def test_refusals(model, options, message):
    with pytest.raises(ft.InputError, match=message):
        ft.fit_matrices(**dict(zip("yXZ", model[1:], strict=True)) | options)
