"""Results at a prompt and in a notebook, whatever their labels hold."""

import dataclasses
import pickle
import unicodedata
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastlmm_test as ft
from fastlmm_test import text
from fastlmm_test.display import Note, Table, as_html, as_text
from tests.support.data import dataset
from tests.support.designs import random_data

LABEL = "<img src=x> $a$ & $b$ \x1b[2J\u202e"
SHOWN = r"<img src=x> $a$ & $b$ \x1b[2J\u202e"


@pytest.fixture(scope="module")
def results():
    data = random_data(3).rename(columns={"a": LABEL})
    data["f"] = data["f"].replace({"q": f"q{LABEL}", "r": "日本語"})
    fit = ft.fit(f"y ~ f + (1 | `{LABEL}`)", data)
    return {
        "fit": fit,
        "summary": fit.summary(),
        "wood": fit.test(LABEL),
        "simulation": fit.exact_test(LABEL, n=99),
        "ratio": ft.likelihood_ratio_test(fit, ft.fit("y ~ f", data)),
    }


@pytest.mark.parametrize("kind", ["fit", "summary", "wood", "simulation"])
def test_labels_stay_text(results, kind):
    result = pickle.loads(pickle.dumps(results[kind]))
    page = ElementTree.fromstring(result._repr_html_())
    assert page.find(".//img") is None
    assert {"tex2jax_ignore", "mathjax_ignore"} == set(page.get("class").split())
    for shown in ("".join(page.itertext()), repr(result), str(result)):
        assert SHOWN in shown
        assert shown.replace("\n", "").isprintable()


@pytest.mark.parametrize("kind", ["summary", "wood", "simulation", "ratio"])
def test_a_notebook_shows_the_same_words_as_a_prompt(results, kind):
    result = results[kind]
    in_html = " ".join(ElementTree.fromstring(result._repr_html_()).itertext())
    assert repr(result) == str(result)
    assert in_html.replace(":", "").split() == str(result).replace(":", "").split()


def test_the_summary_tests_the_fixed_effects_as_lmertest_does():
    fit = ft.fit("Reaction ~ Days + (Days | Subject)", dataset("sleepstudy"))
    assert "1.546" in fit._repr_html_()
    assert "fixed_df" not in vars(fit._estimate)  # showing a fit costs no factorisation
    words = " ".join(fit.summary().split())
    assert "Std. Error df t value Pr(>|t|)" in words
    assert "Days 10.47 1.546 17.0 6.77 3.3e-06" in words


def test_a_known_scale_gives_z_tests():
    formula = "cbind(incidence, size - incidence) ~ factor(period) + (1 | herd)"
    words = " ".join(ft.fit(formula, dataset("cbpp"), family="binomial").summary().split())
    assert "Std. Error z value Pr(>|z|)" in words


def test_a_p_value_never_prints_as_zero():
    data = random_data(0, rows=400)
    assert "<1e-300" in ft.fit("I(y + 1e4) ~ 1", data).summary()


def test_what_a_plot_needs_is_not_a_field(results):
    for test in (results["wood"], results["simulation"]):
        fields = dataclasses.asdict(test)
        assert {type(value) for value in fields.values()} <= {str, bool, int, float, np.float64}
        assert type(test)(**fields) == test


def test_wide_and_combining_characters_align():
    cells = ["ab", "日本語", "e\u0301", "🦉", "\t"]
    assert text.table([("", cells), ("n", list("12345"))], 1)[1:] == [
        " ab      1",
        " 日本語  2",
        " e\u0301       3",
        " 🦉      4",
        " \\t      5",
    ]


@given(st.text(st.characters(exclude_categories=()), min_size=1))
def test_any_label_is_safe(label):
    sections = [[label, Table([(label, [label]), ("n", ["1"])], 1), Note(label)]]
    lines = as_text(sections).encode().decode().split("\n")
    assert not any(unicodedata.category(c) in ("Cc", "Zl", "Zp") for c in "".join(lines))
    assert text.display_width(lines[1]) == text.display_width(lines[2])
    assert ElementTree.fromstring(as_html(sections)).find(".//td").text == text.printable(label)
