"""Models that cannot be fitted as written: each gets an error or a warning that names the cause."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fastlmm_test as ft
from tests.support.designs import random_data


@pytest.fixture
def data():
    return random_data(5)


def test_an_aliased_column_is_named_and_labels_stay_aligned(data):
    data["total"] = data["x"] + data["z"]
    with pytest.warns(ft.FitWarning, match="aliased.*'total'"):
        fit = ft.fit("y ~ x + z + total + w + (1 | a)", data)
    plain = ft.fit("y ~ x + z + w + (1 | a)", data)
    assert fit.aliased == ("total",)
    pd.testing.assert_frame_equal(fit.fixed_effects, plain.fixed_effects)
    pd.testing.assert_frame_equal(fit.test_all(), plain.test_all())
    assert_allclose(fit.predict(data), plain.predict())


def test_a_true_variance_of_zero():
    rng = np.random.default_rng(2)
    table = rng.normal(size=(10, 5))
    table -= 0.5 * table.mean(axis=1, keepdims=True)
    fit = ft.fit("y ~ (1 | g)", {"y": table.ravel(), "g": np.repeat(np.arange(10), 5)})
    assert (fit.singular, fit.converged, fit.variance_components["variance"][0]) == (True, True, 0)
    assert fit.fixed_effects["estimate"].item() == pytest.approx(table.mean())
    assert 0.5 < fit.test("g").p_value < 1
    assert not fit.random_effects("g").to_numpy().any()


@pytest.mark.parametrize(
    ("change", "formula", "message"),
    [
        ({"y": 3.0}, "y ~ x + (1 | a)", "'y' is constant"),
        ({"y": lambda d: d["y"].mask(d.index == 4, np.inf)}, "y ~ (1 | a)", "'y' is inf in row 4"),
        ({"y": lambda d: 2 * d["x"] + 1}, "y ~ x + (1 | a)", "explain the response 'y' exactly"),
        ({"y": np.nan}, "y ~ (1 | a)", "no rows to fit"),
        ({"a": 1}, "y ~ (1 | a)", "'a' has only one level"),
        ({"a": lambda d: d.index}, "y ~ (1 | a)", "'a' has one row for each level"),
        ({"f": "p"}, "y ~ f + (1 | a)", "'f' has only one level"),
        ({"x": 0.0}, "y ~ (x | a)", "effect 'x' is zero"),
        ({"x": lambda d: d["x"].astype(str).mask(d.index == 2, "n.d.")}, "y ~ x", "'n.d.'"),
        ({}, "f ~ (1 | a)", "'f' must be numeric"),
        ({}, "y ~ log(z) + (1 | a)", r"'log\(z\)' is nan in row"),
        ({}, "y ~ X + (1 | a)", "no column 'X'. Did you mean 'x'"),
        ({}, "y ~ (1 | A)", "no column 'A'. Did you mean 'a'"),
        ({}, "y ~ lg(w)", "no function 'lg'. Did you mean 'log'"),
        ({}, "y ~ (1 | a) + (1 | a)", "twice"),
        ({}, "y ~ (0 | a)", "has no effect"),
    ],
)
def test_refusals(data, change, formula, message):
    with pytest.raises(ft.InputError, match=message):
        ft.fit(formula, data.assign(**change))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "OLS"}, "method must be"),
        ({"family": "normal!"}, "family must be"),
        ({"weights": "z"}, "'z' must be finite and not negative"),
        ({"weights": [1, 2]}, "has 2 values"),
        ({"max_iterations": -1}, "whole number"),
    ],
)
def test_bad_arguments(data, options, message):
    with pytest.raises(ft.InputError, match=message):
        ft.fit("y ~ (1 | a)", data, **options)


@pytest.mark.parametrize("method", ["REML", "ML"])
def test_a_grouping_factor_that_is_also_fixed(data, method):
    with pytest.warns(ft.FitWarning, match="confounded"):
        fit = ft.fit("y ~ f + (1 | f) + (1 | a)", data, method=method)
    with pytest.raises(ft.InputError, match=r"\(1 \| f\) is confounded"):
        fit.test("f")
    tests, plain = fit.test_all(), ft.fit("y ~ f + (1 | a)", data, method=method)
    assert "confounded" in tests["note"][0]
    assert_allclose(tests["log_p"], [np.nan, plain.test("a").log_p], rtol=1e-5)


def test_a_response_that_is_constant_within_levels(data):
    with pytest.warns(ft.ConvergenceWarning, match="residual variance tends to zero"):
        assert not ft.fit("y ~ (1 | a)", data.assign(y=data["a"] ** 2)).converged


def test_two_names_for_one_grouping(data):
    with pytest.warns(ft.FitWarning, match=r"do not determine.*\(1 \| a\) and \(1 \| twin\)"):
        fit = ft.fit("y ~ (1 | a) + (1 | twin)", data.assign(twin=data["a"]))
    assert fit.log_likelihood == pytest.approx(ft.fit("y ~ (1 | a)", data).log_likelihood)
    assert "suspect" in fit.test("twin").note


def test_only_observed_combinations_are_built():
    rng = np.random.default_rng(0)
    labels = {name: np.repeat(rng.integers(0, 100, 500), 2) for name in "abcd"}
    data = pd.DataFrame({"y": rng.normal(size=1000), **labels})
    fit = ft.fit("y ~ (1 | a) + (1 | a:b:c:d)", data)
    assert len(fit.random_effects("a:b:c:d")) == len(data[list("abcd")].drop_duplicates())


def test_double_bar_drops_the_correlation(data):
    both, apart = (ft.fit(f"y ~ x + (x {bar} a)", data) for bar in ("|", "||"))
    assert (both.n_parameters, apart.n_parameters) == (2 + 3 + 1, 2 + 2 + 1)
    assert apart.terms == ("(1 | a)", "(0 + x | a)")


@pytest.mark.parametrize("part", ["x", "(0 + x | a)", "(1 | a)"])
def test_one_effect_of_a_correlated_term_cannot_be_tested(data, part):
    with pytest.raises(ft.InputError, match=r"correlated.*\(x \|\| a\)"):
        ft.fit("y ~ x + (x | a)", data).test(part)


def test_naming_a_term(data):
    fit = ft.fit("y ~ (x || a) + (z | b:c)", data)
    assert fit.test("(0+x|a)").term == fit.test("x - 1 | a").term == "(0 + x | a)"
    assert fit.test("c:b").term == fit.test("(1 + z | c:b)").term == "(z | b:c)"
    with pytest.raises(ft.InputError, match="stands for 2 terms"):
        fit.test("a")
    with pytest.raises(ft.InputError, match=r"no random term 'A'\. Did you mean 'a'"):
        fit.test("A")
