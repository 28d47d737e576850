"""The first and the last rows of delimited text, and the delimiter that they show."""

import csv
import io
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

from fastlmm_test.files import layout
from fastlmm_test.files.layout import Row
from fastlmm_test.files.spelling import is_number, trimmed

DELIMITERS = ("\t", ";", ",", "|", " ")  # the earlier are the less likely to occur inside a cell
SAMPLE_BYTES = 2**17


def first_lines(content: bytes) -> list[str]:
    lines, size = [], 0
    for line in io.BytesIO(content):
        lines.append(line.decode())
        size += len(line)
        if len(lines) >= layout.SAMPLE or (size > SAMPLE_BYTES and len(lines) >= 20):
            break
    return lines


def last_rows(content: bytes, delimiter: str, size: int, total: int) -> list[Row]:
    """Each line by itself, since the first may lie inside a quoted cell."""
    end = len(content)
    while end and content[end - 1] in b' \n\t,;"':  # a spreadsheet may add empty rows for ever
        end -= 1
    end = content.find(b"\n", end) % (len(content) + 1)
    start = content.rfind(b"\n", 0, max(end - size // 10, 0)) + 1
    lines = content[start:end].decode().split("\n")
    first = total - content.count(b"\n", start)
    if any(line.count('"') % 2 for line in lines[-2:]):
        last = first + len(lines) - 1
        return [Row(last, ["0"], last)]  # a cell of several lines, and so no note
    return [row for i, line in enumerate(lines) for row in split_rows([line], delimiter, first + i)]


def row_reader(lines: Iterable[str], delimiter: str) -> Any:
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip(" \n") + "\n" for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def split_rows(lines: list[str], delimiter: str, first: int) -> Iterator[Row]:
    reader, line = row_reader(lines, delimiter), first
    try:
        for cells in reader:
            cells = list(map(trimmed, cells))
            if delimiter == " " and cells[:1] == ["#"] and len(cells) > 1:
                cells = ["#" + cells[1], *cells[2:]]  # NumPy writes its header as a comment
            if any(cells):
                yield Row(line, cells, first + reader.line_num - 1)
            line = first + reader.line_num
    except csv.Error:  # an open quote, which the whole reading reports
        return


def find_delimiter(lines: list[str], expected: int | None) -> str:
    """The one that cuts the most lines alike."""
    lines = [line for line in lines if line.strip()][:100]
    best, cut = ",", list[Row]()
    for delimiter in DELIMITERS:
        rows = list(split_rows(lines, delimiter, 1))
        widths = Counter(len(row.cells) for row in rows)
        lone = widths.pop(1, 0)
        width, count = max(widths.items(), key=lambda pair: pair[::-1], default=(0, 0))
        if count == 0 or count < 2 <= lone:
            continue
        rows = [row for row in rows if len(row.cells) == width]
        fits = cut and width == expected != len(cut[0].cells) and 2 * count > len(cut)
        if fits or count > 1.25 * len(cut) or _adds_header(rows, cut, best):
            best, cut = delimiter, rows
    return best


def _adds_header(rows: list[Row], cut: list[Row], rival: str) -> bool:
    """Whether the rival cuts only data, as a decimal comma does, and this cuts a header too."""
    more = {row.line for row in rows} > {row.line for row in cut} and rows[0].line < cut[0].line
    first = next((row.cells for row in rows if row.line == cut[0].line), [])
    return more and any(map(is_number, first)) and not any(c.endswith(rival) for c in first)
