"""A scan's results on disk, from which it can resume.

Format 1 is UTF-8 text. Its first line is "# " and a JSON object: `format`, `inputs`, a digest of
all that the results depend on, and `null`, a few numbers from the null model, which another machine
may round otherwise. Then come a header and a line for each set, as they finish, separated by tabs.
A last line without its end was cut off, and does not count.

Format 2 differs only in that the sets' names are guarded against a spreadsheet, as `files.guard`
describes. It is written only if some name needs that; a file in format 1 is then converted.
"""

import csv
import io
import json
import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np

from fastlmm_test.errors import InputError
from fastlmm_test.files.guard import guarded, unguarded
from fastlmm_test.files.replace import replace_files
from fastlmm_test.genomics.tester import Row

FORMATS = (1, 2)
_TAG = "fastlmm-test scan"


class Saved:
    """An open file, with its `format` and the `rows` that it held."""

    def __init__(self, file: IO[bytes], inputs: str, null: list[float], needed: int) -> None:
        self._file, self.rows, self.format = file, list[Row](), needed
        head = _head(inputs, null, needed)
        file.seek(0)
        content = file.read()
        if len(content) < len(head) and head.startswith(content):  # new, or cut off at once
            self._write(head[len(content) :])
            return
        whole = content[: content.rfind(b"\n") + 1]
        first, _, table = whole.decode(errors="replace").partition("\n")
        self.format = _check(first, inputs, null, file.name)
        self.rows = _parse(table, file.name)
        if self.format == 2:
            self.rows = [row._replace(set=unguarded(row.set)) for row in self.rows]
        file.truncate(len(whole))

    def add(self, rows: list[Row]) -> None:
        self._write(_guarded_lines(rows))

    def _write(self, content: bytes) -> None:
        try:
            while content:
                content = content[self._file.write(content) :]
        except OSError as error:
            raise InputError(
                f"Cannot write {self._file.name}: {error.strerror}. The same scan resumes from "
                "what it holds."
            ) from error


@contextmanager
def opened(
    path: str | os.PathLike[str], inputs: str, null: list[float], names: Iterable[str]
) -> Iterator[Saved]:
    """`names` are those of all the sets."""
    needed = 2 if any(guarded(name) != name for name in names) else 1
    with ExitStack() as stack:
        saved = Saved(stack.enter_context(_locked(path)), inputs, null, needed)
        if saved.format < needed:
            content = _head(inputs, null, needed) + _guarded_lines(saved.rows)
            stack.close()  # Windows cannot replace a file that is open
            replace_files({os.fspath(path): content})
            saved = Saved(stack.enter_context(_locked(path)), inputs, null, needed)
        yield saved


@contextmanager
def _locked(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    try:
        file = Path(path).open("a+b", buffering=0)  # noqa: SIM115
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from error
    with file:
        _lock(file)
        yield file


def _head(inputs: str, null: list[float], version: int) -> bytes:
    first = json.dumps({"file": _TAG, "format": version, "inputs": inputs, "null": null})
    return f"# {first}\n".encode() + _lines([Row._fields])


def _guarded_lines(rows: list[Row]) -> bytes:
    return _lines(row._replace(set=guarded(row.set)) for row in rows)


def _lock(file: IO[bytes]) -> None:
    """Where the system and the file system can."""
    with suppress(ImportError, OSError):
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError as error:
            raise InputError(f"Another scan is writing {file.name}.") from error


def _check(line: str, inputs: str, null: list[float], path: str) -> int:
    """The file's format, if it is from this scan."""
    header: Any = None
    with suppress(ValueError):
        header = json.loads(line.removeprefix("#"))
    if not isinstance(header, dict) or header.get("file") != _TAG:
        raise InputError(f"{path} exists, and is not a scan's output. Choose another name.")
    if (version := header.get("format")) not in FORMATS:
        raise InputError(f"{path} has format {version}, from a later version. Upgrade.")
    if not {"inputs", "null"} <= set(header):
        raise InputError(f"{path} is damaged, or is not a scan's output. Choose another name.")
    if header["inputs"] != inputs or not np.allclose(header["null"], null, rtol=0, atol=1e-5):
        raise InputError(
            f"{path} is from a scan with another model, or other genotypes, sets or options. "
            "Choose another name, or delete it to start again."
        )
    return int(version)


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
