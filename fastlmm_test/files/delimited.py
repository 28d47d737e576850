"""Delimited text, through pandas."""

import csv
import io
import re
import warnings
from collections.abc import Collection
from contextlib import suppress

import numpy as np
import pandas as pd

from fastlmm_test.errors import InputError
from fastlmm_test.files import layout
from fastlmm_test.files.options import Options, warn
from fastlmm_test.files.sample import find_delimiter, first_lines, last_rows, row_reader, split_rows
from fastlmm_test.files.source import Source
from fastlmm_test.files.spelling import MISSING, decimal_marks, is_number

# From 3.1 pandas rounds correctly by itself. Before, it could even lose the digits of 0.000...123.
_VERSION = tuple(map(int, pd.__version__.split(".")[:2]))
_EXACT = {"float_precision": "round_trip"} if _VERSION < (3, 1) else {}


class Delimited(Source):
    def __init__(self, content: bytes, path: str, options: Options) -> None:
        self.path, self._options, self._cut = path, options, False
        declared = re.match(rb'"?sep=([ -~\t])"?[,;\t]*(?=\n)', content)  # for Excel
        content = content[declared.end() :] if declared else content
        if options.names or options.is_header:
            # A first line such as #FID IID may yet be a header.
            kept = options.is_header and re.match(rb"#\w[^\n]*", content)
            content = _without(layout.COMMENT.encode(), content, kept.end() if kept else 0)
        lines = first_lines(content)
        given = options.delimiter or (declared and declared[1].decode())
        self.delimiter = delimiter = given or find_delimiter(lines, options.width)

        self._total = content.count(b"\n") + 1
        head = tail = list(split_rows(lines, delimiter, 1))
        if (size := sum(len(line.encode()) for line in lines)) < len(content):
            head = head[:-1] or head  # the last may be cut inside a quoted cell
            tail = last_rows(content, delimiter, size, self._total) or head
        self._layout = found = layout.locate(head, tail, path, options)
        self.names, self.width, self.n_filled = found.names, found.width, found.n_filled
        self.marks = frozenset(decimal_marks(cell for row in found.body for cell in row.cells))
        self._start = sum(len(line.encode()) for line in lines[: found.first - 1])
        one_cell = "" if delimiter == " " else f"[^\n{re.escape(delimiter)}]*$"
        self._content = _without(f"#[ #]{one_cell}".encode(), content, self._start)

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
            frame = self._parse(body, [j for j in plain if j not in again]).set_axis(frame.index)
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

    def _parse(self, body: bytes, plain: list[int]) -> pd.DataFrame:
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
                usecols=range(self.width) if self._cut else None,
                dtype=dict.fromkeys(set(range(self.width)) - set(plain), object),
                keep_default_na=False,
                na_values=dict.fromkeys(plain, missing),
                decimal=self._decimal,
                skipinitialspace=self.delimiter != " ",
                skip_blank_lines=False,
                **_EXACT,
            )

    def _checked(self, body: bytes, plain: list[int]) -> pd.DataFrame:
        """pandas pads a short row and lets a stray quote swallow rows, so count what it read."""
        first, last, frame = self._layout.first, self._layout.last, None
        if all(len(row.cells) <= self.width for row in self._layout.body):
            with suppress(pd.errors.ParserError):
                frame = self._parse(body, plain)
        if frame is not None and len(frame) == last - first + 1 and self._is_even(body, frame):
            return frame.set_axis(pd.RangeIndex(first, last + 1))
        lines = self._survey(body)
        if frame is None:
            self._cut = True  # some rows run on, but only with empty cells
            try:
                frame = self._parse(body, plain)
            except ValueError as error:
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
        reader = row_reader(io.StringIO(body[self._start :].decode()), delimiter)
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
                f"{named}. Its last cells were taken as missing"
                + f", like those of {len(short) - 1} more such lines" * (len(short) > 1)
                + "."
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


def _without(comment: bytes, content: bytes, start: int) -> bytes:
    """Empty the lines that begin like this, so that the others keep their numbers."""
    if content.find(b"#", start) < 0:
        return content
    return content[:start] + re.sub(rb"(?m)^" + comment + rb"[^\n]*", b"", content[start:])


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
