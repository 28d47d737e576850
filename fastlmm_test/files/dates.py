"""Dates in a column of text."""

import re

import pandas as pd

_TIME = r"(?:[ T]\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[AaPp][Mm]|Z|[+-]\d\d:?\d\d)?)?"
_YEAR_FIRST = re.compile(rf"(\d{{4}})[-/.](\d\d?)[-/.](\d\d?)({_TIME})")
_YEAR_LAST = re.compile(rf"(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{{4}}|(?<=/)\d\d)({_TIME})")
_DAY_MONTH = re.compile(rf"(\d\d?)[- ]([A-Za-z]{{3,9}})\.?[- ](\d{{4}}|\d\d)({_TIME})")
_MONTH_DAY = re.compile(rf"([A-Za-z]{{3,9}})\.? (\d\d?),? (\d{{4}})({_TIME})")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_FORMS = (
    (_YEAR_FIRST, ("ymd",)),
    (_YEAR_LAST, ("dmy", "mdy")),
    (_DAY_MONTH, ("dmy",)),
    (_MONTH_DAY, ("mdy",)),
)


def is_date(cell: str) -> bool:
    return any(pattern.fullmatch(cell) for pattern, _ in _FORMS)


def readings(cells: list[str], order: str | None) -> list[pd.DatetimeIndex]:
    """Each different way to take all the cells as dates. 01/02/2024 has two."""
    found: list[pd.DatetimeIndex] = []
    for wanted in [order] if order else ["dmy", "mdy"]:
        try:
            texts = [_iso(cell, wanted) for cell in cells]
            style = "mixed" if texts[0][-1] in "Mm" else "ISO8601"
            dates = pd.to_datetime(texts, format=style, utc=True).tz_localize(None)
        except ValueError:
            continue
        if not (found and found[0].equals(dates)):
            found.append(dates)
    return found


def _iso(cell: str, wanted: str) -> str:
    for pattern, orders in _FORMS:
        if match := pattern.fullmatch(cell):
            parts = dict(
                zip(wanted if wanted in orders else orders[0], match.groups(), strict=False)
            )
            year, month = int(parts["y"]), parts["m"]
            if len(parts["y"]) == 2:  # as POSIX has it
                year += 2000 if year < 69 else 1900
            number = int(month) if month.isdigit() else _MONTHS.index(month[:3].lower()) + 1
            if number > 12:
                break
            return f"{year:04}-{number:02}-{int(parts['d']):02}{match[4]}"
    raise ValueError(cell)
