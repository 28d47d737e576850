"""The exact test, the bootstrap, the test between two fits, and the cautions that point to them."""

import numpy as np
import pytest
from scipy import stats

import fastlmm_test as ft
from fastlmm_test.inference import exact
from tests.support.data import dataset, references
from tests.support.designs import random_counts, random_data


@pytest.mark.parametrize("case", references("glmm_reference")["exact"], ids=lambda c: c["data"])
def test_exact_test_agrees_with_rlrsim(case):
    fit = ft.fit(case["formula"], dataset(case["data"], case["package"]))
    result = fit.exact_test(case["term"])
    assert result.statistic == pytest.approx(case["statistic"], abs=1e-4)
    assert result.p_value == pytest.approx(case["p_value"], abs=3.5 * result.monte_carlo_error)
    assert ("approximate" in result.note) == (len(fit.terms) > 1)


@pytest.mark.parametrize(("levels", "route"), [(8, "dense"), (3000, "lanczos")])
def test_exact_test_is_the_f_test_in_a_balanced_layout(levels, route, monkeypatch):
    monkeypatch.setattr(exact, "cheaper_route", lambda block: route)
    rng = np.random.default_rng(2)
    table = rng.normal(0, levels**-0.25, (levels, 1)) + rng.normal(size=(levels, 3))
    data = {"y": table.ravel(), "g": np.repeat(np.arange(levels), 3)}
    result = ft.fit("y ~ (1 | g)", data, method="ML").exact_test("g")
    expected = stats.f_oneway(*table).pvalue
    assert 0.001 < expected < 0.4
    assert result.p_value == pytest.approx(expected, abs=3.5 * result.monte_carlo_error)


def test_bootstrap_agrees_with_the_exact_test():
    fit = ft.fit("incidence ~ size + (1 | herd)", dataset("cbpp"), weights="size")
    bootstrap, reference = fit.bootstrap_test("herd", n=600, workers=1), fit.exact_test("herd")
    assert bootstrap.statistic == pytest.approx(reference.statistic)
    assert bootstrap.p_value == pytest.approx(
        reference.p_value, abs=3 * bootstrap.monte_carlo_error
    )


@pytest.mark.parametrize("family", ["binomial", "poisson", "negative_binomial", "gamma"])
def test_bootstrap_takes_the_ratio_of_the_fits_with_and_without_the_term(family):
    y = {"binomial": "I(TICKS > 2)", "gamma": "I(TICKS + 1)"}.get(family, "TICKS")
    null = ft.fit(f"{y} ~ HEIGHT + (1 | BROOD)", dataset("grouseticks"), family=family)
    full = ft.fit(f"{null.formula} + (1 | YEAR)", dataset("grouseticks"), family=family)
    result = full.bootstrap_test("YEAR", n=10, workers=1)
    assert result.statistic == pytest.approx(2 * (full.log_likelihood - null.log_likelihood))
    assert (result.n_simulations, result.note) == (10, "")


def test_bootstrap_of_a_pql_fit_takes_woods_statistic():
    fit = ft.fit(
        "y ~ lbase + (1 | subject)", dataset("epil", "MASS"), family="poisson", method="PQL"
    )
    result = fit.bootstrap_test("subject", n=19, workers=1)
    assert (result.statistic, result.p_value) == (fit.test("subject").statistic, 0.05)


def test_the_seed_alone_decides_the_answer(capsys):
    fit = ft.fit("strength ~ (1 | batch) + (1 | sample)", dataset("Pastes"))
    for run, n in ((fit.bootstrap_test, 45), (fit.exact_test, 4500)):
        assert run("batch", n=n, workers=1) == run("batch", n=n, workers=2)
    assert capsys.readouterr().err == ""
    assert fit.exact_test("batch", n=999, seed=1, progress=True) != fit.exact_test("batch", n=999)
    assert "/999" in capsys.readouterr().err


def test_a_zero_estimate_needs_no_simulation():
    result = ft.fit("Yield ~ (1 | Batch)", dataset("Dyestuff2")).bootstrap_test("Batch")
    assert (result.statistic, result.p_value, result.n_simulations) == (0, 1, 0)


def test_refusals():
    fit = ft.fit("y ~ x + (x | a)", random_data(0))
    with pytest.raises(ft.InputError, match="takes one variance"):
        fit.exact_test("a")
    with pytest.raises(ft.InputError, match="needs a Gaussian"):
        ft.fit("y ~ (1 | a)", random_counts(0, "poisson"), family="poisson").exact_test("a")
    with pytest.raises(ft.InputError, match="Repeat the rows"):
        ft.fit(
            "y ~ (1 | a)", random_counts(0, "poisson"), family="poisson", weights="w"
        ).bootstrap_test("a")
    for option in ({"n": 0}, {"n": None}, {"workers": 1.5}, {"seed": -1}):
        with pytest.raises(ft.InputError, match="whole number"):
            fit.bootstrap_test("a", **option)


