import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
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
    ],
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


TOKENS = [*"xzfaby01+-*:/|()~^`., ", "||", "(1|a)", "log(", "offset(", "C(", "I(", "%in%", "{", "}"]


@settings(max_examples=400)
@given(st.lists(st.sampled_from(TOKENS), max_size=10))
def test_any_text_builds_or_raises_our_error(tokens):
    with contextlib.suppress(ft.InputError):
        arrays, _ = build(parse("y ~ " + "".join(tokens)), DATA, None)
        assert arrays.fixed.shape == (len(DATA), len(arrays.fixed_names))
