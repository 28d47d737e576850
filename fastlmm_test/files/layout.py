"""Find the table among a file's rows: its header, and the titles and notes around it."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

from fastlmm_test.errors import InputError
from fastlmm_test.files.options import Options, warn
from fastlmm_test.files.spelling import is_number, is_word

SAMPLE = 500  # rows from the top, and a tenth as many from the bottom, show the layout
ROW_NAMES = "rownames"  # for a first column without a name
COMMENT = r"#(?!\d|N/A)"  # how one begins in a file that needs no header
_TOTAL = re.compile(r"(grand |sub)?(totals?|sum|mean|average):?", re.I)
_STATISTIC = re.compile(r"(n|count|min|max|median|sd|sem?|std?\.? ?dev):?", re.I)


@dataclass(frozen=True)
class Row:
    line: int  # counting from 1
    cells: list[str]  # trimmed, and not all empty
    end: int  # its last line, since a cell may have several

    def __getitem__(self, j: int) -> str:
        return self.cells[j] if j < len(self.cells) else ""

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]

    @property
    def shown(self) -> str:
        return repr(" ".join(self.filled)[:60])


@dataclass(frozen=True)
class Shape:
    """What most rows look like."""

    width: int
    live: list[int]  # the columns that are mostly filled
    numeric: list[int]  # and those of them that are mostly numbers

    @classmethod
    def of(cls, rows: list[Row]) -> "Shape":
        rows = [row for row in rows if len(row.filled) > 1] or rows
        rows = rows[len(rows) // 3 :][:100]
        widths = Counter(len(row.cells) for row in rows)
        width = max(widths, key=lambda width: (widths[width], width))
        columns = [[row[j] for row in rows if row[j]] for j in range(width)]
        live = [j for j, cells in enumerate(columns) if 2 * len(cells) >= len(rows)]
        numeric = [
            j
            for j in live
            if (count := sum(map(is_number, columns[j]))) and count >= sum(map(is_word, columns[j]))
        ]
        return cls(width, live, numeric)

    def has_number(self, row: Row) -> bool:
        return any(is_number(row[j]) for j in self.numeric)

    def has_only_words(self, row: Row) -> bool:
        """Where the numbers should be."""
        return not self.has_number(row) and any(is_word(row[j]) for j in self.numeric)

    def is_data(self, row: Row) -> bool:
        full = all(row[j] for j in self.live) and not row[0].endswith(":")
        return full and not any(is_word(row[j]) for j in self.numeric)

    def is_note(self, row: Row) -> bool:
        """Prose, where a row that only lacks values would have an id or a number."""
        first, lone = row.filled[0], len(row.filled) == 1
        if first.endswith(":") or re.match(r"#($|[ #])|```|~~~", first):
            return True
        if lone:
            return len(self.live) > 1 and " " in first and not is_number(first)
        prose = sum(len(cell.split()) for cell in row.filled if is_word(cell)) > 2
        return prose and len(row.cells) != self.width and not self.has_number(row)


@dataclass(frozen=True)
class Layout:
    names: list[str] | None  # None without a header, and "" for a column that has no name
    body: list[Row]  # those of the sample
    first: int  # the lines of the table, both included
    last: int
    width: int
    row_names: bool = False  # whether the header was one short, as R writes it

    @property
    def n_filled(self) -> int:
        return max(j + 1 for row in self.body for j, cell in enumerate(row.cells) if cell)


def locate(head: list[Row], tail: list[Row], path: str, options: Options) -> Layout:
    """`head` and `tail` are the first and the last rows that are not empty, and may overlap."""
    if not head:
        raise InputError(f"{path} is empty.")
    shape = Shape.of(head)
    header = _header(head, shape, path, options)
    if header is None:
        names, body = None, _without_titles(head, shape, path)
    else:
        names, body = list(header.cells), [row for row in head if row.line > header.line]
        if len(body) > 2 and _is_units(body[0], body[1:], shape):
            warn(f"Line {body[0].line} of {path} was left out, as units: {body[0].shown}.")
            body = body[1:]
    below = [row for row in tail if body and row.line >= body[0].line]
    last = _last_line(below, body, shape, path)
    body = [row for row in body if row.line <= last]
    if not body:
        raise InputError(f"{path} has no rows" + " below its header." * bool(header))
    short = names is not None and len(names) == shape.width - 1 and len(names) in shape.live
    if names is not None:
        names = _tidy([""] * short + names)
        names[0] = names[0] or ROW_NAMES * (0 in shape.live)
    return Layout(names, body, body[0].line, last, max(shape.width, len(names or ())), short)


def _header(rows: list[Row], shape: Shape, path: str, options: Options) -> Row | None:
    if options.header is not None:
        for row in rows:
            if row.line == options.header:
                return row
        raise InputError(f"Line {options.header} of {path} has no column names.")
    if options.names is not None:
        return None
    header = _likeliest(rows, shape)
    if options.is_header:
        others = [row.cells for row in rows if row is not header]
        return header if options.is_header(_tidy(header.cells), others) else None
    if shape.has_number(header) and not any(is_word(header[j]) for j in shape.numeric):
        raise InputError(
            f"{path} seems to have no header: line {header.line} has numbers, in {header.shown}. "
            f"Add one, or give names=. If those are the names, give header={header.line}."
        )
    return header


def _likeliest(rows: list[Row], shape: Shape) -> Row:
    """Down to the first row of data, the one with the most names. Units come after a header."""
    end = next((i for i, row in enumerate(rows) if shape.is_data(row)), len(rows))
    if not shape.numeric or end == 0:
        end += 1

    def merit(i: int) -> tuple[int, bool, bool, bool]:
        row, below = rows[i], rows[min(i + 1, len(rows) - 1)]
        names = {cell for cell in row.filled if not is_number(cell)}
        fits = (
            len(row.cells) == shape.width or len(row.cells) + 1 == len(below.cells) == shape.width
        )
        # R leaves its row names without a name, in either of two ways.
        unnamed = len(names) > 1 and (not row[0] or (fits and len(row.cells) < shape.width))
        unnamed &= shape.has_number(below) or not shape.numeric or not row[0]
        count = min(len(names) + unnamed, len(shape.live))
        count *= not shape.is_note(row) or row[0].startswith("#")
        after_gap = i > 0 and rows[i - 1].end + 1 < row.line
        leads = below.line == row.end + 1
        return count * (1 + fits), not row[0].startswith("#"), leads and after_gap, leads

    best = rows[max(range(min(end, len(rows))), key=merit)]
    titles_only = len(best.filled) == 1 < len(shape.live) and end < len(rows)
    return rows[end] if titles_only and shape.numeric else best


def _tidy(names: list[str]) -> list[str]:
    """A name may be wrapped in its cell, and PLINK puts # before the first."""
    names = [" ".join(name.split()) for name in names]
    return [re.sub("^#(?=[A-Za-z])", "", names[0]), *names[1:]]


