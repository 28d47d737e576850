"""A scan's results on disk, from which it can resume.

Format 1 is UTF-8 text. Its first line is "# " and a JSON object: `format`, `inputs`, a digest of
all that the results depend on, and `null`, a few numbers from the null model, which another machine
may round otherwise. Then come a header and a line for each set, as they finish, separated by tabs.
A last line without its end was cut off, and does not count.
"""

import csv
import io
import json
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np

from fastlmm_test.errors import InputError
from fastlmm_test.genomics.tester import Row

FORMAT = 1
_TAG = "fastlmm-test scan"


class Saved:
    """An open file, with the `rows` that it held."""

    def __init__(self, file: IO[bytes], inputs: str, null: list[float]) -> None:
        self._file, self.rows = file, list[Row]()
        first = json.dumps({"file": _TAG, "format": FORMAT, "inputs": inputs, "null": null})
        head = f"# {first}\n".encode() + _lines([Row._fields])
        file.seek(0)
        content = file.read()
        if len(content) < len(head) and head.startswith(content):  # new, or cut off at once
            self._write(head[len(content) :])
            return
        whole = content[: content.rfind(b"\n") + 1]
        first, _, table = whole.decode(errors="replace").partition("\n")
        _check(first, inputs, null, file.name)
        self.rows = _parse(table, file.name)
        file.truncate(len(whole))

    def add(self, rows: list[Row]) -> None:
        self._write(_lines(rows))

    def _write(self, content: bytes) -> None:
        self._file.write(content)
        self._file.flush()


@contextmanager
def opened(path: str | os.PathLike[str], inputs: str, null: list[float]) -> Iterator[Saved]:
    try:
        file = Path(path).open("a+b")  # noqa: SIM115
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from error
    with file:
        _lock(file)
        yield Saved(file, inputs, null)


def _lock(file: IO[bytes]) -> None:
    """Where the system and the file system can."""
    with suppress(ImportError, OSError):
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError as error:
            raise InputError(f"Another scan is writing {file.name}.") from error


def _check(line: str, inputs: str, null: list[float], path: str) -> None:
    header: Any = None
    with suppress(ValueError):
        header = json.loads(line.removeprefix("#"))
    if not isinstance(header, dict) or header.get("file") != _TAG:
        raise InputError(f"{path} exists, and is not a scan's output. Choose another name.")
    if header["format"] != FORMAT:
        raise InputError(f"{path} has format {header['format']}, from a later version. Upgrade.")
    if header["inputs"] != inputs or not np.allclose(header["null"], null, rtol=0, atol=1e-5):
        raise InputError(
            f"{path} is from a scan with another model, or other genotypes, sets or options. "
            "Choose another name, or delete it to start again."
        )


def _parse(table: str, path: str) -> list[Row]:
    kinds, (header, *lines) = Row.__annotations__.values(), _fields(table) or [[]]
    try:
        if header != list(Row._fields):
            raise ValueError("its header has changed")
        return [
            Row(*(kind(cell) for kind, cell in zip(kinds, line, strict=True))) for line in lines
        ]
    except ValueError as error:
        raise InputError(f"{path} is damaged: {error}. Delete it to start again.") from error


def _fields(table: str) -> list[list[str]]:
    return [line for line in csv.reader(io.StringIO(table), delimiter="\t") if line]


def _lines(rows: Iterable[Iterable[Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(rows)
    return text.getvalue().encode()
