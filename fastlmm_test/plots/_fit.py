"""A fit's random effects and residuals."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from fastlmm_test._types import Floats
from fastlmm_test.errors import InputError, check_choice, suggestion
from fastlmm_test.model.result import Fit
from fastlmm_test.plots import _canvas
from fastlmm_test.plots._canvas import BLUE, GREY, LITERAL, RED, SKY, Axes, short

NAMED, DRAWN = 50, 400  # the most levels that get their names, and their intervals
CROWD = 5000  # rows, from which a scatter becomes a density
PANELS = ("fitted", "qq", "scale")


def caterpillar(fit: Fit, group: str, *, effect: str | None = None, ax: Any = None) -> Any:
    """The predicted effects of a grouping factor or term, in order, with 95% intervals.

    Each effect gets a panel, unless `effect` names one. `ax` and the result are one Axes for one
    panel, and otherwise a sequence of them. Up to 50 levels are named, and keep the first panel's
    order. Of more than 400, evenly spaced ranks are drawn, with both extremes.
    """
    _check_fit(fit)
    table = fit.random_effects(group, std_errors=True)
    n = len(fit.random_effects(group))
    # By position, since two terms of one factor may both have an intercept.
    effects = [
        (str(table["effect"].iloc[i]), table.iloc[i : i + n]) for i in range(0, len(table), n)
    ]
    if effect not in (None, *dict(effects)):
        hint = suggestion(str(effect), dict(effects))
        raise InputError(f"{group!r} has no effect {effect!r}. {hint}")
    effects = [(name, rows) for name, rows in effects if effect in (None, name)]
    first = effects[0][1]
    order = np.argsort(first["estimate"].to_numpy(), kind="stable")
    size = 2.4 + 2.4 * len(effects), max(1 + 0.16 * n, 2.4) if n <= NAMED else 4.2
    axes = _canvas.panels(ax, len(effects), size, sharey=True)

    for one, (name, rows) in zip(axes, effects, strict=True):
        if n <= NAMED:
            _intervals(one, rows.iloc[order])
            one.set_yticks(range(1, n + 1), map(short, first.index[order]), size="small", **LITERAL)
        else:
            _intervals(one, rows.sort_values("estimate"))
            one.yaxis.set_major_formatter("{x:,.0f}")
        one.set_xlabel(short(name), **LITERAL)
    ranks = f": rank of {n:,} levels" * (n > NAMED) + f", {DRAWN} drawn" * (n > DRAWN)
    axes[0].set_ylabel(short(group) + ranks, **LITERAL)
    return _canvas.one_or_all(axes)


def residuals(
    fit: Fit, *, kind: str | None = None, panels: str | Sequence[str] | None = None, ax: Any = None
) -> Any:
    """Residuals against the fitted values, against normal quantiles, and by their size.

    Parameters
    ----------
    kind
        As for `Fit.residuals`. By default quantile residuals, which are near normal in any family;
        or Pearson's, for a response that the family cannot give.
    panels
        Any of ``"fitted"``, ``"qq"`` and ``"scale"``. By default all, or the first if `ax` is one.
    ax
        One Axes for one panel, and otherwise a sequence of them, as is the result.
    """
    _check_fit(fit)
    if panels is None:
        panels = PANELS if ax is None else PANELS[: np.size(ax)]
    names = list(panels) if isinstance(panels, list | tuple) and panels else [panels]
    for name in names:
        check_choice("panels", name, PANELS)
    family, fitted = fit._problem.family, fit.predict(scale="link")
    kind = kind or ("pearson" if family and family.outside(quasi=False).any() else "quantile")
    values = fit.residuals(kind)
    finite = np.isfinite(values)
    values, fitted = values[finite], fitted[finite]
    label = (
        "Scaled residual" if (kind, family) == ("quantile", None) else f"{kind.title()} residual"
    )
    axes = _canvas.panels(ax, len(names), (0.6 + 3.2 * len(names), 3.3))

    for one, name in zip(axes, names, strict=True):
        if name == "qq":
            _normal_quantiles(one, values)
        else:
            _scatter(one, fitted, values if name == "fitted" else np.sqrt(np.abs(values)))
            one.set_xlabel("Fitted value" if fit.link == "identity" else "Linear predictor")
        if name == "fitted":
            one.axhline(0, color=GREY, linewidth=0.8)
        one.set_ylabel(f"√|{label}|" if name == "scale" else label)
    return _canvas.one_or_all(axes)


def _check_fit(fit: Any) -> None:
    if not isinstance(fit, Fit):
        raise InputError(f"This plot takes the result of fit() first, not a {type(fit).__name__}.")


def _intervals(ax: Axes, rows: pd.DataFrame) -> None:
    n = len(rows)
    ranks = np.linspace(1, n, min(n, DRAWN)).round().astype(int)
    rows, named = rows.iloc[ranks - 1], n <= NAMED
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.hlines(ranks, rows["lower"], rows["upper"], color=SKY, linewidth=1.5 if named else 0.6)
    ax.plot(rows["estimate"].to_numpy(), ranks, "o", color=BLUE, markersize=4 if named else 1.5)
    ax.set_ylim(0.4 - 0.01 * n, 0.6 + 1.01 * n)
    if not rows["estimate"].any():
        _canvas.set_title(ax, "Variance estimated as zero")


def _scatter(ax: Axes, x: Floats, y: Floats) -> None:
    """With the means of equally full bins, which show a trend as a smoother would."""
    if len(x) <= CROWD:
        size, alpha = (4, 0.6) if len(x) <= 500 else (2.5, 0.35)
        ax.plot(x, y, "o", color=BLUE, markersize=size, markeredgewidth=0, alpha=alpha)
    else:
        from matplotlib.colors import LinearSegmentedColormap

        shades = LinearSegmentedColormap.from_list("count", ["#9DD2F2", BLUE, "#00263C"])
        ax.hexbin(x, y, gridsize=60, bins="log", mincnt=1, cmap=shades, linewidths=0.2)
    count = int(np.clip(np.sqrt(len(x)) / 2, 2, 30))
    bins = np.searchsorted(np.quantile(x, np.arange(1, count) / count), x)
    means = pd.DataFrame({"x": x, "y": y}).groupby(bins).mean().to_numpy()
    ax.plot(*means.T, color=RED)


def _normal_quantiles(ax: Axes, values: Floats) -> None:
    """The line goes through the quartiles, as R's qqline does."""
    x, y = special.ndtri((np.arange(len(values)) + 0.5) / len(values)), np.sort(values)
    low, high = np.quantile(y, [0.25, 0.75])
    ends = x[[0, -1]]
    ax.plot(ends, (low + high) / 2 + ends * (high - low) / (2 * special.ndtri(0.75)), color=GREY)
    kept = _canvas.visible(x, y)
    ax.plot(x[kept], y[kept], "o", color=BLUE, markersize=3, markeredgewidth=0)
    ax.set_xlabel("Normal quantile")