def _without_titles(rows: list[Row], shape: Shape, path: str) -> list[Row]:
    for i, row in enumerate(rows):
        if re.match(COMMENT, row[0]):
            continue
        if not shape.is_note(row):
            return rows[i:]
        if len(row.filled) > 1:
            warn(f"Line {row.line} of {path} was left out, as a title: {row.shown}.")
    return []


def _is_units(row: Row, below: list[Row], shape: Shape) -> bool:
    """Words over all the numbers, and nothing like a label elsewhere."""
    units = [row[j] for j in shape.numeric if is_word(row[j])]
    others = [j for j in shape.live if j not in shape.numeric and is_word(row[j])]
    if shape.has_number(row) or not units or row.cells in (other.cells for other in below):
        return False
    return all(row[j][0] in "([" for j in others) and (len(units) > 1 or units[0][0] in "([")


def _last_line(rows: list[Row], body: list[Row], shape: Shape, path: str) -> int:
    """That of the last row above any notes and totals."""
    labels = Counter(row.filled[0] for row in {r.line: r for r in body + rows}.values())
    gaps = [row.line for above, row in pairwise(rows) if above.end + 1 < row.line]
    for row in reversed(rows):
        first, partial = row.filled[0], not all(row[j] for j in shape.live)
        apart = partial and bool(gaps) and row.line >= gaps[-1]
        summary = _TOTAL.fullmatch(first) or (apart and _STATISTIC.fullmatch(first))
        if summary and labels[first] == 1 and shape.numeric:
            warn(f"Line {row.line} of {path} was left out, as a summary: {row.shown}.")
        elif not (shape.is_note(row) or (apart and shape.has_only_words(row))):
            return row.end
        elif shape.has_number(row) or (len(row.filled) > 1 and not first.startswith("#")):
            warn(f"Line {row.line} of {path} was left out, as a note: {row.shown}.")
    return rows[0].line - 1 if rows else 0
