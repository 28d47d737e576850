"""Delimited text, through pandas."""

import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from fastlmm_test.errors import InputError
from fastlmm_test.files import layout
from fastlmm_test.files.layout import Row
from fastlmm_test.files.options import Options, warn
from fastlmm_test.files.source import Source
from fastlmm_test.files.spelling import MISSING, decimal_marks, is_number, trimmed

DELIMITERS = ("\t", ";", ",", "|", " ")  # the earlier are the less likely to occur inside a cell
SAMPLE_BYTES = 2**17
# From 3.1 pandas rounds correctly by itself. Before, it could even lose the digits of 0.000...123.
_VERSION = tuple(map(int, pd.__version__.split(".")[:2]))
_EXACT = {"float_precision": "round_trip"} if _VERSION < (3, 1) else {}


class Delimited(Source):
    def __init__(self, content: bytes, path: str, options: Options) -> None:
        self.path, self._options = path, options
        declared = re.match(rb'"?sep=([ -~\t])"?[,;\t]*(?=\n)', content)  # for Excel
        content = content[declared.end() :] if declared else content
        if options.names or options.is_header:
            content = _without(rb"#[^\n]*", content, keep_first=bool(options.is_header))
        lines = _first_lines(content)
        given = options.delimiter or (declared and declared[1].decode())
        self.delimiter = delimiter = given or _delimiter(lines, options.width)

        self._total = content.count(b"\n") + 1
        head = tail = list(_rows(lines, delimiter, 1))
        if (size := sum(len(line.encode()) for line in lines)) < len(content):
            head, tail = (
                head[:-1] or head,
                _last_rows(content, delimiter, size, self._total) or head,
            )
        self._layout = found = layout.locate(head, tail, path, options)
        self.names, self.width = found.names, found.width
        self.marks = frozenset(decimal_marks(cell for row in found.body for cell in row.cells))
        self._start = sum(len(line.encode()) for line in lines[: found.first - 1])
        comment = rb"#[ #][^\n]*" if delimiter == " " else rb"#[ #][^\n%s]*$" % _escaped(delimiter)
        self._content = _without(comment, content, start=self._start)
        self._n_lines = found.last - found.first + 1

    def cells(self, as_text: Collection[int], labels: Collection[int]) -> pd.DataFrame:
        """pandas reads the columns that begin as plain numbers. Any that end otherwise, or that
        have lost digits, are read again as text."""
        body = self._body()
        plain = [j for j in range(self.width) if j not in as_text and self._begins_plain(j)]
        whole = [j for j in plain if all(map(str.isdigit, self._sample(j)))]
        if whole and _has_leading_zero(body, self._start, self.delimiter or ""):
            plain = [j for j in plain if j not in whole]
        frame = self._checked(body, plain)
        again = [j for j in plain if frame[j].dtype.kind not in ("i" if j in labels else "if")]
        again += [j for j in whole if j in plain and j not in again and frame[j].max() >= 2**53]
        if again:
            text = self._parse(body, [], usecols=again)
            for j in again:
                frame[j] = text[j].set_axis(frame.index)
        if self._layout.row_names:
            self._check_row_names(frame[0])
        return frame

    def _body(self) -> bytes:
        """The content without the notes below the table."""
        content, end = self._content, len(self._content)
        for _ in range(self._total - self._layout.last):
            end = content.rfind(b"\n", 0, end)
        return content if end >= len(content) - 1 else content[: end + 1]

    @property
    def _decimal(self) -> str:
        """Where the mark is in doubt, cells with the other one fail as numbers, and are judged."""
        commas = "," in self.marks or (self.delimiter == ";" and not self.marks)
        return "." if self.delimiter == "," else self._options.decimal or ".,"[commas]

    def _begins_plain(self, j: int) -> bool:
        if self._options.not_missing or self._options.decimal not in (None, self._decimal):
            return False
        plain = re.compile(rf"[+-]?(0|[1-9]\d*)?([{self._decimal}]\d*)?([eE][+-]?\d+)?")
        cells = self._sample(j)
        return bool(cells) and all(map(plain.fullmatch, cells))

    def _sample(self, j: int) -> list[str]:
        return [cell for row in self._layout.body if (cell := row[j]) not in MISSING]

    def _parse(self, body: bytes, plain: list[int], **options: Any) -> pd.DataFrame:
        stream = io.BytesIO(body)
        stream.seek(self._start)
        # Between spaces an empty cell is a fault, which must show.
        missing = list(MISSING - {""} if self.delimiter == " " else MISSING)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            return pd.read_csv(
                stream,
                sep=r"\s+" if self.delimiter == " " else self.delimiter,
                header=None,
                names=range(self.width),
                dtype=dict.fromkeys(set(range(self.width)) - set(plain), object),
                keep_default_na=False,
                na_values=dict.fromkeys(plain, missing),
                decimal=self._decimal,
                skipinitialspace=self.delimiter != " ",
                skip_blank_lines=False,
                **_EXACT,
                **options,
            )

    def _checked(self, body: bytes, plain: list[int]) -> pd.DataFrame:
        """pandas pads a short row and lets a stray quote swallow rows, so count what it read."""
        first, frame = self._layout.first, None
        if all(len(row.cells) <= self.width for row in self._layout.body):
            try:
                frame = self._parse(body, plain)
            except pd.errors.ParserError:
                frame = None
        if frame is not None and len(frame) == self._n_lines and self._is_even(body, frame):
            return frame.set_axis(pd.RangeIndex(first, first + len(frame)))
        lines = self._survey(body)
        try:
            if frame is None:
                frame = self._parse(body, plain, usecols=range(self.width))
        except (pd.errors.ParserError, ValueError) as error:
            reason = str(error).strip().rpartition("error: ")[2]
            raise InputError(f"Cannot read {self.path} as a table: {reason}.") from error
        return frame.set_axis(lines if len(lines) == len(frame) else frame.index + first)

    def _is_even(self, body: bytes, frame: pd.DataFrame) -> bool:
        if self.delimiter == " ":
            last = frame[self.width - 1]
            return last.dtype.kind != "O" or not (last == "").any()
        count = body.count(str(self.delimiter).encode(), self._start)
        excess = count - (self.width - 1) * len(frame)
        return excess == 0 or (excess > 0 and b'"' in body)

    def _survey(self, body: bytes) -> list[int]:
        """Slowly, the line on which each row starts. Rows of the wrong length are reported."""
        delimiter, path, width = str(self.delimiter), self.path, self.width
        reader = _reader(io.StringIO(body[self._start :].decode()), delimiter)
        named = max((j + 1 for j, name in enumerate(self.names or ()) if name), default=width)
        first, lines, short = self._layout.first, [self._layout.first], []
        try:
            for cells in reader:
                line = lines[-1]
                lines.append(first + reader.line_num)
                if lines[-1] > line + 1 and _swallows_rows(cells, delimiter, width):
                    raise csv.Error
                if len(cells) < named and any(map(str.strip, cells)):
                    short.append((line, len(cells)))
                if any(map(str.strip, cells[width:])) or (short and delimiter == " "):
                    raise InputError(
                        f"Cannot read {path}: line {line} has {len(cells)} cells, where the table "
                        f"has {width}: {delimiter.join(cells)[:80]!r}. "
                        + ("Write NA for a missing value, and put" if delimiter == " " else "Put")
                        + " quotes around a cell that holds the delimiter."
                    )
        except csv.Error as error:
            raise InputError(
                f"Line {lines[-2 if lines[-1] > reader.line_num + first - 1 else -1]} of {path} "
                "opens a quote that it does not close. Remove it, or write it twice inside quotes."
            ) from error
        if short and self.names is not None:
            warn(
                f"Line {short[0][0]} of {path} has {short[0][1]} cells, where the table has "
                f"{named}. In {len(short)} such lines, the last cells were taken as missing."
            )
        return lines[:-1]

    def _check_row_names(self, column: pd.Series) -> None:
        """A delimiter inside the cells of one column would also leave the header one short."""
        problem = f"The header of {self.path} has one name fewer than its rows have cells"
        if column[column.notna() & (column != "")].duplicated().any():
            raise InputError(
                f"{problem}. Name every column, and put quotes around a cell that holds the "
                "delimiter."
            )
        numbered = all(row[0].isdigit() for row in self._layout.body) and self.delimiter != ","
        if not numbered and not self._content.startswith(b'"', self._start):
            warn(f"{problem}, so the first cells were taken as row names, as R writes them.")


