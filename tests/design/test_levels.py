"""Plain sums and level codes against formulaic and pandas, and slips in typing levels."""

import numpy as np
import pandas as pd
import pytest
from formulaic import model_matrix
from numpy.testing import assert_array_equal

import fastlmm_test as ft
from fastlmm_test.design.covariates import Covariates
from fastlmm_test.design.encoding import Encoder
from fastlmm_test.design.levels import factorise
from fastlmm_test.design.table import Table
from tests.support.designs import random_data


@pytest.mark.parametrize("seed", range(30))
def test_a_plain_sum_is_encoded_as_formulaic_does(seed):
    data, rng = random_data(seed), np.random.default_rng(seed)
    data["k"] = pd.Categorical(data["c"], rng.permutation(3), ordered=bool(seed % 2))
    data["t"] = pd.Categorical(data["x"] > data["x"].median())
    terms = rng.choice(["x", "z", "f", "k", "t", "x"], rng.integers(1, 6))
    text = " + ".join(terms) + rng.choice(["", "", " - 1", " + 1", " - z"])
    covariates = Covariates(Table(data), list(data), np.ones(len(data), bool), ())
    encoder, matrix = Encoder.learn(text, covariates)
    expected = model_matrix(text, data)
    assert (encoder.spec is None) == (not text.endswith("- 1") or set(terms) <= set("xz"))
    assert encoder.names == tuple(expected)
    assert_array_equal(matrix, expected)
    assert list(map(list, encoder.terms.values())) == list(
        expected.model_spec.term_indices.values()
    )
    one_row = Covariates(Table(data), list(data), np.arange(len(data)) == 7, list(data))
    assert_array_equal(encoder(one_row), matrix[7:8])


@pytest.mark.parametrize(
    "column",
    [
        pd.Series([5, -3, 5, 0]),
        pd.Series([2**62, -(2**62), 7]),
        pd.Series([2**31 - 1, 2**31 - 2], dtype=np.int32),
        pd.Series(pd.Categorical(list("cac"), list("dcba"))),
        pd.Series(list("cab")),
    ],
)
def test_codes_are_pandas_own(column):
    (codes, levels), expected = factorise(column), pd.factorize(column, sort=True)
    assert (list(codes), list(levels)) == tuple(map(list, expected))


@pytest.mark.parametrize("formula", ["y ~ site", "y ~ C(site):x", "y ~ (1 | site:c)"])
@pytest.mark.parametrize("twin", ["oak wood", "Oak wood ", "Oak\N{NO-BREAK SPACE}wood", "Oakwood"])
def test_levels_that_differ_only_in_case_or_spacing(formula, twin):
    data = random_data(0).assign(
        site=lambda d: d["f"].map({"p": "Oak wood", "q": twin, "r": "Ash"})
    )
    with pytest.warns(ft.FitWarning, match="levels of 'site' differ only in case or spacing"):
        fit = ft.fit(formula, data)
    assert repr(twin) in fit.notes[0]


@pytest.mark.parametrize(
    "dose", [["0", "1"] * 5 + ["l"], ["1", "2", "3"] * 30 + ["2?"] * 3, ["1", "2", "n/a"] * 9]
)
def test_a_stray_word_among_few_numbers_is_refused(dose):
    data = {"y": np.sin(np.arange(len(dose))), "dose": dose}
    with pytest.raises(ft.InputError, match=r"holds numbers as text, and also .* C\(dose\)"):
        ft.fit("y ~ dose", data)
    assert len(ft.fit("y ~ C(dose)", data).coefficients) == len(set(dose))


def test_a_common_word_beside_numbers_is_a_level():
    fit = ft.fit("y ~ grade", {"y": np.sin(np.arange(40)), "grade": list("K123") * 10})
    assert list(fit.coefficients.index) == ["Intercept", "grade[T.2]", "grade[T.3]", "grade[T.K]"]


@pytest.mark.parametrize("fixed", ["v", "v * x", "0 + v", "C(v) + log(w)", "1 + (v | b)"])
@pytest.mark.parametrize(
    "levels", [[1, 2, 3], [0.5, 2.0], [False, True], [pd.Interval(0, 2), pd.Interval(1, 3)]]
)
def test_new_data_may_give_a_categoricals_levels_as_plain_values(fixed, levels):
    data = random_data(3)
    codes = np.arange(len(data)) % len(levels)
    data = data.assign(v=pd.Categorical.from_codes(codes, levels), y=data["y"] + 5 * codes)
    fit = ft.fit(f"y ~ {fixed} + (1 | a)", data)
    new = {name: column[:4].tolist() for name, column in data.items()}
    assert fit.predict(new) == pytest.approx(fit.predict()[:4])
    with pytest.raises(ft.InputError, match=r"'v' has the level '7"):
        fit.predict(new | {"v": [7] * 4})


@pytest.mark.parametrize("dtype", [">f8", ">i4"])
def test_big_endian_columns(dtype):
    data = random_data(3)
    swapped = {"y": data["y"].to_numpy(">f8"), "a": data["a"].to_numpy(dtype)}
    assert ft.fit("y ~ (1 | a)", swapped).sigma == ft.fit("y ~ (1 | a)", data).sigma
