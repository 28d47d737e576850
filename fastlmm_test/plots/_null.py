"""A test's null distribution, with the observed statistic and the tail beyond it."""

from functools import partial

import numpy as np

from fastlmm_test import quadform
from fastlmm_test._types import Floats
from fastlmm_test.errors import InputError
from fastlmm_test.inference.simulation import TIE, SimulationTest
from fastlmm_test.inference.wood import NullLaw, WoodTest
from fastlmm_test.plots._canvas import BLUE, GREY, RED, SKY, Axes, panels, set_title
from fastlmm_test.text import format_p

REACH = 2.5  # the view may grow by this factor to take in the observed value
BINS = 40
CEILING = 0.8  # of the view's height: the legend has the rest


def null_density(test: WoodTest | SimulationTest, *, ax: "Axes | None" = None) -> Axes:
    """The statistic's density if the term is zero. The shaded area is the p-value.

    `test` comes from `Fit.test`, `Fit.exact_test` or `Fit.bootstrap_test`. An observed value far
    beyond the density is shown by an arrow.
    """
    if not isinstance(test, SimulationTest) and getattr(test, "_law", None) is None:
        raise InputError(
            "null_density takes the result of fit.test(), fit.exact_test() or "
            f"fit.bootstrap_test(), not a {type(test).__name__}."
        )
    [ax] = panels(ax, 1, (6, 3.6))
    if isinstance(test, WoodTest):
        _wood(ax, test, vars(test)["_law"])
    else:
        _simulated(ax, test, vars(test).get("_draws"))
    ax.set_ylabel("Null density")
    ax.legend(loc="upper right", fontsize="small", frameon=False)
    return ax


def _wood(ax: Axes, test: WoodTest, law: NullLaw) -> None:
    weights, counts = law.spectrum.weights, law.spectrum.counts
    unit = float(weights @ counts) if test.at_boundary else 1.0
    observed = law.observed / unit
    pdf, isf = (
        partial(function, weights=weights / unit, df=counts, denominator_df=test.denominator_df)
        for function in (quadform.pdf, quadform.isf)
    )
    low, quartile, critical, high = isf([0.9999, 0.75, 0.05, 0.001])
    high = min(high, 2 * critical)  # few denominator df give a tail without end
    low = 0.0 if min(low, observed) < 0.2 * high else min(low, observed - 0.05 * (high - low))
    shown = observed - low <= REACH * (high - low)
    right = max(high, observed + 0.15 * (observed - low)) if shown else high + (high - low) / 3

    # Quantiles follow a sharp peak, and the pole at zero that one degree of freedom has.
    x = np.union1d(np.linspace(low, right, 150)[1:], isf(np.linspace(0.999, 0.1, 25)))
    density = pdf(x)
    ax.plot(x, density, color=BLUE)
    if shown:
        start = max(observed, float(isf(1 - 1e-5)))
        end = max(float(isf(max(1e-4 * test.p_value, 1e-300))), right)
        tail = np.union1d(x[x > start], np.geomspace(start, end, 200))
        ax.fill_between(tail, pdf(tail), color=RED, alpha=0.4, linewidth=0)
    label = f"5% critical value {_number(critical)}"
    ax.axvline(critical, ymax=CEILING, color=GREY, linestyle=":", label=label)
    peak = min(density.max(), 2 * density[x >= quartile].max())
    ax.set(xlim=(low, right), ylim=(0, peak / CEILING))
    _mark(ax, observed, format_p(test.log_p), shown)
    ax.set_xlabel("Score statistic, over its null mean" if test.at_boundary else "W")
    boundary = "The variance is estimated as zero, so this is the score test" * test.at_boundary
    set_title(ax, f"Wood's test of {test.term}", boundary, _doubt(test))


def _simulated(ax: Axes, test: SimulationTest, draws: Floats | None) -> None:
    """The observed value counts as one more draw, as it does in the p-value."""
    observed, shown = test.statistic, True
    if draws is None or not len(draws):
        reason = "No simulation is needed for a statistic of 0" if test.p_value == 1 else test.note
        ax.text(0.5, 0.5, reason, ha="center", transform=ax.transAxes, wrap=True)
        ax.set(xlim=(-0.05, 1.05 * max(observed, 1)), yticks=[])
    else:
        high = max(float(np.quantile(draws, 0.999)), 1.0)
        shown = observed <= REACH * high
        right = max(high, 1.15 * observed) if shown else high
        _histogram(ax, np.append(draws, observed), observed - TIE, right / BINS)
        ax.set_xlim(0, right)
    _mark(ax, observed, f"{test.p_value:.3g}", shown)
    ax.set_xlabel("Statistic")
    set_title(ax, f"{test.method} of {test.term}", _doubt(test))


def _histogram(ax: Axes, values: Floats, cut: float, width: float) -> None:
    """Bins of about this width, with an edge at `cut`. The zeros are an atom, and have no bar."""
    steps = np.arange(1, BINS + 1) * width
    below = np.linspace(0, cut, int(np.clip(round(cut / width), 1, BINS)) + 1)
    if cut > BINS * width:
        below = np.union1d([0, cut], steps)
    edges = np.union1d(below, [*(cut + steps), max(values.max(), cut + steps[-1])])
    positive = values[values >= min(TIE, cut)]
    heights = np.histogram(positive, edges)[0] / (len(values) * np.diff(edges))
    first = len(below) - 1
    label = (
        f"{len(values) - 1:,} simulations; {1 - len(positive) / len(values):.0%} are 0, not drawn"
    )
    ax.stairs(heights[:first], edges[: first + 1], fill=True, color=SKY, label=label)
    ax.stairs(heights[first:], edges[first:], fill=True, color=RED, alpha=0.6, linewidth=0)
    ax.set_ylim(0, (heights[np.diff(edges) > width / 2].max() or heights.max()) / CEILING)


def _mark(ax: Axes, observed: float, p: str, shown: bool) -> None:
    label = f"observed {_number(observed)}, p = {p}"
    if shown:
        ax.axvline(observed, ymax=CEILING, color=RED, label=label)
        return
    ax.annotate(
        label.replace(", p", "\np"),
        xy=(1, 0.5),
        xytext=(0.93, 0.5),
        xycoords="axes fraction",
        color=RED,
        ha="right",
        va="center",
        arrowprops={"arrowstyle": "-|>", "color": RED},
    )


def _number(value: float) -> str:
    return f"{value:,.0f}" if 1000 <= value < 1e9 else f"{value:.4g}"


def _doubt(test: WoodTest | SimulationTest) -> str:
    return "" if test.converged else "The fit did not converge"
