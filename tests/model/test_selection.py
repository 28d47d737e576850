import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastlmm_test as ft
from tests.support.data import dataset
from tests.support.designs import random_counts, random_data


def sleep(right, **options):
    return ft.fit(f"Reaction ~ {right}", dataset("sleepstudy"), **options)


RIGHTS = {
    "flat": "(1 | Subject)",
    "line": "Days + (1 | Subject)",
    "slopes": "Days + (Days | Subject)",
}


def test_the_population_focus_refits_by_ml():
    table = ft.compare({name: sleep(right) for name, right in RIGHTS.items()})
    assert list(table.index) == ["slopes", "line", "flat"]
    assert set(table["method"]) == {"ML"}
    assert_allclose(table["mAIC"], [1763.939, 1802.079, 1916.541], atol=1e-3)  # lme4's anova
    assert_allclose(table["delta"], table["mAIC"] - table["mAIC"].min())
    assert_allclose(table["weight"], np.exp(-table["delta"] / 2) * table["weight"].iloc[0])
    assert table["weight"].sum() == pytest.approx(1)


def test_the_cluster_focus_takes_the_fits_as_they_are():
    fits = [sleep(right) for right in RIGHTS.values()]
    table = ft.compare(fits, focus="cluster").sort_index()
    assert_allclose(table["cAIC"], [fit.caic() for fit in fits])
    assert set(table["method"]) == {"REML"}


def test_restricted_likelihoods_need_the_same_fixed_effects():
    flat, line, slopes = map(sleep, RIGHTS.values())
    assert set(ft.compare([line, slopes], criterion="BIC")["method"]) == {"REML"}
    recoded = sleep("I(Days / 7)", weights=np.arange(1, 181))
    for other in (flat, recoded, sleep("Days", family="gamma", method="REML")):
        with pytest.raises(ft.InputError, match="restricted likelihoods with other fixed effects"):
            ft.compare([other, slopes], criterion="AIC")
    assert set(ft.compare([flat, line], criterion="AIC", method="ML")["method"]) == {"ML"}
    assert set(ft.compare([flat, sleep("Days", method="ML")], criterion="AIC")["method"]) == {"ML"}


def test_ric_refits_by_reml_and_warns_of_units():
    with pytest.warns(ft.FitWarning, match="units of y"):
        table = ft.compare([sleep(r, method="ML") for r in RIGHTS.values()], criterion="RICsd")
    assert table["RICsd"][1] == pytest.approx(sleep(RIGHTS["line"]).criteria()["RICsd"])


def test_invalid_comparisons():
    fit, data = sleep("Days"), dataset("sleepstudy")
    counts = data.assign(Reaction=data["Reaction"].round())
    for fits, options, message in [
        ([fit, ft.fit(fit.formula, data[1:])], {}, "other rows: 180 and 179"),
        ([ft.fit(fit.formula, data[1:]), ft.fit(fit.formula, data[:-1])], {}, "other rows"),
        ([fit, ft.fit("log(Reaction) ~ Days", data)], {}, "other responses"),
        ([ft.fit(fit.formula, counts, family=f) for f in ("gaussian", "poisson")], {}, "families"),
        ([fit, sleep("Days", family="gamma", method="PQL")], {}, "no likelihood"),
        ([fit, sleep("Days", family="gamma")], {"criterion": "RIC"}, "for Gaussian models"),
        ([fit], {"criterion": "aicc"}, "Did you mean 'AICc'"),
        ([fit], {"criterion": "BIC", "focus": "cluster"}, "not for a cluster focus"),
        (fit, {}, "as a list"),
        ([fit, "y ~ x"], {}, "not a str"),
    ]:
        with pytest.raises(ft.InputError, match=message):
            ft.compare(fits, **options)


def test_binary_responses_with_equal_totals_are_told_apart():
    data = random_data(0).assign(y=lambda d: d.index // 2 % 2, other=lambda d: d.index % 2)[:40]
    gaps = [data.assign(x=data["x"].mask(data.index == row)) for row in (0, 1)]
    for pair in ([("y ~ x", data), ("other ~ x", data)], [("y ~ x", gap) for gap in gaps]):
        with pytest.raises(ft.InputError, match="other r"):
            ft.compare([ft.fit(*arguments, family="binomial") for arguments in pair])


def test_the_order_of_the_rows_does_not_matter():
    fit, shuffled = sleep("Days"), dataset("sleepstudy").sample(frac=1, random_state=0)
    assert ft.compare([fit, ft.fit(fit.formula, shuffled)])["delta"].max() < 1e-9


@pytest.mark.parametrize(
    ("rest", "options"),
    [
        (" + (x | a)", {"weights": "w"}),
        ("", {"correlation": ft.CompoundSymmetry("a")}),
        (" + (1 | a)", {"family": "poisson"}),
    ],
)
def test_each_candidate_of_a_search_is_that_models_own_fit(rest, options):
    data = random_counts(2, "poisson") if "family" in options else random_data(2)
    names = ["BIC", "KICc", "cAIC"]
    table = ft.search(ft.fit(f"y ~ f * x + z{rest}", data, **options), criterion=names)
    assert len(table) == 10  # f:x only with f and x
    assert table["BIC"].is_monotonic_increasing
    for _, row in table.iterrows():
        alone = ft.fit(f"y ~ {row['fixed']}{rest}", data, method="ML", **options)
        assert_allclose(row[names].astype(float), alone.criteria()[names], rtol=1e-6)


@pytest.mark.parametrize(
    ("right", "options", "expected"),
    [
        ("z + x + w", {"candidates": "nested"}, ["1", "1 + z", "1 + z + x", "1 + z + x + w"]),
        ("0 + x + z", {}, ["0", "0 + x", "0 + z", "0 + x + z"]),
        ("x * z + w", {"keep": "z:x"}, ["1 + x + z + x:z", "1 + x + z + w + x:z"]),
        ("0 + f + C(c)", {}, ["0 + f", "0 + f + C(c)"]),
        ("z + s(x)", {}, ["1 + x", "1 + z + x"]),
    ],
)
def test_candidates(right, options, expected):
    fit = ft.fit(f"y ~ {right} + (1 | a)", random_data(0))
    assert list(ft.search(fit, **options).sort_index()["fixed"]) == expected


def test_keeping_an_unknown_term():
    with pytest.raises(ft.InputError, match="Did you mean 'Days'"):
        ft.search(sleep("Days"), keep=["days"])
