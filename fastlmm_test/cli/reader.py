"""Read a file of delimited text into cells, all of them still text."""

import codecs
import csv
import gzip
import io
import re
import sys
import unicodedata
import zlib
from collections import Counter
from itertools import islice
from pathlib import Path

import pandas as pd

from fastlmm_test.errors import InputError

DELIMITERS = ("\t", ";", ",", "|", " ")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_cells(path: str, encoding: str | None = None) -> tuple[pd.DataFrame, str]:
    """The cells under the header, stripped, indexed by their row in the file; and the delimiter."""
    text = _decode(_load(path), path, encoding)
    text = unicodedata.normalize("NFC", text.replace("\r\n", "\n").replace("\r", "\n"))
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


def _load(path: str) -> bytes:
    try:
        content = sys.stdin.buffer.read() if path == "-" else Path(path).read_bytes()
        return gzip.decompress(content) if content.startswith(b"\x1f\x8b") else content
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(
            f"Cannot read {path}: {getattr(error, 'strerror', None) or error}."
        ) from error


def _decode(content: bytes, path: str, encoding: str | None) -> str:
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if content.startswith((b"PK\x03\x04", b"PAR1", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path} is a spreadsheet or another binary file. Save it as CSV.")
    try:
        text = content.decode(encoding or marked or "utf-8")
    except LookupError as error:
        raise InputError(f"There is no encoding {encoding!r}. Try cp1252 or utf-16.") from error
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"Line {line} of {path} is not {error.encoding} text. Name the file's encoding: "
            "--encoding cp1252 is usual for Windows in Western Europe and the Americas."
        ) from error
    if "\0" in text:
        raise InputError(f"{path} is not UTF-8 text. If it is text, try --encoding utf-16-le.")
    return text.lstrip("\ufeff").rstrip("\x1a")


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
