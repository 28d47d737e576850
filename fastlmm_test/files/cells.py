"""Decide what the cells of one column stand for. Each distinct cell is looked at once."""

import re
from dataclasses import dataclass
from enum import Enum, auto
from itertools import compress

import numpy as np
import pandas as pd

from fastlmm_test._types import Floats, Ints
from fastlmm_test.errors import InputError, listing
from fastlmm_test.files import dates, spelling
from fastlmm_test.files.options import Options, for_column, warn
from fastlmm_test.files.source import Source
from fastlmm_test.files.spelling import DOUBTFUL, MISSING, NONE, is_number

CODES = (-9, -99, -999, -9999)  # that often stand for a missing value
_TRUTH = {"true": True, "false": False}
_WITH_UNIT = re.compile(r"[<>~$€£]? ?[+-]?\d[\d.,]* ?(%|[$€£]|[^\W\d]{1,3}|°[CF]?)?")


class Role(Enum):
    """What is known of a column's use."""

    ANY = auto()  # numbers, unless they look like ids; a doubt is a warning
    VALUE = auto()  # numbers even with leading zeros; a doubt is an error
    FACTOR = auto()  # numbers, unless two spellings would merge
    LABEL = auto()  # whole numbers if that changes no spelling, and otherwise text
    TEXT = auto()


