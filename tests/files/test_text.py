"""Delimited text, as people and programs save it."""

import bz2
import csv
import gzip
import lzma
import unicodedata
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

import fastlmm_test as ft

N = np.arange(40)
CLEAN = pd.DataFrame(
    {
        "ring": [f"{i % 9:03}" for i in N],
        "site": [("Zürich", "Orléans", "None")[i % 3] for i in N],
        "mass": 1200.25 + 7.5 * N,
        "eggs": N % 5,
    }
)
CSV = CLEAN.to_csv(index=False)
HEADER, BODY = CSV.split("\n", 1)
QUOTED = CLEAN.to_csv(index=False, quoting=csv.QUOTE_ALL)
GERMAN = CLEAN.to_csv(index=False, sep=";", decimal=",")

SAME = {
    "mark": CSV.encode("utf-8-sig"),
    **{name: CSV.encode(name) for name in ("utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    "two encodings": CSV[:300].encode() + CSV[300:].encode("cp1252"),
    "decomposed": CSV[:300] + unicodedata.normalize("NFD", CSV[300:]),
    **{kind.__name__: kind.compress(CSV.encode()) for kind in (gzip, bz2, lzma)},
    "crlf": CSV.replace("\n", "\r\n"),
    "cr": CSV.replace("\n", "\r"),
    "no last end": CSV[:-1],
    "end of file": CSV + "\x1a",
    "tabs": CSV.replace(",", "\t"),
    "bars": CSV.replace(",", "|"),
    "spaces": CSV.replace(",", "   ").replace("\n", " \n  "),
    "spaces over tabs": HEADER.replace(",", " ") + "\n" + BODY.replace(",", "\t"),
    "stray spaces": CSV.replace(",", "\xa0 , "),
    "quoted": QUOTED,
    "decimal commas": GERMAN,
    "commas and tabs": GERMAN.replace(";", "\t"),
    "commas and spaces": GERMAN.replace(";", " "),
    "commas in quotes": QUOTED.replace(".", ","),
    "thousands": QUOTED.replace('","1', '","1,').replace('1,"', '1"'),
    "points for thousands": GERMAN.replace(";1", ";1.").replace("1.\n", "1\n"),
    "spaces for thousands": GERMAN.replace(";1", ";1\u202f"),
    "declared": "sep=;\n" + CSV.replace(",", ";"),
    "title": "Nest boxes in 2020\n\n" + CSV,
    "title with commas": "Nest boxes, north wood, 2020\n" + CSV,
    "padded title": "Nest boxes,,,\nObserver:,JS,,\nRows:,40,,\n,,,\n" + CSV,
    "details": "Study,Birds,,\nSite,North,wood,east\n\n" + CSV,
    "details one short": "By,JS\nStudy,Birds,North\n" + CSV,
    "title of four words": "Nest boxes in spring\n\n" + CSV.replace(",", " "),
    "comments": "# ring, site, mass, eggs\n" + CSV.replace("\n004", "\n# checked\n004"),
    "numpy": "# " + CSV.replace(",", " "),
    "two headers": "bird,,measures,\n" + CSV,
    "note": CSV + "\nMasses are in mg,,,\nSource: the field book\n",
    "fence": f"```csv\n{CSV}```\n",
    "empty rows": CSV.replace("\n", "\n,,,\n \n\n") + ",,,\n" * 900,
    "dashes": f"{HEADER}\n-,-,-,-\n{BODY}",
    "a row that runs on": CSV[:-1] + ",,,\n",
    "a header that runs on": f"{HEADER},,\n{BODY} \n{HEADER}\n",
    "empty columns": "," + CSV.replace("\n", ",,\n,")[:-1],
    "rows end in a delimiter": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "joined": CSV.replace("\n008,None,1462", f"\n\ufeff{HEADER}\n008,None,1462"),
}


@pytest.mark.parametrize("name", SAME)
def test_gives_the_clean_table(read, any_size, name):
    assert_frame_equal(read(SAME[name]), CLEAN)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CSV + "Total,,53860,80\n", "Line 42 .* as a summary"),
        (CSV + "\nMean,,1346,2\nSD,,87,1\n", "Line 4[34] .* as a summary"),
        (CSV + "\nNote,,see book,\n", "Line 43 .* as a note"),
        (CSV + "Weighed by JS, checked by AB\n", "Line 42 .* as a note"),
        (f"{HEADER}\n,,(mg),(count)\n{BODY}", "Line 2 .* as units"),
    ],
    ids=range(5),
)
def test_a_row_that_is_left_out_is_named(read, any_size, content, message):
    with pytest.warns(ft.FileWarning, match=message) as caught:
        assert_frame_equal(read(content), CLEAN)
    assert caught[0].filename.endswith("conftest.py")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (HEADER, "no rows below its header"),
        (BODY, "no header.*names="),
        (CSV + "001,a,b,1.5,2\n" + BODY, "line 42 has 5 cells"),
        (CSV.replace(",", " ") + "001 1.5 2\n", "line 42 has 3 cells.*Write NA"),
        (CSV + '001,"a,1.5,2\n' + BODY, "Line 42 .* quote"),
        (CSV + '001,",1.5,2\n001,b,1.5,2\n001,",1.5,2\n' + BODY, "Line 42 .* quote"),
        (GERMAN.replace(";", ","), "one name fewer"),
        (CSV.replace("eggs", "mass"), "more than one column 'mass'"),
        (CSV.replace("Zürich", "Ижд").replace("é", "e").encode("cp1251"), "Line 2 .*cp1251"),
        (gzip.compress(CSV.encode())[:-20], "Cannot read"),
        (bytes(range(256)) * 2, "not text"),
        ('a,b\nx,"1,234"\ny,"12,500"\n', "1,234, whose mark"),
        ("a;b\nx;1.234\ny;12.500\n", "1.234, whose mark"),
    ],
    ids=range(14),
)
def test_what_cannot_be_read_gets_its_cause(read, any_size, content, message):
    with pytest.raises(ft.InputError, match=message):
        read(content)


