"""What a user may say about a file, and how the reader answers."""

import inspect
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from typing import Any

from fastlmm_test.errors import InputError, check_choice

IsHeader = Callable[[list[str], list[list[str]]], bool]  # of a row, given the other rows


class FileWarning(UserWarning):
    """A file was read, but a part of it was left out, or could have been meant otherwise."""


@dataclass(frozen=True)
class Options:
    """The arguments of `read_table`, and two for the package's own kinds of file."""

    sheet: str | int | None = None
    header: int | None = None
    names: tuple[str, ...] | None = None
    missing: Any = ()
    not_missing: Any = ()
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    dates: str | None = None
    is_header: IsHeader | None = None  # for a file that may or may not have a header
    width: int | None = None  # the number of columns to expect

    def __post_init__(self) -> None:
        if self.decimal is not None:
            check_choice("decimal", self.decimal, (".", ","))
        if self.dates is not None:
            check_choice("dates", self.dates, ("dmy", "mdy"))
        if self.header is not None and not (isinstance(self.header, Integral) and self.header > 0):
            raise InputError(
                f"header is the line of the column names, counting from 1, not {self.header!r}. "
                "For a file without one, give names=."
            )
        mark = self.delimiter
        if mark is not None and not (isinstance(mark, str) and len(mark.encode()) == 1):
            raise InputError(f"delimiter must be one ASCII character, not {mark!r}.")
        if mark is not None and mark in '"\r\n':
            raise InputError(f"{mark!r} cannot be the delimiter.")


def as_strings(values: Any) -> tuple[str, ...]:
    """One value or several."""
    several = isinstance(values, Iterable) and not isinstance(values, str)
    return tuple(map(str, values if several else [] if values is None else [values]))


def for_column(spellings: Any, name: str) -> set[str]:
    """From a list for all columns, or from a dict of lists in which None stands for all."""
    if isinstance(spellings, Mapping):
        return {*as_strings(spellings.get(None)), *as_strings(spellings.get(name))}
    return set(as_strings(spellings))


def warn(message: str) -> None:
    """From the user's own line, however deep the reader is."""
    package, frame, level = str(Path(__file__).parents[1]), inspect.currentframe(), 1
    while frame and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(FileWarning(message), stacklevel=level)
