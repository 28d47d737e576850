import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastlmm_test as ft
from fastlmm_test.design.build import build
from fastlmm_test.design.formula import parse
from tests.support.designs import random_data

DATA = random_data(0)


@pytest.mark.parametrize(
    ("right", "fixed", "terms"),
    [
        ("(1|a)", "1", ["(1 | a)"]),
        ("x + (1 | a/b/c) - 1", "x - 1", ["(1 | a)", "(1 | a:b)", "(1 | a:b:c)"]),
        ("(x || a) + x * z", "x * z", ["(x || a)"]),
        ("((1 | a) + (0 + x | factor(b)))", "1", ["(1 | a)", "(0 + x | b)"]),
        ("I(x | z) + (1 | `a | b`)", "I(x | z)", ["(1 | a | b)"]),
        ("x +\n offset(log(w)) + (1 | a)", "x", ["(1 | a)"]),
    ],
)
def test_parts(right, fixed, terms):
    formula = parse(f"y ~ {right}")
    assert (formula.fixed, [term.name for term in formula.random]) == (fixed, terms)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x + (1 | a)", "response ~ terms"),
        ("y ~ x + 1 | a", "in brackets"),
        ("y ~ x * (1 | a)", "by itself"),
        ("y ~ (1 | a", "closing bracket"),
        ("y ~ (1 | )", r"\(effects \| group\)"),
        ("y ~ x +", "missing at the end"),
        ("y ~ x:offset(w)", "offset by itself"),
        (None, "must be a string"),
        ("y ~ . - z", "Write them out"),
        ("y ~ `1` + `2`", "Rename it"),
        ("y ~ (x ~ z | a)", "out of place"),
        ("y ~ [x | z]", "out of place"),
        ("y # mass ~ x", "comment"),
        ("y ~ x \N{MINUS SIGN} 1", "MINUS SIGN"),
        ("y \N{TILDE OPERATOR} x", "TILDE OPERATOR"),
        ("y ~ x\u200b", "ZERO WIDTH SPACE"),
        ("(y, z) ~ x", "cbind"),
        ("y ~ offset(x, z)", "one column"),
        ("y ~ s(x, k = " + "9" * 5000 + ")", "3 knots"),
        ("y ~ " + "(" * 2000 + "1 | a" + ")" * 2000, "100 deep"),
        ("y ~ (x + z) ^ 99", "too many interactions"),
        ("y ~ (1 | " + " * ".join(f"g{i}" for i in range(40)) + ")", "too many interactions"),
        ("y ~ x ^ 999999999", r"I\(x\^2\)"),
        ("y ~ I(a.1 ^ 9 ^ 9 ^ 9)", "too large"),
        ("y * 9 ** 9 ** 9 ~ x", "too large"),
        ("y ~ (poly(x, 9 ^ 9) | a)", "at most 100"),
        ("y ~ bs(x, degree=9999)", "at most 100"),
    ],
    ids=lambda value: ascii(value)[:30],
)
def test_mistakes(text, message):
    with pytest.raises(ft.InputError, match=message):
        parse(text)


def test_spellings_from_r():
    data = DATA.rename(columns={"x": "body.mass", "z": "snout length", "a": "größe"})
    text = "y ~ body.mass + I(body.mass^2) + sqrt(w) + `snout length` + as.factor(c) + (1 | größe)"
    fixed = build(parse(text), data, None)[0].fixed
    levels = [DATA["c"] == level for level in (1, 2)]
    expected = [DATA["x"], DATA["x"] ** 2, DATA["w"] ** 0.5, DATA["z"], *levels]
    assert_allclose(fixed[:, 1:], np.column_stack(expected))


@pytest.mark.parametrize(
    "name", ["yield", "class", "\N{MICRO SIGN}g", "m²", "a.1", "`in`", "`a\nb`"]
)
@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("log({}) ~ x + (1 | a)", "w"),
        ("y ~ scale({0}) + I({0} * {0}) + offset({0}) + (0 + log({0}) | a)", "w"),
        ("y ~ s({}, k = 4)", "w"),
        ("y ~ factor({}) + (1 | a)", "c"),
        ("y ~ x + (1 | factor({}))", "a"),
    ],
)
def test_a_name_that_python_would_misread(name, text, column):
    data = DATA.rename(columns={column: name.strip("`")})
    fit, expected = ft.fit(text.format(name), data), ft.fit(text.format(column), DATA)
    assert_allclose(fit.predict(data[:9]), expected.predict()[:9])
    assert fit.test(fit.terms[0]).log_p == pytest.approx(expected.test(expected.terms[0]).log_p)


def test_a_transform_that_is_repeated_keeps_its_state():
    fit = ft.fit("y ~ scale(x) + ifelse(scale(x) > 0, scale(x) * scale(x), 0) + scale(x):z", DATA)
    assert_allclose(fit.predict(DATA[:9]), fit.predict()[:9])
    assert "scale(x):z" in fit.fixed_effects.index


@pytest.mark.parametrize(
    "text",
    [
        "np.diff(y) ~ x",
        "[y] ~ x",
        "y ~ offset(())",
        "y ~ (0 + I(x[:5]) | a)",
        "y ~ I(x * (-1)^0.5)",
    ],
)
def test_an_expression_must_give_a_number_for_each_row(text):
    with pytest.raises(ft.InputError, match="for each of the"):
        ft.fit(text, DATA)


@pytest.mark.parametrize("function", ["exit", "input", "help"])
def test_a_formula_neither_waits_for_the_keyboard_nor_quits(function):
    with pytest.raises(ft.InputError, match="no function"):
        ft.fit(f"y ~ {function}(x)", DATA)
