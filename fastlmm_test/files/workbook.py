"""Spreadsheets, through calamine: xlsx, xlsm, xlsb, xls and ods."""

import datetime
import io
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from fastlmm_test.errors import InputError, listing, suggestion
from fastlmm_test.files import layout
from fastlmm_test.files.layout import Row, Shape
from fastlmm_test.files.options import Options, warn
from fastlmm_test.files.source import Source
from fastlmm_test.files.spelling import decimal_marks, is_unclear, trimmed

Grid = list[list[Any]]


class Sheet(Source):
    unit = "row"

    def __init__(self, content: bytes, path: str, options: Options) -> None:
        try:
            book = CalamineWorkbook.from_filelike(io.BytesIO(content))
            name = _chosen(book, path, options)
            self._grid = _grid(book.get_sheet_by_name(name))
        except CalamineError as error:
            raise InputError(
                f"Cannot read {path} as a workbook: {error}. Save it again as xlsx or CSV, "
                "without a password. If it is a zip archive, unpack it."
            ) from error
        self.path = path if len(book.sheet_names) == 1 else f"{path}#{name}"
        filled = [i for i, cells in enumerate(self._grid) if cells.count("") < len(cells)]
        head = _rows(self._grid, filled[: layout.SAMPLE])
        tail = _rows(self._grid, filled[-layout.SAMPLE // 10 :])
        self._layout = found = layout.locate(head, tail, self.path, options)
        self.names, self.width, self.n_filled = found.names, found.width, found.n_filled
        cells = (cell for row in found.body for cell in self._grid[row.line - 1])
        self.marks = frozenset(decimal_marks(cell for cell in cells if isinstance(cell, str)))

    def cells(self, as_text: Collection[int], labels: Collection[int]) -> pd.DataFrame:
        first, last = self._layout.first, self._layout.last
        columns = map(_column, zip(*self._grid[first - 1 : last], strict=True))
        return pd.DataFrame(dict(enumerate(columns))).set_axis(pd.RangeIndex(first, last + 1))


def _chosen(book: CalamineWorkbook, path: str, options: Options) -> str:
    names, sheet = book.sheet_names, options.sheet
    if sheet is not None:
        numbered = {str(i + 1): name for i, name in enumerate(names)}
        known = numbered | {trimmed(name).casefold(): name for name in names}
        name = (numbered if isinstance(sheet, int) else known).get(trimmed(str(sheet)).casefold())
        if name is None:
            raise InputError(f"{path} has no sheet {sheet!r}. {suggestion(str(sheet), names)}")
        return name
    shown = [
        sheet.name
        for sheet in book.sheets_metadata
        if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible
    ]
    if len(shown) < 2:
        return (shown or names)[0]
    merits = {name: _merit(book.get_sheet_by_name(name), options) for name in shown}
    best = [name for name in shown if merits[name] == max(merits.values())]
    if len(best) > 1 and any(merits[best[0]]):
        warn(
            f"{path} has tables on the sheets {listing(best)}, and the first was read. To choose "
            f"one, name the file as {path}#{best[1]}."
        )
    return best[0]


def _merit(sheet: Any, options: Options) -> tuple[bool, bool]:
    """Whether it holds a table, and whether that has numbers, which a sheet of notes has not."""
    grid = sheet.to_python(nrows=100)
    rows = _rows(grid, range(len(grid)))
    if len(rows) < 2:
        return False, False
    shape = Shape.of(rows)
    return len(shape.live) > 1, bool(shape.numeric) and not options.is_header


def _grid(sheet: Any) -> Grid:
    """A label that is merged down several rows belongs to each of them."""
    grid: Grid = sheet.to_python(skip_empty_area=False)
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        for cells in grid[top + 1 : bottom + 1]:
            cells[left : left + 1] = grid[top][left : left + 1]
    margin = sheet.start[1] if sheet.start else 0
    return [cells[margin:] for cells in grid] if margin else grid


def _rows(grid: Grid, positions: Collection[int]) -> list[Row]:
    rows = (Row(i + 1, [trimmed(_text(value)) for value in grid[i]], i + 1) for i in positions)
    return [row for row in rows if row.filled]


def _column(values: tuple[Any, ...]) -> pd.Series:
    if all(type(value) in (float, int) or value == "" for value in values):
        return pd.Series([np.nan if value == "" else value for value in values], dtype=float)
    return pd.Series(list(map(_text, values)), dtype=object)


def _text(value: Any) -> str:
    """A sheet keeps the id 7 as a float, and a date as midnight."""
    if isinstance(value, float) and abs(value) < 1e15 and value.is_integer():
        return str(int(value))
    if isinstance(value, float) and is_unclear(str(value), "."):
        return f"{value}0"  # so that among text it cannot pass for thousands
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return str(value)
