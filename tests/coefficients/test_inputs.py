"""What `coefficient_tests` accepts, leaves out and refuses."""

import json
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

from fastlmm_test import FitWarning, InputError
from fastlmm_test.model.coefficients import coefficient_law, coefficient_tests
from tests.coefficients.reference import panel

DATA = panel()


def run(data=DATA, formula="y ~ x", unit="unit", **options):
    return coefficient_tests(formula, data, unit=unit, **options)


def assert_same(result, expected, rtol=1e-8):
    assert_allclose(result.drop(columns="verdict"), expected.drop(columns="verdict"), rtol)


@pytest.mark.parametrize(
    "data",
    [
        DATA.sample(frac=1, random_state=0).set_axis([0] * len(DATA)),
        DATA.assign(unit="u" + DATA.unit.astype(str)),
        DATA.assign(unit=3 * DATA.unit - 20),
        DATA.assign(unit=DATA.unit + (2**63 - 20)),
        DATA.assign(unit=DATA.unit * 10**17),
        DATA.assign(unit=pd.Categorical(DATA.unit, range(-3, 30))),
        DATA.convert_dtypes(),
        DATA.convert_dtypes(dtype_backend="pyarrow"),
        DATA.astype(object),
        DATA.to_dict("list"),
        pl.from_pandas(DATA),
    ],
)
def test_the_form_of_the_data_does_not_matter(data):
    assert_same(run(data), run())


