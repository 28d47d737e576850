"""A scan's p-values, against their expectation and along the genome."""

import math
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from fastlmm_test._types import Bools, Floats
from fastlmm_test.errors import InputError, check_choice
from fastlmm_test.plots._canvas import (
    BLUE,
    GREY,
    LITERAL,
    RED,
    SKY,
    Axes,
    check_count,
    check_table,
    panels,
    set_title,
    short,
    visible,
)
from fastlmm_test.plots._genome import lay_out

LINEAR = 20  # of -log10 p; far stronger signals go on a log scale, or they would flatten the rest
HEIGHT = "\N{MINUS SIGN}log₁₀ p"


def qq(table: pd.DataFrame, *, column: str = "log_p", ax: "Axes | None" = None) -> Axes:
    """The p-values of `scan` against uniform ones, with a pointwise 95% band.

    `column` may be ``"wood_log_p"``. The title gives the genomic inflation factor.
    """
    heights, flagged = _heights(table, column)
    [ax] = panels(ax, 1, (4.4, 4.4))
    order = np.argsort(-heights)[: np.count_nonzero(~np.isnan(heights))]
    n, observed = len(order), heights[order]

    # The k-th least of n uniform variables is Beta(k, n + 1 - k).
    k = np.unique(np.geomspace(1, n, 200).round())
    band = (-np.log10(special.betaincinv(k, n + 1 - k, q)) for q in (0.025, 0.975))
    expected = -np.log10(np.arange(1, n + 1) / (n + 1))
    ax.fill_between(-np.log10(k / (n + 1)), *band, color=GREY, alpha=0.2, linewidth=0)
    ax.plot([0, expected[0]], [0, expected[0]], color=GREY, linewidth=0.8)
    _points(ax, expected, observed, flagged[order], np.zeros(n, bool), floor=math.log10(40 * n))
    ax.set(xlabel=f"Expected {HEIGHT}", ylabel=f"Observed {ax.get_ylabel()}", xlim=(0, None))
    inflation = special.chdtri(1, 10 ** -np.median(observed)) / special.chdtri(1, 0.5)
    set_title(ax, f"{_counts(heights)}, λ = {inflation:.2f}")
    _legend(ax, "upper left")
    return ax


def manhattan(
    table: pd.DataFrame,
    *,
    regions: Any = None,
    column: str = "log_p",
    threshold: float | None = None,
    labels: int = 5,
    ax: "Axes | None" = None,
) -> Axes:
    """The p-values of `scan` along the genome, or in the sets' order where that is unknown.

    Parameters
    ----------
    regions
        Where the sets lie: `Regions`, or its file or frame. It is not needed after a scan of
        `Windows`, or if the table has the columns chromosome and start.
    column
        ``"log_p"`` or ``"wood_log_p"``.
    threshold
        The p-value of the line. By default it is Bonferroni's: 0.05 over the sets tested.
    labels
        So many of the strongest peaks above the line are named.
    """
    heights, flagged = _heights(table, column)
    tested = ~np.isnan(heights)
    level = 0.05 / tested.sum() if threshold is None else threshold
    if not (isinstance(level, Real) and 0 < float(level) < 1):
        raise InputError(f"threshold must be a p-value between 0 and 1, not {threshold!r}.")
    check_count("labels", labels, 0)
    genome = lay_out(table, regions, tested)
    [ax] = panels(ax, 1, (9, 3.6))

    x, y, line = genome.x[tested], heights[tested], -math.log10(level)
    _points(ax, x, y, flagged[tested], genome.odd[tested], floor=line)
    ax.axhline(line, color=GREY, linestyle="--", linewidth=0.8, label=f"p = {level:.2g}")
    ax.margins(x=0.01)
    _name_peaks(ax, x, np.where(y > line, y, 0), table["set"][tested], labels)
    if genome.ticks:
        ax.set_xticks(list(genome.ticks), list(genome.ticks.values()), size="small", **LITERAL)
    elif np.all(x % 1 == 0):
        ax.locator_params("x", integer=True)
    ax.set_xlabel(genome.title, **LITERAL)
    ax.set_title(_counts(heights), loc="left", size="medium")
    _legend(ax, "lower right", bbox_to_anchor=(1, 1), ncols=2, borderaxespad=0)
    return ax


