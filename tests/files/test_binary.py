"""Workbooks and Parquet."""

import datetime
import sys

import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from pandas.testing import assert_frame_equal
from pyarrow import parquet

import fastlmm_test as ft
from tests.files.test_text import CLEAN

ROWS = [list(CLEAN), *CLEAN.to_numpy(object).tolist()]


def workbook(path, merged=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    if merged:
        sheet.merge_cells(merged)
    book.save(path)
    return path


def test_a_sheet_with_margins_a_title_and_a_note(tmp_path, any_size):
    rows = [[], ["Nest boxes in 2020"], [], *ROWS[:9], [], *ROWS[9:], [], ["Masses are in mg"]]
    path = workbook(tmp_path / "a.xlsx", data=[[None, *row] for row in rows])
    assert_frame_equal(ft.read_table(path), CLEAN)


def test_the_choice_of_sheet(tmp_path):
    notes = [["column", "meaning"], ["ring", "the bird"], ["mass", "in mg"]]
    path = workbook(tmp_path / "a.xlsx", about=notes, empty=[], nests=ROWS)
    assert_frame_equal(ft.read_table(path), CLEAN)
    path = workbook(tmp_path / "a.xlsx", early=ROWS[:9], Late=ROWS)
    with pytest.warns(ft.FileWarning, match="'early', 'Late', and the first"):
        assert len(ft.read_table(path)) == 8
    for table in (ft.read_table(path, sheet="late"), ft.read_table(path, sheet=2)):
        assert_frame_equal(table, CLEAN)
    assert_frame_equal(ft.read_table(f"{path}#Late"), CLEAN)
    with pytest.raises(ft.InputError, match="Did you mean 'early'"):
        ft.read_table(path, sheet="erly")


def test_cells_of_mixed_kinds(tmp_path):
    day = datetime.date(2024, 1, 31)
    rows = [["site", "id", "y", "day"], ["a", 7, 1.125, day], [None, "007", " 2,5", "2024-01-31"]]
    path = workbook(tmp_path / "a.xlsx", "A2:A3", data=[*rows, ["b", 8, "#DIV/0!", day]])
    table = ft.read_table(path)
    assert table.iloc[:, :3].fillna(0).to_dict("list") == {
        "site": ["a", "a", "b"],
        "id": ["7", "007", "8"],
        "y": [1.125, 2.5, 0],
    }
    assert set(table["day"]) == {pd.Timestamp(day)}


def test_a_long_id_that_a_sheet_has_rounded(tmp_path):
    path = workbook(tmp_path / "a.xlsx", data=[["id", "y"], [1234567890123456789, 1], [2, 1]])
    with pytest.raises(ft.InputError, match="rounded away"):
        ft.read_table(path, text="id")


@pytest.mark.parametrize("start", [b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1"])
def test_a_damaged_file(read, start):
    with pytest.raises(ft.InputError, match="Cannot read"):
        read(start + bytes(600))


def test_parquet_keeps_its_types(tmp_path):
    CLEAN.to_parquet(path := tmp_path / "a.parquet")
    assert_frame_equal(ft.read_table(path), CLEAN)
    order = pd.Categorical(["low", "high", None], ["low", "high"])
    columns = {"id": [2**62 + 1, 2**62, None], "plot": ["1.1", "1.10 ", "NA"], "dose": order}
    parquet.write_table(pa.table(columns | {"y": [1.0, 2, 3]}), path)
    table = ft.read_table(path)
    assert table[["id", "plot"]].dropna().to_dict("list") == {
        "id": [str(2**62 + 1), str(2**62)],
        "plot": ["1.1", "1.10"],
    }
    assert list(table["dose"].cat.categories) == ["low", "high"]


def test_parquet_without_its_reader(tmp_path, monkeypatch):
    CLEAN.to_parquet(path := tmp_path / "a.parquet")
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(ft.InputError, match=r"extra \[parquet\]"):
        ft.read_table(path)