def test_formulas_and_unit_columns():
    data = DATA.assign(site=DATA.unit // 4, local=DATA.unit % 4, rest=DATA.y - DATA.z)
    assert_same(run(data, unit=["site", "local"]), run())
    assert_same(run(data, "y ~ x + offset(z)"), run(data, "rest ~ x"))
    assert_same(run(data, "I(y - z) ~ I(x) + z"), run(data, "rest ~ x + z"))
    assert_same(run(data.assign(one=1), "y ~ 0 + one + x"), run())
    assert list(run(formula="y ~ z + x - 1").index) == ["z", "x"]


def test_a_factor_is_its_indicators():
    data = DATA.assign(second=np.arange(len(DATA)) % 2)
    result = run(data.assign(f=np.array(["a", "b"])[data.second]), "y ~ x + f")
    assert list(result.index) == ["Intercept", "x", "f[T.b]"]
    assert_same(result, run(data, "y ~ x + second"))


def test_scale_and_origin():
    data = (DATA * 1024).round() / 1024  # so that adding an offset rounds nothing
    expected = run(data)
    shifted = run(data.assign(x=data.x + 1e10, y=data.y + 1e12))
    assert_same(shifted.loc[["x"]], expected.loc[["x"]])
    scaled = run(data.assign(x=data.x * 1e30, y=data.y * 1e-30))
    assert_allclose(scaled.filter(regex="^[TF]"), expected.filter(regex="^[TF]"), rtol=1e-8)
    assert_allclose(scaled["omega"], expected["omega"] * [1e-60, 1e-120], rtol=1e-8)


def test_what_is_left_out_is_reported():
    extra = pd.DataFrame(
        [(50, 1, 1), (51, 2, 1), (51, 2, 3), (51, 2, 4), (52, 1, None), (None, 1, 1), (0, None, 1)],
        columns=["unit", "x", "y"],
    )
    with pytest.warns(FitWarning, match="3 rows.*too few.*'50', '52'.*singular.*'51'.*'x'") as seen:
        result = run(pd.concat([extra, DATA]))
    assert seen[0].filename == __file__
    assert_same(result, run())
    assert json.loads(json.dumps(pickle.loads(pickle.dumps(result)).attrs)) == {
        "n_units": 12,
        "n_obs": len(DATA),
        "df": len(DATA) - 24,
        "sigma": pytest.approx(run().attrs["sigma"]),
        "n_dropped": 3,
        "short_units": [50, 52],
        "singular_units": [51],
    }


def test_a_unit_without_residuals_still_counts():
    result = run(pd.concat([DATA, pd.DataFrame({"unit": 99, "x": [0, 1], "y": [2, 5]})]))
    assert (result.attrs["n_units"], result.attrs["df"]) == (13, run().attrs["df"])


def test_identical_units():
    data = {"unit": np.repeat([0, 1, 2, 3], 3), "x": [-1, 0, 1] * 4, "y": [1, 3, 2] * 4}
    result = run(data)
    assert_allclose(result[["T", "T_p_value", "theta_upper", "F_p_value"]], [[0, 1, 1, 0]] * 2)
    assert list(result["verdict"]) == ["fixed", "fixed"]


def test_rounding_error_of_centred_data_is_not_tested():
    centred = DATA[["x", "y"]] - DATA.groupby("unit")[["x", "y"]].transform("mean")
    row = run(centred.assign(unit=DATA.unit)).loc["Intercept"]
    assert (row["F"], row["F_p_value"], row["verdict"]) == (0, 1, "absent")


@pytest.mark.parametrize(
    ("changes", "formula", "message"),
    [
        ({"age": 0.1 * DATA.unit}, "y ~ age + x", r"^'age' is constant within.*ft\.fit\('y ~ age"),
        ({"f": DATA.unit % 2}, "y ~ x * C(f)", r"'C\(f\)\[T.1\]' is constant within.*ft\.fit"),
        ({}, "y ~ x + C(unit)", r"constant within.*ft\.fit"),
        ({"age": DATA.unit + DATA.x}, "y ~ x + age", r"12 units, 'age' is .* combination.*ft\.fit"),
        ({"z": DATA.z * (DATA.unit == 0)}, "y ~ z", "Only one unit.*'z'"),
        ({"unit": 1}, "y ~ x", "only one unit"),
        ({"unit": np.arange(len(DATA))}, "y ~ x", "too few rows"),
        ({"unit": np.arange(len(DATA))}, "y ~ 1", "too few rows"),
        ({"y": 0.0}, "y ~ x", "'y' exactly"),
        ({"y": 0.1 * DATA.unit}, "y ~ x", "'y' exactly"),
        ({"y": DATA.unit * DATA.x, "x": DATA.x + 1e9}, "y ~ x", "'y' exactly"),
        ({"y": np.nan}, "y ~ x", "no rows"),
        ({"y": "high"}, "y ~ x", "response 'y' must be numeric"),
        ({"x": DATA.x.mask(DATA.index == 5, np.inf)}, "y ~ x", "'x' is inf in row 5"),
        ({}, "log(y - 100) ~ x", "is nan in row 0"),
        ({"x": DATA.x * 1e200}, "y ~ x", "'x'.*Rescale"),
        ({}, "y ~ x + (x | unit)", r"Remove \(x \| unit\)"),
        ({}, "y ~ 0", "no coefficient"),
        ({}, "y ~ xx", "no column 'xx'"),
    ],
)
def test_unusable_data(changes, formula, message):
    with pytest.raises(InputError, match=message):
        run(DATA.assign(**changes), formula)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"unit": "Unit"}, "Did you mean 'unit'"),
        ({"unit": DATA.unit}, "name of the column"),
        ({"alpha": 5}, "alpha"),
        ({"confidence": np.nan}, "confidence"),
        ({"correction": True}, "correction"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(InputError, match=message):
        run(**options)


def test_planning_checks_its_input():
    design = DATA.drop(columns="y")
    with pytest.raises(InputError, match="Did you mean 'Intercept'"):
        coefficient_law("~ x", design, unit="unit", coefficient="intercept")
    with pytest.warns(FitWarning, match="too few rows"):
        law = coefficient_law(
            "y ~ x",
            design[design.unit.diff().ne(0) | (design.unit > 0)],
            unit="unit",
            coefficient="x",
        )
    assert law.n_units == 11
    for call, message in [
        (lambda: law.power(-1), "randomness"),
        (lambda: law.power(0, np.inf), "noncentrality"),
        (lambda: law.power(alpha=0), "alpha"),
        (lambda: law.pdf(1, [0, 1]), "one number"),
        (lambda: law.sf("large"), "T must be"),
    ]:
        with pytest.raises(InputError, match=message):
            call()