def test_each_remedy_works(read):
    assert_frame_equal(read(BODY, names=list(CLEAN)), CLEAN)
    assert list(read("site,2019,2020\na,1,2\nb,3,4\n", header=1)) == ["site", "2019", "2020"]
    assert read("a,b\nИжд,1\n".encode("cp1251"), encoding="cp1251")["a"][0] == "Ижд"
    for mark, expected in {",": [1.234, 12.5], ".": [1234, 12500]}.items():
        assert list(read('a,b\nx,"1,234"\ny,"12,500"\n', decimal=mark)["b"]) == expected
    assert list(read("a;b\nx;1.234\ny;12.500\n", decimal=",")["b"]) == [1234, 12500]
    assert_frame_equal(read(CSV.replace(",", ":"), delimiter=":", columns="eggs"), CLEAN[["eggs"]])


def test_a_disputed_code_page_is_said(read):
    with pytest.warns(ft.FileWarning, match="If 'Plzeò' is misspelt"):
        read("a,b\nPlzeň,1\n".encode("cp1250"))


def test_a_short_row_is_said(read, any_size):
    with pytest.warns(ft.FileWarning, match="Line 42 .* 3 cells"):
        assert read(CSV + "001,a,1.5\n")["eggs"].isna().sum() == 1


@pytest.mark.parametrize(
    "content",
    [
        '"site" "mass"\n"1" "Box Hill" 1.5\n"2" "b" NA\n"3" "c" 2\n',  # write.table
        "site\tmass\n1\tBox Hill\t1.5\n2\tb\tNA\n3\tc\t2\n",
        '"","site","mass"\n"1","Box Hill",1.5\n"2","b",NA\n"3","c",2\n',  # write.csv
        '"";"site";"mass"\n"1";"Box Hill";1,5\n"2";"b";NA\n"3";"c";2\n',  # write.csv2
    ],
)
def test_rs_row_names(read, content):
    expected = {"rownames": [1, 2, 3], "site": ["Box Hill", "b", "c"], "mass": [1.5, np.nan, 2]}
    assert_frame_equal(read(content), pd.DataFrame(expected))


def test_cells_of_several_lines(read, any_size):
    notes = CLEAN.assign(**{"field\nnote": ["wet,\ncold"] * 40})
    assert_frame_equal(
        read(notes.to_csv(index=False)), notes.set_axis([*CLEAN, "field note"], axis=1)
    )


def test_a_misspelt_file(saved):
    with pytest.raises(ft.InputError, match=r"Did you mean 'data\.csv'"):
        ft.read_table(saved(CSV).with_name("dat.csv"))


WORDS = st.from_regex(r"[A-Z][a-zéü]{4,6}([ ,;\"][a-z]{1,3})?", fullmatch=True)
COLUMNS = [WORDS, st.integers(0, 10**9), st.floats(-1e-3, 1e12).filter(lambda x: x % 1)]


@settings(max_examples=100, phases=[Phase.generate])
@given(st.data(), st.sampled_from(",;\t "), st.sampled_from(["utf-8", "utf-16", "cp1252"]))
def test_what_pandas_writes_comes_back(read, data, delimiter, encoding):
    n, kinds = data.draw(st.integers(1, 6)), data.draw(st.permutations(COLUMNS))
    columns = [data.draw(st.lists(kind, min_size=n, max_size=n)) for kind in kinds]
    frame = pd.DataFrame(dict(zip(["x", "body mass", "é"], columns, strict=True)))
    content = frame.to_csv(index=False, sep=delimiter).encode(encoding)
    assert_frame_equal(read(content, decimal="."), frame, check_exact=True)


@settings(max_examples=300, phases=[Phase.generate])
@given(st.text(' \t\n\n,,;"#.-019aNAé:/e', max_size=60))
def test_any_text_is_read_or_refused(read, text):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ft.FileWarning)
        try:
            table = read(text)
        except ft.InputError:
            return
    assert 0 < len(table) <= text.count("\n")