def _heights(table: pd.DataFrame, column: str) -> tuple[Floats, Bools]:
    """-log10 p, which is NaN for a set that was not tested, and whether it is unreliable."""
    check_choice("column", column, ("log_p", "wood_log_p"))
    check_table(table, ("set", column), "scan()")
    heights = table[column].to_numpy(float, na_value=np.nan) / -math.log(10)
    if not np.isfinite(heights).any():
        raise InputError("No set was tested, so there is nothing to plot. See the column note.")
    # An exact fit has p = 0, and goes with the strongest of the rest.
    heights = np.minimum(heights, max(heights[np.isfinite(heights)].max(), 324))
    notes = table["note"] if "note" in table else pd.Series("", table.index)
    return heights, notes.astype(str).str.contains("Unreliable", regex=False).to_numpy(bool)


def _points(ax: Axes, x: Floats, y: Floats, flagged: Bools, odd: Bools, floor: float) -> None:
    """The vertical axis reaches at least `floor`."""
    top, drawn = max(y.max(), floor), y
    if squeezed := bool(top > 3 * LINEAR):
        ax.set_yscale("symlog", linthresh=LINEAR, linscale=2)
        ticks = [0, 5, 10, 15, LINEAR, 50, *10 ** np.arange(2, int(math.log10(top)) + 1)]
        ax.set_yticks(ticks, [f"{tick:,}" for tick in ticks])
        drawn = np.minimum(y, LINEAR) + LINEAR / 2 * np.log10(np.maximum(y / LINEAR, 1))
    ax.set_ylim(0, top * (3 if squeezed else 1.12))
    ax.set_ylabel(HEIGHT + f" (log scale above {LINEAR})" * squeezed)
    # A few flagged sets lie on top of the others. Many would hide them.
    warning = {"label": f"{flagged.sum():,} unreliable", "zorder": 2 + (flagged.sum() <= 200)}
    styles: list[tuple[Bools, dict[str, Any]]] = [
        (flagged, {"color": RED, "marker": "x", "markeredgewidth": 0.7, **warning}),
        (~flagged & ~odd, {"color": BLUE, "marker": "o", "markeredgewidth": 0}),
        (~flagged & odd, {"color": SKY, "marker": "o", "markeredgewidth": 0}),
    ]
    for chosen, style in styles:
        if chosen.any():
            kept = np.flatnonzero(chosen)[visible(x[chosen], drawn[chosen])]
            ax.plot(x[kept], y[kept], ls="", markersize=4, rasterized=len(kept) > 5000, **style)


def _name_peaks(ax: Axes, x: Floats, y: Floats, names: pd.Series, count: int) -> None:
    """Strongest first, passing over those whose names would overlap."""
    across = (x - x.min()) / (np.ptp(x) or 1)
    scale = ax.yaxis.get_transform()
    up = scale.transform(y) / scale.transform([ax.get_ylim()[1]])[0]
    for _ in range(count):
        if y[i := int(y.argmax())] <= 0:
            return
        side = "left" if across[i] < 0.1 else "right" if across[i] > 0.9 else "center"
        style = {"textcoords": "offset points", "ha": side, "size": "small", **LITERAL}
        ax.annotate(name := short(names.iloc[i], 24), (x[i], y[i]), (0, 4), **style)
        apart = np.abs(across - across[i])
        y = np.where((apart < 0.005) | ((apart < 0.015 * len(name)) & (up > up[i] - 0.07)), 0, y)


def _counts(heights: Floats) -> str:
    untested = int(np.isnan(heights).sum())
    return f"{len(heights) - untested:,} sets" + f" ({untested:,} more untested)" * bool(untested)


def _legend(ax: Axes, place: Any, **options: Any) -> None:
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc=place, frameon=False, fontsize="small", **options)