def _swallows_rows(cells: list[str], delimiter: str, width: int) -> bool:
    """Whether a cell of several lines holds what looks like a row."""
    parts = (line for cell in cells for line in cell.split("\n")[1:])
    rows = (line.split(None if delimiter == " " else delimiter) for line in parts)
    return any(len(row) >= width and any(map(is_number, row)) for row in rows) or (
        len(cells) <= width and cells[-1].endswith("\n") and delimiter in cells[-1]
    )


def _escaped(delimiter: str) -> bytes:
    return re.escape(delimiter).encode()


def _without(comment: bytes, content: bytes, start: int = 0, keep_first: bool = False) -> bytes:
    """Empty the lines that are comments. With `keep_first`, #FID may begin a header."""
    if b"#" not in content:
        return content
    start = content.find(b"\n") + 1 if keep_first and re.match(rb"#\w", content) else start
    return content[:start] + re.sub(rb"(?m)^" + comment, b"", content[start:])


def _first_lines(content: bytes) -> list[str]:
    lines, size = [], 0
    for line in io.BytesIO(content):
        lines.append(line.decode())
        size += len(line)
        if len(lines) >= layout.SAMPLE or (size > SAMPLE_BYTES and len(lines) >= 20):
            break
    return lines


def _last_rows(content: bytes, delimiter: str, size: int, total: int) -> list[Row]:
    """Each line by itself, since the first may lie inside a quoted cell."""
    end = len(content)
    while end and content[end - 1] in b' \n\t,;"':  # a spreadsheet may add empty rows for ever
        end -= 1
    end = content.find(b"\n", end) % (len(content) + 1)
    start = content.rfind(b"\n", 0, max(end - size // 10, 0)) + 1
    lines = content[start:end].decode().split("\n")
    first = total - content.count(b"\n", start)
    if any(line.count('"') % 2 for line in lines[-2:]):
        return [Row(first + len(lines) - 1, ["0"])]  # a cell of several lines, and so no note
    return [row for i, line in enumerate(lines) for row in _rows([line], delimiter, first + i)]


def _reader(lines: Iterable[str], delimiter: str) -> Any:
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip(" \n") + "\n" for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _rows(lines: list[str], delimiter: str, first: int) -> Iterator[Row]:
    reader, line = _reader(lines, delimiter), first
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


def _delimiter(lines: list[str], expected: int | None) -> str:
    """The one that cuts the most lines alike."""
    lines = [line for line in lines if line.strip()][:100]
    best, cut = ",", list[Row]()
    for delimiter in DELIMITERS:
        rows = list(_rows(lines, delimiter, 1))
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


def _has_leading_zero(content: bytes, start: int, delimiter: str) -> bool:
    """Whether any cell may begin as 007 does. A regular expression takes ten times as long."""
    everything, opens = np.frombuffer(content, np.uint8), np.zeros(256, bool)
    opens[list(f'{delimiter}\n\t "'.encode())] = True
    for at in range(max(start - 1, 0), len(content), 2**18):
        part = everything[at : at + 2**18 + 2]
        digits = part - ord("0") < 10
        if opens[part[:-2][(part[1:-1] == ord("0")) & digits[2:] & ~digits[:-2]]].any():
            return True
    return False
