"""Any text parses and fits, or raises our own error.

A formula is evaluated as Python. So only `parse`, which evaluates nothing, gets arbitrary text.
What goes to `fit` has no underscore, and too few letters to spell a function that could do harm.
"""

import contextlib
import warnings

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fastlmm_test as ft
from fastlmm_test.design.formula import parse, parse_random
from tests.support.designs import FORMULAS, random_data

DATA = random_data(0, rows=40, levels=5)
DATA = DATA.assign(**{"x z": DATA["x"] ** 2, "é": DATA["z"] ** 2, "x.1": DATA["z"] ** 3})

SIGNS = [*"+-*:/|()~^`.,[]{}'\"=<>!%&@#\\$;? \n\t\0", "||", "**", "%in%", "==", "()", "``", "..."]
WORDS = [
    *"xzfabcwy0129",
    "0.5",
    "1e9",
    "`x z`",
    "x.1",
    "[:5]",
    "k=",
    "df=",
    "None",
    " if ",
    "(1|a)",
]
CALLS = [
    f"{name}("
    for name in ["log", "offset", "C", "I", "s", "Q", "cbind", "factor", "scale", "poly", "bs"]
]
UNICODE = [*"é日²٣\u2212\u223c\u00a0\u0301\u200b\u202e\ud800\U0001f989"]
VALID = [
    *FORMULAS,
    "y ~ s(x, k=4) + (1 | a)",
    "log(w) ~ poly(x, 2) + C(c, Sum) + (1 | a)",
    "y ~ I(x^2) + `x z` + x.1 + é + (1 | factor(a))",
    "y ~ (x + z + f)^2 + offset(log(w)) + (0 + x || a / c)",
    "y ~ {x + 1} + Q('x z') + bs(z, df=4) + (scale(x) | a)",
]
SLOTS = [
    *("{}", "{} ~ x", "y ~ {}", "y ~ x + ({} | a)", "y ~ (1 | {})"),
    *("y ~ s({})", "y ~ offset({})", "y ~ 0 + I(x {})", "y ~ poly(x, {})", "y ~ C(f, {})"),
]
WRAPPERS = ["({})", "(x + {})", "log({})", "I(-{})", "{{{}}}", "({} | a)", "({})^2", "z * ({})"]

token = st.sampled_from(SIGNS + WORDS + CALLS + UNICODE)


def placed(texts):
    return st.builds(str.format, st.sampled_from(SLOTS), texts)


@st.composite
def mutated(draw):
    text = draw(st.sampled_from(VALID))
    for _ in range(draw(st.integers(1, 3))):
        start, cut = draw(st.integers(0, len(text))), draw(st.integers(0, 4))
        text = text[:start] + draw(st.just("") | token) + text[start + cut :]
    return text


@st.composite
def nested(draw):
    text = draw(st.sampled_from(["x", "a", "1 | a", "x + z", "9"]))
    for wrapper in draw(st.lists(st.sampled_from(WRAPPERS), min_size=1, max_size=2)):
        for _ in range(draw(st.sampled_from([1, 2, 30, 99, 1500]))):
            text = wrapper.format(text)
    return text


def fits_or_is_refused(text):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ft.FitWarning)
        try:
            fit = ft.fit(text, DATA)
        except ft.InputError as error:
            message = str(error)
        else:
            assert_allclose(fit.predict(DATA[:9]), fit.predict()[:9], rtol=1e-6, atol=1e-6)
            assert np.isfinite(fit.log_likelihood)
            message = fit.summary()
    assert message.encode()


@settings(max_examples=500)
@given(placed(st.text(st.characters(exclude_categories=())) | st.text("xa1[]()|~^9,:`' ")))
def test_raw_text(text):
    with contextlib.suppress(ft.InputError):
        formula = parse(text)
        assert parse(formula.text) == formula


@settings(max_examples=500)
@given(placed(st.lists(token, max_size=6).map("".join)))
def test_token_soup(text):
    fits_or_is_refused(text)


@settings(max_examples=500)
@given(mutated())
def test_mutated_formulas(text):
    fits_or_is_refused(text)


@settings(max_examples=100)
@given(placed(nested()))
def test_deep_nesting(text):
    fits_or_is_refused(text)


@given(st.text(st.characters(exclude_characters="`\\"), min_size=2))
def test_backticks_quote_any_group(name):
    assert [term.group for term in parse_random(f"(1 | `{name}`)")] == [(name,)]
