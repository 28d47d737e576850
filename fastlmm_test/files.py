"""Read a user's file as bytes, as text, or as fields without a header."""

import codecs
import csv
import gzip
import sys
import unicodedata
import zlib
from collections.abc import Iterable
from os import PathLike
from pathlib import Path

import pandas as pd

from fastlmm_test.errors import InputError, listing

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: str, encoding: str | None = None) -> str:
    text = _decode(read_bytes(path), path, encoding)
    return unicodedata.normalize("NFC", text.replace("\r\n", "\n").replace("\r", "\n"))


def read_fields(path: str | PathLike[str], names: tuple[str, ...]) -> pd.DataFrame:
    """Text in so many fields on each line that is neither empty nor a comment.

    They are parted by white space; or by tabs, commas or semicolons, if the first line is.
    """
    lines = read_text(str(path)).split("\n")
    numbers = [i for i, line in enumerate(lines) if line.lstrip(" \t,;")[:1] not in "#"]
    if not numbers:
        raise InputError(f"{path} is empty.")
    lines = [lines[i].rstrip(" \t,;") for i in numbers]
    first = lines[0]
    mark = next((mark for mark in "\t;," if first.count(mark) == len(names) - 1), None)
    rows: Iterable[list[str]] = map(str.split, lines)
    if mark or '"' in first:
        texts = (line if mark else line.replace("\t", " ").strip() for line in lines)
        rows = csv.reader(texts, delimiter=mark or " ", skipinitialspace=True)
    # One flat list, since the garbage collector would keep visiting a list for each line.
    cells: list[str] = []
    for number, line, row in zip(numbers, lines, rows, strict=False):
        fields = list(map(str.strip, row)) if mark else row
        if len(fields) != len(names) or not all(fields):
            raise InputError(
                f"Line {number + 1} of {path} must have the fields {listing(names)}, "
                f"not {line[:80]!r}."
            )
        cells += fields
    return pd.DataFrame(
        {name: cells[j :: len(names)] for j, name in enumerate(names)}, dtype=object
    )


def read_bytes(path: str) -> bytes:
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
            f"Line {line} of {path} is not {error.encoding} text. Save it as UTF-8. A command "
            "also takes --encoding cp1252, which is usual for Windows in the West."
        ) from error
    if "\0" in text:
        raise InputError(f"{path} is not UTF-8 text. If it is text, try --encoding utf-16-le.")
    return text.lstrip("\ufeff").rstrip("\x1a")