def sleep(right, **options):
    return ft.fit(f"Reaction ~ {right}", dataset("sleepstudy"), **options)


def test_likelihood_ratio_for_a_correlation():
    both, apart = sleep("Days + (Days | Subject)"), sleep("I(Days / 7) + (Days || Subject)")
    result = ft.likelihood_ratio_test(both, apart)
    assert (result.method, result.df, result.note) == ("REML", 1, "")
    assert result.statistic == pytest.approx(1743.66929 - 1743.62827, abs=1e-4)  # lme4's criteria
    assert result.p_value == pytest.approx(stats.chi2.sf(result.statistic, 1))


def test_likelihood_ratio_for_a_fixed_effect_refits_by_ml():
    result = ft.likelihood_ratio_test(sleep("(Days | Subject)"), sleep("Days + (Days | Subject)"))
    assert (result.method, result.note) == ("ML", "The models were refitted by ML.")
    assert result.statistic == pytest.approx(23.537, abs=1e-3)  # lme4's anova


def test_likelihood_ratio_between_correlation_structures():
    data = dataset("Orthodont", "nlme")
    structures = (
        ft.Unstructured("age", "Subject"),
        ft.AR1("age", "Subject"),
        ft.CompoundSymmetry("Subject"),
    )
    free, serial, uniform = (ft.fit("distance ~ age", data, correlation=c) for c in structures)
    mixed = ft.fit("distance ~ age + (1 | Subject)", data, weights=np.full(108, 1000))
    first, second = ft.likelihood_ratio_test(uniform, free), ft.likelihood_ratio_test(mixed, free)
    assert (first.df, first.statistic) == (5, pytest.approx(second.statistic))
    with pytest.raises(ft.InputError, match="lacks AR1"):
        ft.likelihood_ratio_test(
            serial, ft.fit("distance ~ age + Sex", data, correlation=structures[2])
        )


def test_likelihood_ratio_warns_of_the_boundary():
    result = ft.likelihood_ratio_test(sleep("(1 | Subject)"), sleep("(Days || Subject)"))
    assert "boundary" in result.note


def test_likelihood_ratio_refuses_what_is_not_nested():
    fit, data = sleep("Days + (1 | Subject)"), dataset("sleepstudy")
    for other, message in [
        (fit, "not nested"),
        (sleep("Days + (0 + Days + I(Days^2) | Subject)"), r"lacks \(1 \| Subject\)"),
        (sleep("Days + (Days | Subject)", family="gamma"), "families differ"),
        (sleep("Days + (Days | Subject)", weights=data["Days"] + 1), "weights differ"),
        (ft.fit("Reaction ~ Days + (Days | g)", data.assign(g=data.index % 18)), "lacks"),
        (sleep("sqrt(Days) + (Days | Subject)"), "not nested"),
        (sleep("Days + I(Days^2) + (1 | Days)"), "not nested"),
        (ft.fit("log(Reaction) ~ (1 | Subject)", data), "other responses"),
        (ft.fit("Reaction ~ (1 | Subject)", data[1:]), "other rows"),
        (sleep("(1 | Subject)", family="gamma", method="PQL"), "no likelihood"),
    ]:
        with pytest.raises(ft.InputError, match=message):
            ft.likelihood_ratio_test(fit, other)


@pytest.mark.parametrize(
    ("name", "formula", "family"),
    [
        ("Pastes", "strength ~ (1 | batch) + (1 | sample)", "gaussian"),
        ("sleepstudy", "Reaction ~ Days + (Days || Subject)", "gaussian"),
        ("cake", "angle ~ temp + (1 | replicate / recipe)", "gamma"),
        ("cbpp", "cbind(incidence, size - incidence) ~ period + (1 | herd)", "binomial"),
        ("VerbAgg", "r2 ~ Anger + (1 | id) + (1 | item)", "binomial"),
        ("grouseticks", "TICKS ~ YEAR + HEIGHT + (1 | BROOD) + (1 | LOCATION)", "poisson"),
    ],
)
def test_ordinary_fits_get_no_caution(name, formula, family):
    assert set(ft.fit(formula, dataset(name), family=family).test_all()["note"]) == {""}


def test_caution_for_pql_on_binary_data():
    fit = ft.fit("r2 ~ (1 | item)", dataset("VerbAgg"), family="binomial", method="PQL")
    assert fit.test("item").note.startswith("PQL underestimates")


def test_caution_for_little_information():
    fit = ft.fit("y ~ week + (1 | ID)", dataset("bacteria", "MASS"), family="binomial")
    assert "little information" in fit.test("ID").note


def test_caution_for_correlated_variances():
    data = random_data(0, levels=12)
    fit = ft.fit("y ~ x + z + (0 + x + z || a)", data.assign(z=data["x"] + 0.2 * data["z"]))
    assert "strongly correlated" in fit.test("(0 + z | a)").note
    assert "bootstrap_test" in str(fit.test("(0 + x | a)"))