@dataclass(frozen=True)
class Column:
    name: str
    role: Role
    cells: pd.Series  # indexed by line
    source: Source
    options: Options

    def typed(self) -> pd.Series:
        is_text = not self.source.typed or pd.api.types.infer_dtype(self.cells) == "string"
        if self.cells.dtype.kind in "iuf":
            values = self._from_numbers(self.cells.to_numpy())
        elif is_text or self.role is Role.TEXT:
            values = self._from_text()
        else:
            values = self.cells
        return values.set_axis(self.cells.index)

    def _from_numbers(self, values: Floats) -> pd.Series:
        numbers = self._finished(values)
        if self.role in (Role.LABEL, Role.TEXT):
            if not (self.source.delimiter or self.source.typed) and numbers.abs().max() >= 1e15:
                raise _rounded(f"{numbers.abs().max():.0f}", self._title)
            if self.role is Role.TEXT:
                codes, distinct = pd.factorize(numbers)
                return _spread([str(v).removesuffix(".0") for v in distinct.tolist()], codes)
        return numbers

    def _finished(self, values: Floats) -> pd.Series:
        """Without the user's codes for a missing value, and as integers if they all are."""
        given = for_column(self.options.missing, self.name)
        if codes := [float(code) for code in given if spelling.plain_numbers([code]) is not None]:
            values = np.where(np.isin(values, codes), np.nan, values)
        least = np.fmin.reduce(values)
        if least in CODES and not ((values > least) & (values < least / 2)).any():
            code = f"{least:.0f}"
            if code not in for_column(self.options.not_missing, self.name):
                warn(
                    f"{self._title} has {code}, far below its other values. If that stands for a "
                    f"missing value, give missing='{code}'."
                )
        floats = values.dtype.kind == "f" and not self.source.typed
        if floats and all(np.array_equal(np.trunc(v), v) for v in (values[:100], values)):
            values = values.astype(np.int64) if np.abs(values).max() < 2**53 else values
        return pd.Series(values, copy=False)

    def _from_text(self) -> pd.Series:
        codes, cells = spelling.factorize(self.cells)
        if absent := self._missing_among(cells):
            kept = np.array([cell not in absent for cell in cells] + [False])
            cells = list(compress(cells, kept))
            codes = np.where(kept, np.cumsum(kept) - 1, -1)[codes]
        if not cells:
            return pd.Series(np.full(len(codes), np.nan))
        if self.role in (Role.LABEL, Role.TEXT) or (self.source.typed and self.role is Role.ANY):
            return self._labels(cells, codes)
        if (values := self._numbers(cells)) is not None:
            if self._are_ids(cells, values):
                return _spread(cells, codes)
            return self._finished(np.append(values, np.nan)[codes])
        if all(cell.lower() in _TRUTH for cell in cells):
            truths = np.array([_TRUTH[cell.lower()] for cell in cells])
            return pd.Series(
                truths[codes] if codes.min() >= 0 else np.append(truths, np.nan)[codes]
            )
        if self.role is not Role.FACTOR:
            if (days := self._dates(cells, codes)) is not None:
                return pd.Series(days.take(codes, fill_value=pd.NaT))
            self._check_words(cells, codes)
        return _spread(cells, codes)

    def _missing_among(self, cells: list[str]) -> set[str]:
        """Say so wherever a spelling could be taken the other way."""
        given = for_column(self.options.missing, self.name)
        levels = for_column(self.options.not_missing, self.name) - {""}
        found = (given | MISSING | DOUBTFUL).intersection(cells) - levels
        absent, doubtful = found & (given | MISSING), sorted((found & DOUBTFUL) - given)
        others = [cell for cell in cells[:1000] if cell not in absent and cell not in doubtful]
        if (
            "NA" in found - given
            and others
            and all(re.fullmatch("[A-Z]{2}", cell) for cell in others)
        ):
            warn(
                f"{self._title} has NA among codes such as {others[0]!r}, and it was taken as "
                "missing. If it is a level, give not_missing='NA'."
            )
        if doubtful and others and 2 * sum(map(is_number, others)) > len(others):
            warn(
                f"{self._title} has {listing(doubtful)} among numbers, which was taken as missing. "
                f"If it is a level, give not_missing={doubtful[0]!r}."
            )
            return {*absent, *doubtful}
        if signs := [cell for cell in doubtful if cell not in NONE and "+" not in others]:
            warn(
                f"{self._title} has {listing(signs)}, which was kept as a level. If it stands for "
                f"a missing value, give missing={signs[0]!r}."
            )
        return absent

    def _labels(self, cells: list[str], codes: Ints) -> pd.Series:
        cells = restored_ids(cells, self._title)
        if self.role is Role.LABEL and all(re.fullmatch("0|[1-9][0-9]{0,14}", c) for c in cells):
            return self._finished(np.array([*cells, np.nan], float)[codes])
        return _spread(cells, codes)

    def _are_ids(self, cells: list[str], values: Floats) -> bool:
        if self.role is Role.FACTOR:
            return len(np.unique(values)) < len(set(cells))
        if self.role is Role.VALUE or not all(map(str.isdigit, cells)):
            return False
        return values.max() >= 2**53 or any(cell[0] == "0" and len(cell) > 1 for cell in cells)

    def _numbers(self, cells: list[str]) -> Floats | None:
        source, mark = self.source, self.options.decimal
        points = mark == "." or not (mark or source.delimiter == ";" or "," in source.marks)
        if points and (values := spelling.plain_numbers(cells)) is not None:
            return values
        if not all(is_number(cell) or cell.lower().lstrip("+-") == "inf" for cell in cells):
            return None
        return spelling.local_numbers(cells, mark or self._decimal_mark(cells))

    def _decimal_mark(self, cells: list[str]) -> str:
        """A mark as in 1,234 is for thousands only on good evidence, since it may be a slip."""
        own, european = spelling.decimal_marks(cells), self.source.delimiter == ";"
        unclear = [c for c in cells if spelling.is_unclear(c, ",") or spelling.is_unclear(c, ".")]
        if not unclear:
            return "." if own == {"."} else ","
        used = set("".join(unclear)) & {".", ","}
        known = own or set(self.source.marks) or ({","} & used if european else set())
        if len(known) == 1:
            shown = any(cell.count(".") + cell.count(",") > 1 for cell in cells)
            whole = not own and len(used) == 1 and known == {"."}
            if used == known or shown or whole or (european and self.source.marks == known):
                return known.pop()
        raise InputError(
            f"{self._title} has {unclear[0]}, whose mark may be for decimals or for thousands. "
            "Say which mark the decimals have: decimal=',' or decimal='.'."
        )

    def _dates(self, cells: list[str], codes: Ints) -> pd.DatetimeIndex | None:
        if 2 * sum(map(dates.is_date, cells[:20])) <= len(cells[:20]):
            return None
        found = dates.readings(cells, self.options.dates)
        if len(found) == 1:
            return found[0]
        if found:
            self._doubt(
                f"{self._title} has dates such as {cells[0]}, in which the day or the month may "
                "come first. Say which: dates='dmy' or dates='mdy'."
            )
        elif self.role is Role.VALUE:
            bad = (i for i, c in enumerate(cells) if not dates.readings([c], self.options.dates))
            at = next(bad, None)
            cause = "both orders of day and month" if at is None else self._at(cells, codes, at)
            self._doubt(f"{self._title} holds dates, but has {cause}. Write them as 2024-01-31.")
        return None

    def _check_words(self, cells: list[str], codes: Ints) -> None:
        """Text among numbers would turn a measurement into a factor."""
        sample = [cells[code] for code in codes[:: len(codes) // 5000 + 1] if code >= 0] or cells
        remedy = f"write C({self.name if self.name.isidentifier() else f'`{self.name}`'})"
        remedy = f"give text={self.name!r}" if self.role is Role.ANY else remedy
        if 2 * sum(map(is_number, sample)) >= len(sample):
            at = next((i for i, cell in enumerate(cells) if not is_number(cell)), None)
            cause = "marks of two kinds" if at is None else self._at(cells, codes, at)
            self._doubt(
                f"{self._title} holds numbers, but has {cause}. Correct it, or give missing= if it "
                f"stands for a missing value. If the column is a factor, {remedy}."
            )
        elif all(map(_WITH_UNIT.fullmatch, sample)) and len(cells) > min(10, len(sample) / 2):
            units = {re.sub(r"[\d.,+ -]", "", cell) for cell in sample}
            if len(units) == 1:
                self._doubt(
                    f"{self._title} holds numbers with a unit, such as {sample[0]!r}. Remove the "
                    f"unit. If the column is a factor, {remedy}."
                )

    def _doubt(self, message: str) -> None:
        if self.role is Role.VALUE:
            raise InputError(message)
        warn(f"{message} It was left as text.")

    def _at(self, cells: list[str], codes: Ints, at: int) -> str:
        return f"{cells[at]!r} in {self.source.unit} {self.cells.index[(codes == at).argmax()]}"

    @property
    def _title(self) -> str:
        return f"The column {self.name!r} of {self.source.path}"


def _spread(cells: list[str], codes: Ints) -> pd.Series:
    """In pandas' own type for text, with the code -1 for a missing value."""
    return pd.Series(pd.Series(cells).array.take(codes, allow_fill=True), copy=False)


def restored_ids(cells: list[str], where: str) -> list[str]:
    """As they were before a program wrote them as floats: all as 7.0, or as R's 1e+05."""
    if all(re.fullmatch(r"-?\d+\.0+", cell) or cell in MISSING for cell in cells):
        return [cell if cell in MISSING else cell.partition(".")[0] for cell in cells]
    restored = list(cells)
    for i in [i for i, cell in enumerate(cells) if "+" in cell]:
        if re.fullmatch(r"\d(\.\d+)?([eE]\+0\d|e\+1[0-4])", cells[i]) and not float(cells[i]) % 1:
            restored[i] = f"{float(cells[i]):.0f}"
        elif re.fullmatch(r"\d[.,]\d+[eE]\+[1-9]\d", cells[i]):
            raise _rounded(cells[i], where)
    return restored


def _rounded(cell: str, where: str) -> InputError:
    return InputError(
        f"{where} has the id {cell}, whose last digits were rounded away when it was saved as a "
        "number. Enter the ids again, in cells that are formatted as text."
    )
