"""What the plots share: axes, colours, labels that stay text, and thinning."""

from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from fastlmm_test._types import Floats, Ints
from fastlmm_test.errors import InputError, listing
from fastlmm_test.text import printable

if TYPE_CHECKING:
    from matplotlib import axes

Axes: TypeAlias = "axes.Axes"

# From Okabe and Ito's palette, which the colour-blind can tell apart.
BLUE, SKY, RED, GREY = "#0072B2", "#56B4E9", "#D55E00", "#777777"
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}  # for text with users' labels
CELLS = 600  # along an axis: points that share a cell look like one


class MissingExtraError(InputError, ImportError):
    """Ours, as for the other extras, and what a guard around optional plots would catch."""


def panels(ax: Any, count: int, size: tuple[float, float], sharey: bool = False) -> list[Axes]:
    """The user's axes, or a new row of them, of this size in inches."""
    try:
        from matplotlib.axes import Axes
    except ImportError as error:
        raise MissingExtraError(
            'Plots need the extra [plot]: run pip install ".[plot]" in a clone of fastlmm-test, '
            "or pip install matplotlib."
        ) from error
    if ax is None:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=size, layout="constrained")
        new = list(figure.subplots(1, count, sharey=sharey, squeeze=False)[0])
        for one in new:
            one.spines[["top", "right"]].set_visible(False)
        return new
    given = list(np.ravel(ax))
    if len(given) != count or not all(isinstance(one, Axes) for one in given):
        wanted = "one matplotlib Axes" if count == 1 else f"{count} matplotlib Axes, one a panel"
        raise InputError(f"ax must be {wanted}, not {ax!r}.")
    return given


def one_or_all(drawn: list[Axes]) -> Any:
    """As `pyplot.subplots` returns them."""
    return drawn[0] if len(drawn) == 1 else np.array(drawn, dtype=object)


def short(label: object, most: int = 30) -> str:
    """A long label loses its middle, since ids often differ only at one end."""
    text = printable(":".join(map(str, label)) if isinstance(label, tuple) else str(label))
    return text if len(text) <= most else f"{text[: most // 2]}…{text[1 - most // 2 :]}"


def set_title(ax: Axes, *lines: str) -> None:
    ax.set_title("\n".join(short(line, 70) for line in lines if line), size="medium", **LITERAL)


def visible(x: Floats, y: Floats) -> Ints:
    """One point from each cell of a fine grid: the same picture, from far fewer points."""
    if len(x) <= 5000:
        return np.arange(len(x))
    column, row = (np.int64(CELLS * (v - v.min()) / (np.ptp(v) or 1)) for v in (x, y))
    return np.flatnonzero(~pd.Series(column * (CELLS + 1) + row).duplicated())


def check_table(table: Any, columns: tuple[str, ...], source: str) -> None:
    if not isinstance(table, pd.DataFrame) or not set(columns) <= set(table.columns):
        raise InputError(f"Give the table from {source}, with its columns {listing(columns)}.")


def check_count(name: str, value: Any, least: int) -> None:
    if not isinstance(value, int | np.integer) or value < least:
        raise InputError(f"{name} must be a whole number from {least}, not {value!r}.")
