"""What must not change a fit or its tests."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import fastlmm_test as ft
from tests.support.designs import random_data

FORMULA = "y ~ x + f + (x | a) + (1 | b)"
SEEDS = range(8)


def assert_same_tests(fit, other, rel=1e-4):
    assert (fit.converged, fit.singular) == (other.converged, other.singular)
    first, second = (f.test_all().sort_values("group") for f in (fit, other))
    assert list(first["at_boundary"]) == list(second["at_boundary"])
    assert_allclose(first["log_p"], second["log_p"], rtol=rel, atol=rel)


def assert_same(fit, other):
    assert fit.n_obs == other.n_obs
    assert fit.log_likelihood == pytest.approx(other.log_likelihood, abs=1e-7)
    assert_allclose(fit.fixed_effects, other.fixed_effects, rtol=1e-4)
    assert_same_tests(fit, other)


@pytest.mark.parametrize("seed", SEEDS)
def test_estimates_follow_the_units_and_p_values_stay(seed):
    data = random_data(seed)
    fit = ft.fit(FORMULA, data)
    beta = fit.fixed_effects["estimate"]

    wide = ft.fit(FORMULA, data.assign(x=data["x"] * 1e6))
    assert wide.fixed_effects["estimate"]["x"] == pytest.approx(beta["x"] / 1e6, rel=1e-5)
    small = ft.fit(FORMULA, data.assign(y=data["y"] * 1e-6))
    assert small.sigma == pytest.approx(fit.sigma * 1e-6, rel=1e-6)
    shifted = ft.fit(FORMULA, data.assign(y=data["y"] + 1e8))
    assert shifted.fixed_effects["estimate"]["x"] == pytest.approx(beta["x"], rel=1e-5)
    calendar = ft.fit(FORMULA, data.assign(x=data["x"] + 2000))
    for other in (wide, small, shifted, calendar):
        assert_same_tests(fit, other)


@pytest.mark.parametrize("seed", SEEDS)
def test_order_of_rows_levels_and_terms(seed):
    data = random_data(seed)
    other = data.sample(frac=1, random_state=0).assign(a=lambda d: "g" + (99 - d["a"]).astype(str))
    assert_same(ft.fit(FORMULA, data), ft.fit("y ~ (1 | b) + x + (1 + x | a) + f", other))


@pytest.mark.parametrize("seed", SEEDS)
def test_scale_of_the_weights(seed):
    data = random_data(seed)
    fit, heavy = (ft.fit(FORMULA, data, weights=data["w"] * c) for c in (1, 1000))
    assert heavy.sigma == pytest.approx(fit.sigma * 1000**0.5, rel=1e-5)
    assert_same(fit, heavy)


def test_weights_over_seven_orders_of_magnitude():
    rng = np.random.default_rng(0)
    g, w = np.repeat(np.arange(200), 10), 10 ** rng.uniform(-3.5, 3.5, 2000)
    y = rng.normal(0, 0.5, 200)[g] + rng.normal(size=2000) / np.sqrt(w)
    fit = ft.fit("y ~ (1 | g)", {"y": y, "g": g}, weights=w)
    assert fit.converged
    assert_allclose(fit.variance_components["std_dev"], [0.5, 1], rtol=0.1)
    assert_same(fit, ft.fit("y ~ (1 | g)", {"y": y, "g": g}, weights=w * 1e-9))


def test_a_zero_weight_drops_its_row():
    data = random_data(1)
    data.loc[(data["a"] == 0) | (data.index < 5), "w"] = 0
    fit = ft.fit(FORMULA, data, weights="w")
    assert fit.n_dropped == (data["w"] == 0).sum()
    assert_same(fit, ft.fit(FORMULA, data[data["w"] > 0], weights="w"))


def test_one_mask_for_all_missing_values_whatever_the_index():
    data = random_data(2).astype({"a": float})
    for row, name in enumerate(["y", "x", "a", "w", "z", "f"]):
        data.loc[row, name] = None
    data.index = np.random.default_rng(0).integers(0, 9, len(data))
    fit = ft.fit(FORMULA + " + offset(z)", data, weights="w")
    assert_same(fit, ft.fit(FORMULA + " + offset(z)", data.iloc[6:], weights="w"))
    assert (fit.n_dropped, list(np.flatnonzero(~fit.used_rows))) == (6, [0, 1, 2, 3, 4, 5])
    assert "Rows dropped: 6" in fit.summary()


def with_unused_categories(data):
    columns = {n: pd.Categorical(data[n], [*sorted(data[n].dropna().unique()), "?"]) for n in "fa"}
    return data.assign(**columns)


@pytest.mark.parametrize(
    "convert",
    [
        lambda data: data.astype(object),
        lambda data: data.convert_dtypes(),
        lambda data: data.convert_dtypes(dtype_backend="pyarrow"),
        with_unused_categories,
        pl.from_pandas,
        lambda data: pl.from_pandas(data).cast({"f": pl.Enum(list("pqrs")), "b": pl.UInt8}),
        lambda data: pl.from_pandas(data).cast({"f": pl.Categorical}),
        lambda data: {name: column.to_numpy() for name, column in data.items()},
        lambda data: data.to_dict("list"),
    ],
)
def test_types_of_table_and_column(convert):
    data = random_data(3)
    data.loc[0, "x"] = data.loc[1, "f"] = None
    assert_same(ft.fit(FORMULA, data, weights="w"), ft.fit(FORMULA, convert(data), weights="w"))


def test_changing_the_data_or_a_result_after_the_fit():
    data = {name: column.to_numpy(copy=True) for name, column in random_data(4).items()}
    fit, y = ft.fit(FORMULA, data, weights="w"), data["y"].copy()
    before, fitted = fit.test_all(), fit.predict()
    for name in "yxwab":
        data[name][:] = 1
    fit.predict()[:] = 0
    pd.testing.assert_frame_equal(fit.test_all(), before)
    assert_allclose(fit.predict(), fitted, rtol=0)
    assert fit.refit(y).log_likelihood == fit.log_likelihood
    with pytest.raises(AttributeError):
        fit.sigma = 1
