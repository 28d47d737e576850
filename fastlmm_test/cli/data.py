"""Read the columns that a command uses, each as its use in the formulas demands."""

import re
from argparse import Namespace
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from difflib import get_close_matches

import pandas as pd

from fastlmm_test.cli.messages import Speaker, busy
from fastlmm_test.design.expression import QUOTED, declared_factors
from fastlmm_test.design.formula import ModelFormula, parse
from fastlmm_test.design.ids import as_ids
from fastlmm_test.design.recipe import used_columns
from fastlmm_test.errors import InputError, listing, suggestion
from fastlmm_test.files.cells import Role
from fastlmm_test.files.options import Options, warn
from fastlmm_test.files.table import TableFile

Roles = dict[str, Role]


class Data:
    """The command's file, and those that are joined to it."""

    def __init__(self, options: Namespace, speaker: Speaker, path: str | None = None) -> None:
        """`path` names another file of the same kind, whose layout may differ."""
        self._progress, self._speaker = options.progress, speaker
        own, shared = _reading(options)
        with busy("Reading", self._progress):
            self._file = TableFile(path or options.file, shared if path else own)
            joined = () if path else options.join or ()
            self._joined = [TableFile(other, shared) for other in joined]
        files = [self._file, *self._joined]
        self.names = list(dict.fromkeys(name for file in files for name in file.names))
        if path is None:
            for name in {*shared.missing, *shared.not_missing} - {None}:
                self.check(name)

    def check(self, name: str) -> str:
        if name not in self.names:
            raise InputError(f"The data have no column {name!r}. {suggestion(name, self.names)}")
        return name

    def columns(self, text: str) -> list[str]:
        """A column, or several that are joined by colons or commas."""
        parts = [text] if text in self.names else re.split("[:,]", text)
        return [self.check(part.strip()) for part in parts]

    def formula(self, text: str) -> ModelFormula:
        """A name with spaces or signs needs no backticks, unless it reads as a formula without."""
        with suppress(InputError):
            return self._checked(text)
        odd = sorted((n for n in self.names if _needs_quotes(n)), key=len, reverse=True)
        pattern = "|".join(rf"(?<![\w.]){re.escape(name)}(?![\w.])" for name in odd) or "(?!)"
        text = re.sub(f"({pattern})|{QUOTED}", _quoted, text)
        try:
            return self._checked(text)
        except InputError:
            # The parser would name only the first word of a misspelt name.
            for part in re.split(r"[~+*:|]", re.sub("`.*?`", "", text)):
                if " " in part.strip() and get_close_matches(part.strip(), odd, cutoff=0.8):
                    self.check(part.strip())
            raise

    def _checked(self, text: str) -> ModelFormula:
        formula = parse(text)
        used_columns(formula, self.names)
        for name in groups_of([formula]):
            self.check(name)
        return formula

    def roles(self, formulas: list[ModelFormula]) -> Roles:
        """A column that only groups rows is a label, so that the ids 007 and 7 stay apart."""
        roles = dict.fromkeys(groups_of(formulas), Role.LABEL)
        for formula in formulas:
            factors = declared_factors(formula.text)
            for name in used_columns(formula, self.names):
                if roles.get(name) is not Role.VALUE:
                    roles[name] = Role.FACTOR if name in factors else Role.VALUE
        return roles

    def read(self, roles: Mapping[str, Role]) -> pd.DataFrame:
        """Indexed by line."""
        left = {self.check(name): role for name, role in roles.items()}
        keys = [name for file in self._joined for name in self._keys(file)]
        with busy("Reading", self._progress):
            own = {name: left.pop(name) for name in roles if name in self._file.names}
            frame = self._file.read(dict.fromkeys(keys, Role.LABEL) | own)
            for file in self._joined:
                own = {name: left.pop(name) for name in list(left) if name in file.names}
                frame = self._join(frame, file, own)
        self._speaker.lines, self._speaker.unit = frame.index, self._file.source.unit
        return frame[list(roles)]

    def _keys(self, file: TableFile) -> list[str]:
        shared = [name for name in file.names if name in self._file.names and name != "rownames"]
        if not shared:
            raise InputError(
                f"{file.source.path} shares no column with {self._file.source.path}, so its rows "
                "cannot be matched. Give the ids one name in both."
            )
        return [name for name in shared if name in ("FID", "IID")] or shared

    def _join(self, frame: pd.DataFrame, file: TableFile, roles: Roles) -> pd.DataFrame:
        keys, path = self._keys(file), file.source.path
        other = file.read(dict.fromkeys(keys, Role.LABEL) | roles).dropna(subset=keys)
        wanted, known = (
            pd.MultiIndex.from_arrays([as_ids(table[key], key) for key in keys])
            for table in (frame, other)
        )
        if not known.is_unique:
            twice = ":".join(known[known.duplicated()][0])
            raise InputError(f"{path} has several rows in which {':'.join(keys)} is {twice!r}.")
        positions = known.get_indexer(wanted)
        if absent := int((positions < 0).sum()):
            first = ":".join(map(str, wanted[int(positions.argmin())]))
            message = f"{path} lacks {absent} of the rows, by {listing(keys)}, such as {first!r}."
            if absent == len(frame):
                raise InputError(f"{message} Ids match as exact text.")
            warn(f"{message} Their values are missing.")
        added = other[list(roles)].reset_index(drop=True).reindex(positions)
        return pd.concat([frame, added.set_axis(frame.index)], axis=1)


def groups_of(formulas: Iterable[ModelFormula]) -> list[str]:
    return [name for formula in formulas for term in formula.random for name in term.group]


def with_days(frame: pd.DataFrame, roles: Mapping[str, Role]) -> pd.DataFrame:
    """Dates among these values count in days from 1970, as they do in R."""
    days = {}
    for name, role in roles.items():
        if role is Role.VALUE and name in frame and frame[name].dtype.kind == "M":
            dates = pd.to_datetime(frame[name], utc=True)
            days[name] = (dates - pd.Timestamp(0, tz="UTC")) / pd.Timedelta(days=1)
            warn(f"The dates of {name!r} count in days from 1970. For a factor, write C({name}).")
    return frame.assign(**days) if days else frame


def _reading(options: Namespace) -> tuple[Options, Options]:
    """For the command's own file, and for the others."""
    shared = Options(
        missing=_by_column(options.missing),
        not_missing=_by_column(options.not_missing),
        encoding=options.encoding,
        decimal=options.decimal,
        dates=options.dates,
    )
    names = options.names and tuple(name.strip() for name in options.names.split(","))
    delimiter = {"tab": "\t", "\\t": "\t", "space": " "}.get(options.delimiter, options.delimiter)
    own = {"sheet": options.sheet, "header": options.header, "names": names or None}
    return replace(shared, delimiter=delimiter, **own), shared


def _by_column(arguments: list[str]) -> dict[str | None, list[str]]:
    found: dict[str | None, list[str]] = {}
    for argument in arguments:
        column, _, spelling = argument.rpartition("=")
        found.setdefault(column or None, []).append(spelling)
    return found


def _needs_quotes(name: str) -> bool:
    return not re.fullmatch(r"[^\W\d][\w.]*|[\d.]+|\W+", name) and "`" not in name


def _quoted(match: re.Match[str]) -> str:
    return f"`{match[0]}`" if match[1] else match[0]
