"""A command's results, as text, JSON or CSV, on standard output or in files."""

import io
import json
import math
import os
import sys
from argparse import Namespace
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from fastlmm_test.cli.messages import Speaker
from fastlmm_test.display import Table
from fastlmm_test.errors import InputError
from fastlmm_test.files.guard import guarded
from fastlmm_test.files.replace import replace_files
from fastlmm_test.text import format_column, format_p, printable

FORMS = ("json", "csv", "tsv")


@dataclass(frozen=True)
class Report:
    """Each form is made only if it is asked for."""

    text: Callable[[], str]
    document: Callable[[], dict[str, Any]]
    table: Callable[[], pd.DataFrame]
    converged: bool = True
    files: Mapping[str, pd.DataFrame] = field(default_factory=dict)  # further tables, by path

    def deliver(self, options: Namespace, speaker: Speaker) -> None:
        form = form_of(options)
        if form == "json":
            text = _json(self.document() | {"warnings": speaker.warnings})
        else:
            text = self.text() + "\n" if form == "text" else _csv(self.table(), form)
        shown = " ".join(text.split()) if form == "text" else ""
        for warning in speaker.warnings:
            if printable(warning) not in shown or options.output:
                speaker.warn(warning)
        contents = {path: _table_file(path, table) for path, table in self.files.items()}
        if options.output in (None, "-"):
            replace_files(contents)
            _print(text, form)
        else:
            replace_files(contents | {options.output: _encoded(text, form)})


def form_of(options: Namespace) -> str:
    plain = "csv" if getattr(options, "table", None) else "text"
    return options.form or _ending(options.output or "") or plain


def shown(frame: pd.DataFrame, headings: Mapping[str, str], labels: int = 1) -> Table:
    """These columns under these headings. Those that end in log_p show as p-values."""
    frame = _flat(frame)
    return Table([(heading, _cells(frame[name])) for name, heading in headings.items()], labels)


def _cells(column: pd.Series) -> list[str]:
    if str(column.name).endswith("log_p"):
        return list(map(format_p, column))
    return format_column(column) if column.dtype.kind == "f" else list(map(str, column))


def _ending(path: str) -> str | None:
    ending = os.path.splitext(path)[1][1:].lower()
    return ending if ending in FORMS else None


def _flat(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.reset_index() if frame.index.name else frame


def _table_file(path: str, table: pd.DataFrame) -> bytes:
    form = _ending(path) or "csv"
    return _encoded(_json(table) if form == "json" else _csv(table, form), form)


def _encoded(text: str, form: str) -> bytes:
    """Excel takes a CSV file for UTF-8 only if it has a byte-order mark."""
    marked = form == "csv" and not text.isascii()
    return text.encode("utf-8-sig" if marked else "utf-8", "backslashreplace")


def _csv(frame: pd.DataFrame, form: str) -> str:
    safe = _flat(frame).copy()
    for j, dtype in enumerate(safe.dtypes):
        if dtype.kind == "O":
            codes, labels = pd.factorize(safe.iloc[:, j])
            safe.isetitem(j, np.array([*(guarded(str(x)) for x in labels), ""], object)[codes])
    header, delimiter = [guarded(str(name)) for name in safe], "," if form == "csv" else "\t"
    return safe.to_csv(sep=delimiter, index=False, header=header, lineterminator="\n")


def _json(value: Any) -> str:
    return json.dumps(_plain(value), indent=2, allow_nan=False, default=str) + "\n"


def _plain(value: Any) -> Any:
    """A frame becomes a list of rows. JSON has no NaN or infinity, so they become null."""
    if isinstance(value, pd.DataFrame):
        value = _flat(value).to_dict("records")
    if isinstance(value, dict | pd.Series):
        return {name: _plain(part) for name, part in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _print(text: str, form: str) -> None:
    """Data are in UTF-8, and so is text unless the terminal is known to have other letters."""
    if sys.stdout is None:
        raise InputError("Standard output is closed. Give --output FILE.")
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    if isinstance(sys.stdout, io.TextIOWrapper) and (form != "text" or encoding == "ascii"):
        sys.stdout.reconfigure(encoding=(encoding := "utf-8"))
    try:
        sys.stdout.write(text.encode(encoding, "backslashreplace").decode(encoding))
        sys.stdout.flush()
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Python flushes at exit
        if isinstance(error, BrokenPipeError):  # as after `| head`
            raise
        raise InputError(f"Cannot write to standard output: {error.strerror}.") from error
