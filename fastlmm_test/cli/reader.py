"""Read a file of delimited text into cells, all of them still text."""

import csv
import io
import re
from collections import Counter
from itertools import islice

import pandas as pd

from fastlmm_test.errors import InputError
from fastlmm_test.files import read_text

DELIMITERS = ("\t", ";", ",", "|", " ")


def read_cells(path: str, encoding: str | None = None) -> tuple[pd.DataFrame, str]:
    """The cells under the header, stripped, indexed by their row in the file; and the delimiter."""
    text = read_text(path, encoding)
    delimiter, start = _layout(text, path)
    try:
        cells = pd.read_csv(
            io.StringIO(text.split("\n", start)[-1]),
            sep=r"\s+" if delimiter == " " else delimiter,
            header=None,
            dtype=object,
            na_filter=False,
            skipinitialspace=delimiter != "\t",
            skip_blank_lines=False,
        )
    except pd.errors.ParserError as error:
        reason = str(error).strip().rpartition("error: ")[2]
        reason = re.sub(r"(?<=line )\d+", lambda line: str(int(line[0]) + start), reason)
        raise InputError(f"Cannot read {path} as a table: {reason}.") from error
    cells = pd.DataFrame({j: list(map(str.strip, cells[j])) for j in cells}, dtype=object)
    cells.index += start + 1
    header, cells = cells.iloc[0], cells.iloc[1:]
    # Empty rows, and the header again where files were joined.
    cells = cells[cells.ne("").any(axis=1) & cells.ne(header).any(axis=1)]
    return cells.set_axis(list(header), axis=1), delimiter


def _layout(text: str, path: str) -> tuple[str, int]:
    """The delimiter that cuts most lines alike, and the number of lines above the header."""
    if declared := re.match(r'"?sep=(.)"?\n', text):  # for Excel
        return declared[1], 1
    lines = [line.rstrip("\n") for line in islice(io.StringIO(text), 200)]
    if not any(line.strip() for line in lines):
        raise InputError(f"{path} is empty.")
    best, most = (",", next(i for i, line in enumerate(lines) if line.strip())), 0.0
    for delimiter in DELIMITERS:
        rows = {i: _fields(line, delimiter) for i, line in enumerate(lines)}
        rows = {i: row for i, row in rows.items() if any(row)}
        widths = Counter(len(row) for row in rows.values())
        width, count = widths.most_common(1)[0] if rows else (0, 0)
        # A title, even one padded with delimiters, fills fewer cells than the header.
        named = [i for i, row in rows.items() if sum(map(bool, row)) > max(1, (width - 1) / 2)]
        start = next((i for i in named if len(rows[i]) >= width), None)
        # The earlier delimiters are the less likely to occur inside a cell.
        if width > 1 and start is not None and count > 1.25 * most and count > len(rows) / 2:
            best, most = (delimiter, start), count
            if len(rows.get(start - 1, ())) == width - 1 > 1:
                raise InputError(
                    f"Line {start} of {path} has one name fewer than its rows have cells. "
                    "Name every column (in R, write with row.names = FALSE)."
                )
    return best


def _fields(line: str, delimiter: str) -> list[str]:
    line = line.strip().replace("\t", " ") if delimiter == " " else line
    try:
        row = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [cell.strip() for cell in row]
