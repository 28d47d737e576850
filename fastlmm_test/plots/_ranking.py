"""Models by their distance from the best."""

import textwrap
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from fastlmm_test.errors import InputError
from fastlmm_test.plots._canvas import (
    BLUE,
    GREY,
    LITERAL,
    RED,
    Axes,
    check_count,
    check_table,
    panels,
    set_title,
    short,
)

CLOSE = 2  # a model within this of the best is by convention about as good
LINE = 44  # characters of a label


def comparison(table: pd.DataFrame, *, top: int = 20, ax: "Axes | None" = None) -> Axes:
    """The `top` models of `compare` or `search`: their excess over the best, and their weights."""
    check_table(table, ("log_likelihood", "delta", "weight", "note"), "compare() or search()")
    check_count("top", top, 1)
    if table.empty:
        raise InputError("The table has no model to plot.")
    criterion = table.columns[table.columns.get_loc("log_likelihood") + 1 :][0]
    best = table.sort_values("delta", kind="stable").head(top)
    labels = [_label(key, row) for key, row in best.iterrows()]
    lines = max(label.count("\n") for label in labels)
    [ax] = panels(ax, 1, (7.5, 1.1 + len(best) * (0.28 + 0.12 * lines)))

    y, delta = np.arange(len(best)), best["delta"].replace(np.inf, np.nan).to_numpy(float)
    failed = best["note"].astype(str).str.contains("not converged").to_numpy()
    ax.axvspan(0, CLOSE, color=GREY, alpha=0.15, linewidth=0)
    ax.hlines(y, 0, delta, color=GREY, linewidth=0.8)
    ax.scatter(delta, y, color=np.where(failed, RED, BLUE), zorder=3, clip_on=False)
    widest = np.nanmax([*delta, 2 * CLOSE])
    if widest > 50:  # or one hopeless model would hide the contest between the good ones
        ax.set_xscale("symlog", linthresh=10)
        ticks = [0, CLOSE, 5, 10, 30, *10 ** np.arange(2, int(np.log10(widest)) + 1)]
        ax.set_xticks(ticks, [f"{tick:,}" for tick in ticks])
    ax.set(xlim=(0, widest * (1.3 if widest > 50 else 1.05)), ylim=(len(best) - 0.5, -0.5))
    ax.set_yticks(y, labels, size="small", **LITERAL)
    ax.set_xlabel(f"{criterion} above the best", **LITERAL)

    weights = ax.secondary_yaxis("right")
    weights.set_yticks(y, [f"{weight:.2f}" for weight in best["weight"]], size="small")
    weights.set_ylabel("Weight")
    set_title(ax, f"The best {len(best)} of {len(table):,} models" * (len(best) < len(table)))
    return ax


def _label(key: Any, row: pd.Series) -> str:
    """The name that the user gave, or else the formula."""
    name = row.get("fixed")
    if name is None:
        written = isinstance(key, Integral) and isinstance(row.get("formula"), str)
        name = f"{key}: {row['formula']}" if written else key
    doubts = [word for word in ("not converged", "singular", "separation") if word in str(row.note)]
    text = short(name, 3 * LINE) + f" [{', '.join(doubts)}]" * bool(doubts)
    # Lines break at a plus sign, so that a random term stays whole.
    glued = text.replace(" ", "\0").replace("\0+\0", " +\0").replace("\0[", " [")
    return textwrap.fill(glued, LINE, break_on_hyphens=False).replace("\0", " ")
