"""Responses, predictions and messages of generalised models."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

import fastlmm_test as ft
from tests.support.data import dataset
from tests.support.dense import Dense
from tests.support.designs import FAMILIES, random_counts, random_data

HERDS = "cbind(incidence, size - incidence) ~ factor(period) + (1 | herd)"


@pytest.fixture
def binary():
    data = random_data(1, levels=30)
    return data.assign(y=1.0 * (data["y"] > data["y"].median()))


@pytest.mark.parametrize(
    "recode",
    [
        lambda y: y.astype(bool),
        lambda y: y.astype("boolean"),
        lambda y: y.map({0: "absent", 1: "present"}),
        lambda y: pd.Categorical(y.map({0: "z", 1: "a"}), ["unused", "z", "a"]),
    ],
)
def test_spellings_of_a_binary_response(binary, recode):
    fit = ft.fit("y ~ x + (1 | a)", binary, family="binomial")
    other = ft.fit(fit.formula, binary.assign(y=recode(binary["y"])), family="binomial")
    assert_allclose(other.fixed_effects, fit.fixed_effects)
    assert_allclose(other.refit(recode(binary["y"])).fixed_effects, fit.fixed_effects)


def test_the_summary_names_the_success_and_a_missing_level_drops_its_row(binary):
    binary["y"] = binary["y"].map({0: "no", 1: "yes"}).mask(binary.index == 0)
    fit = ft.fit("y ~ x + (1 | a)", binary, family="binomial")
    assert fit.n_dropped == 1
    assert "binomial (logit), for the probability of 'yes'" in fit.summary()
    assert "z value" in fit.summary()


def test_counts_proportions_and_single_rows_give_one_fit():
    data = dataset("cbpp")
    fit = ft.fit(HERDS, data, family="binomial")
    right = HERDS.split("~")[1]
    shares = ft.fit(f"I(incidence / size) ~ {right}", data, family="binomial", weights="size")
    assert shares.log_likelihood == pytest.approx(fit.log_likelihood)
    rows = data.loc[data.index.repeat(data["size"])]
    rows["ill"] = rows.groupby(level=0).cumcount() < rows["incidence"]
    single = ft.fit(f"ill ~ {right}", rows, family="binomial")
    assert_allclose(single.fixed_effects, fit.fixed_effects, rtol=1e-4)
    assert single.test("herd").log_p == pytest.approx(fit.test("herd").log_p, rel=1e-4)


def test_a_row_without_trials_is_dropped():
    data = dataset("cbpp")
    empty = pd.concat([data.head(1).assign(incidence=0, size=0, period=9, herd=99), data])
    fit = ft.fit(HERDS, empty, family="binomial")
    assert (fit.n_dropped, fit.used_rows[0]) == (1, False)
    assert fit.log_likelihood == pytest.approx(
        ft.fit(HERDS, data, family="binomial").log_likelihood
    )


@pytest.mark.parametrize("family", ["binomial", "poisson", "negative_binomial"])
def test_a_whole_weight_repeats_its_row(family, binary):
    data = binary if family == "binomial" else random_counts(1, family)
    data["w"] = 1 + data.index % 3
    fit = ft.fit("y ~ x + (1 | a)", data, family=family, weights="w")
    repeated = ft.fit(fit.formula, data.loc[data.index.repeat(data["w"])], family=family)
    assert fit.log_likelihood == pytest.approx(repeated.log_likelihood)


@pytest.mark.parametrize(
    ("family", "value"),
    [("binomial", 2), ("binomial", 0.5), ("poisson", -1), ("negative_binomial", 1.5), ("gamma", 0)],
)
def test_a_response_out_of_range_names_its_first_row(binary, family, value):
    y = binary["y"] + (family == "gamma")
    bad = y.mask(y.index.isin([7, 9]), value)
    with pytest.raises(ft.InputError, match=f"'y' is {value} in row 7 "):
        ft.fit("y ~ (1 | a)", binary.assign(y=bad.mask(y.index == 2)), family=family)
    with pytest.raises(ft.InputError, match=f"'y' is {value} in row 7 "):
        ft.fit("y ~ (1 | a)", binary.assign(y=y), family=family).refit(bad)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("f ~ (1 | a)", {}, "'f' must have two levels, but has 3"),
        ("cbind(y, y - 1) ~ (1 | a)", {}, r"row \d+ .* has 0 and -1"),
        ("cbind(y) ~ (1 | a)", {}, r"cbind\(successes, failures\)"),
        ("cbind(y, y) ~ (1 | a)", {"family": "poisson"}, "needs family='binomial'"),
        ("I(0 * y) ~ (1 | a)", {}, "is constant"),
        ("y ~ (1 | x)", {}, "one row for each level"),
        ("y ~ (1 | a)", {"link": "log"}, "link of the binomial family must be"),
        ("y ~ (1 | a)", {"dispersion": 2}, "no dispersion"),
        ("y ~ (1 | a)", {"family": "gaussian", "method": "PQL"}, "method must be"),
        ("y ~ (1 | a)", {"method": "PQL", "dispersion": -1}, "positive"),
    ],
)
def test_refusals(binary, formula, options, message):
    with pytest.raises(ft.InputError, match=message):
        ft.fit(formula, binary, **{"family": "binomial"} | options)


@pytest.mark.parametrize("method", ["ML", "REML", "PQL"])
@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
def test_complete_separation_is_named(binary, link, method):
    binary["y"] = binary["z"] > 0.1
    with pytest.warns(ft.FitWarning) as caught:
        fit = ft.fit("y ~ z + (1 | a)", binary, family="binomial", link=link, method=method)
    assert any("separation" in str(w.message) and "'z'" in str(w.message) for w in caught)
    assert "separate" in fit.test("a").note


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_a_level_of_zeros_is_named_and_spoils_nothing_else(binary, family):
    binary.loc[binary["f"] == "r", "y"] = 0
    with pytest.warns(ft.FitWarning, match=r"separation: 'f\[T.r\]' can"):
        fit = ft.fit("y ~ x + f + (1 | a)", binary, family=family)
    rest = ft.fit(fit.formula, binary[binary["f"] != "r"], family=family)
    assert fit.converged
    assert fit.log_likelihood == pytest.approx(rest.log_likelihood, abs=1e-4)
    assert_allclose(fit.fixed_effects[:3], rest.fixed_effects, rtol=1e-3)


def test_predictions_on_both_scales(binary):
    fit = pickle.loads(
        pickle.dumps(ft.fit("y ~ x + offset(z) + (1 | a)", binary, family="binomial"))
    )
    beta, effects = fit.fixed_effects["estimate"], fit.random_effects("a")["Intercept"]
    eta = beta["Intercept"] + beta["x"] * binary["x"] + binary["z"] + binary["a"].map(effects)
    assert_allclose(fit.predict(binary, scale="link"), eta)
    assert_allclose(fit.predict(), special.expit(eta))


@pytest.mark.parametrize(("family", "link"), FAMILIES)
def test_a_simulated_response_gives_the_estimates_back(family, link):
    data = random_counts(3, family, rows=30_000, levels=300)
    weights = "w" if family in ("binomial", "gamma") else None
    fit = ft.fit("y ~ x + (1 | a)", data, family=family, link=link, weights=weights)
    again = fit.refit(fit.simulate(seed=0)[0])
    shift = (again.fixed_effects["estimate"] - fit.fixed_effects["estimate"]).abs()
    assert (shift < 4 * fit.fixed_effects["std_error"]).all()
    assert again.dispersion == pytest.approx(fit.dispersion, rel=0.15)
    assert_allclose(again.variance_components["std_dev"], fit.variance_components["std_dev"], 0.2)


def test_matrices_take_a_family(binary):
    fit = ft.fit("y ~ x + (1 | a)", binary, family="binomial")
    dense = Dense.of(fit, binary)
    other = ft.fit_matrices(dense.y, dense.x, dense.z, family="binomial")
    assert other.test("Z0").log_p == pytest.approx(fit.test("a").log_p)


def test_no_random_term_is_a_glm():
    data = dataset("cbpp")
    fit = ft.fit("incidence ~ 0 + factor(period)", data, family="poisson")
    assert_allclose(
        np.exp(fit.fixed_effects["estimate"]), data.groupby("period")["incidence"].mean()
    )
    assert "Generalised linear model" in fit.summary()
