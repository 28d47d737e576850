"""Where a scan's sets lie on a Manhattan plot's axis."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fastlmm_test._types import Bools, Floats
from fastlmm_test.errors import InputError, listing
from fastlmm_test.genomics.sets import Regions, _chromosome, _table
from fastlmm_test.plots._canvas import short

_WINDOW = re.compile(r"(.+):(\d+)-(\d+)")  # as Windows names its sets
_COLUMNS = ["chromosome", "start", "end"]


class Layout(NamedTuple):
    x: Floats
    odd: Bools  # on every other chromosome
    ticks: dict[float, str]
    title: str


def lay_out(table: pd.DataFrame, regions: Any, tested: Bools) -> Layout:
    """Chromosomes end to end, in their natural order, with each set at its middle."""
    places = _places(table, regions)
    if places is None:
        # A saved scan has its rows as they finished, and each set's own rank as `position`.
        rank = table["position"].to_numpy(float) if "position" in table else np.arange(len(table))
        return Layout(rank + 1.0, np.zeros(len(table), bool), {}, "Set, in the order given")
    middle = _middles(places) / 1e6
    if (lost := tested & (np.isnan(middle) | places["chromosome"].isna().to_numpy())).any():
        raise InputError(f"There is no chromosome and position for {listing(table['set'][lost])}.")

    codes, written = pd.factorize(places["chromosome"].where(tested))
    spelt = [_chromosome(name).removesuffix(".0") for name in written]
    names = sorted(set(spelt), key=_natural)
    codes = pd.Index(names).get_indexer(spelt)[codes]
    if len(names) == 1:
        return Layout(middle, codes > 0, {}, f"Position on chromosome {short(names[0])} (Mb)")
    limits = pd.Series(middle[tested]).groupby(codes[tested]).agg(["min", "max"]).to_numpy()
    spans = limits[:, 1] - limits[:, 0]
    widths = spans + (spans.sum() or 1) * min(0.005, 0.2 / len(names))
    starts = np.cumsum(widths) - widths
    ticks = _ticks(starts + spans / 2, names, widths.sum())
    return Layout(middle + (starts - limits[:, 0])[codes], codes % 2 == 1, ticks, "Chromosome")


def _places(table: pd.DataFrame, regions: Any) -> pd.DataFrame | None:
    """For each row of the table: chromosome, start, and perhaps end."""
    if regions is not None:
        rows = _table(
            regions.table if isinstance(regions, Regions) else regions, ("set", *_COLUMNS)
        )
        rows = rows.assign(start=_middles(rows)).dropna()  # a header has no number
        first = rows["chromosome"] == rows.groupby("set")["chromosome"].transform("first")
        sets = rows[first].groupby("set").agg({"chromosome": "first", "start": "median"})
        return sets.reindex(table["set"].astype(str))
    if {"chromosome", "start"} <= set(table.columns):
        return table.filter(_COLUMNS)
    windows = []
    for name in table["set"].tolist():
        if not (match := _WINDOW.fullmatch(str(name))):
            return None
        windows.append((match[1], float(match[2]), float(match[3])))
    return pd.DataFrame(windows, columns=_COLUMNS)


def _middles(places: pd.DataFrame) -> Floats:
    ends = places.filter(["start", "end"]).apply(pd.to_numeric, errors="coerce")
    return ends.to_numpy(float, na_value=np.nan).mean(axis=1)


def _natural(name: str) -> tuple[bool, list[Any]]:
    """2 before 10, numbers before X and Y, and the mitochondrion last."""
    parts = re.split(r"(\d+)", name)
    return name in ("M", "MT"), [int(part) if i % 2 else part for i, part in enumerate(parts)]


def _ticks(middles: Floats, names: list[str], length: float) -> dict[float, str]:
    """As many as fit without touching, which matters for an assembly of many scaffolds."""
    ticks, free = {}, -np.inf
    for middle, name in zip(middles, names, strict=True):
        half = length * (0.0048 * min(len(name), 16) + 0.002)
        if middle - half >= free:
            ticks[float(middle)], free = short(name, 16), middle + half
    return ticks
