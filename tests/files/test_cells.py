"""What a column's cells stand for."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import fastlmm_test as ft


@pytest.fixture
def column(read, any_size):
    """The last cells of a column that has 30 usual ones above them."""

    def column(usual, *cells, **options):
        rows = [f"{i}.5\t{cell}\n" for i, cell in enumerate([usual] * 30 + list(cells))]
        return read("y\tx\n" + "".join(rows), **options)["x"][30:]

    return column


@pytest.mark.parametrize(
    "cell", ["", " ", "NA", " NA ", "n/a", "NaN", "#N/A", "#DIV/0!", ".", "NULL"]
)
def test_missing_values(column, cell):
    assert_array_equal(column("1.5", cell, "2"), [np.nan, 2])
    assert list(column("oak", cell, "ash").isna()) == [True, False]


def test_none_is_a_level_among_words_and_a_doubt_among_numbers(column):
    assert list(column("Low", "None", "Na")) == ["None", "Na"]
    with pytest.warns(ft.FileWarning, match="'-', 'None' among numbers"):
        assert_array_equal(column("5", "None", "-", "10", "2", "3"), [np.nan, np.nan, 10, 2, 3])
    assert list(column("5", "None", not_missing="None", text="x")) == ["None"]
    with pytest.warns(ft.FileWarning, match=r"'\?', which was kept"):
        assert list(column("male", "?")) == ["?"]


def test_na_may_be_a_level(column):
    with pytest.warns(ft.FileWarning, match="not_missing='NA'"):
        assert column("EU", "NA").isna().all()
    assert list(column("EU", "NA", not_missing={"x": ["NA"]})) == ["NA"]


def test_codes_for_a_missing_value(column, read):
    with pytest.warns(ft.FileWarning, match="missing='-999'"):
        column("1.5", "-999")
    assert column("1.5", "-999.0", "nd", missing=[-999, "nd"]).isna().all()
    assert list(column("-8", "-9")) == [-9]
    assert_array_equal(read("#FID IID y\nf a -9\nf b 2\nf c 1\n")["y"], [np.nan, 2, 1])
    with pytest.raises(ft.InputError, match=r"no column 'xx'\. Did you mean 'x'"):
        column("1", missing={"xx": "0"})


@pytest.mark.parametrize(
    "ids", [["007", "07", "7"], ["1234567890123456789", "1234567890123456788"], ["9" * 25]]
)
def test_ids_keep_their_digits(column, ids):
    assert list(column("12", *ids)) == ids
    assert list(column("12", *ids, "")[:-1]) == ids


def test_ids_that_a_program_wrote_as_floats(column):
    assert list(column("3.0", "12.0", text="x")) == ["12"]
    assert list(column("99999", "1e+05", text="x")) == ["100000"]
    assert list(column("1.1", "1.10", text="x")) == ["1.10"]
    with pytest.raises(ft.InputError, match="rounded away"):
        column("12", "1.23457E+18", text="x")


@pytest.mark.parametrize(("usual", "cell"), [("1.5", "dead"), ("0", "l"), ("2,5", "<0,1")])
def test_a_stray_word_is_named_with_its_line(column, usual, cell):
    with pytest.warns(ft.FileWarning, match=f"holds numbers, but has '{cell}' in line 32"):
        assert list(column(usual, cell)) == [cell]


def test_numbers_with_units_are_said(column):
    with pytest.warns(ft.FileWarning, match="with a unit"):
        column("5%", *(f"{i}%" for i in range(20)))


def test_other_spellings_of_numbers(column):
    assert list(column("1.5", "\u22122.5", "1E-3", "+4", "1 000.5")) == [-2.5, 0.001, 4, 1000.5]
    assert list(column("1.5", "\uff12\uff0e\uff15")) == [2.5]
    assert list(column("TRUE", "false")) == [False]
    assert list(column("1.5", "0.00000000000000000000123")) == [1.23e-21]


@pytest.mark.parametrize(("usual", "slip"), [("0.512", "2,123"), ("1.234", "2,5")])
def test_a_slip_of_the_mark_does_not_make_thousands(column, usual, slip):
    with pytest.raises(ft.InputError, match="decimals or for thousands"):
        column(usual, slip)
    assert list(column("950", "1,234")) == [1234]


def test_only_outer_spaces_are_removed(column):
    assert list(column("oak", " oak\u200b", "Oak", "red  oak")) == ["oak", "Oak", "red  oak"]


@pytest.mark.parametrize(
    "cell",
    ["2024-01-31", "2024/1/31", "31/01/2024", "1/31/24", "31.01.2024", "31-Jan-24", "Jan 31, 2024"],
)
def test_dates(column, cell):
    assert list(column(cell, cell, "")) == [pd.Timestamp("2024-01-31"), pd.NaT]


def test_dates_in_doubt(column):
    with pytest.warns(ft.FileWarning, match="dates='dmy'"):
        assert list(column("01/02/2024", "01/02/2024")) == ["01/02/2024"]
    assert column("01/02/2024", "01/02/2024 9:30", dates="mdy").item() == pd.Timestamp(
        "2024-01-02 09:30"
    )
    assert column("13/02/2024", "01/02/2024").item().month == 2
