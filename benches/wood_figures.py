"""Figures 1 and 2 of Wood (2013): the null distribution of the p-values, and power.

python benches/wood_figures.py

The paper does not give the smooth of its binary panels; here it is sin(2 pi z). The bootstrap's
rejection rate comes from one bootstrap sample for each data set, pooled (Giacomini, Politis and
White 2013), which spares a loop within the loop.
"""

import warnings
from dataclasses import dataclass
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from harness import print_table
from joblib import Parallel, delayed

import fastlmm_test as ft

FIGURES = Path(__file__).parents[1] / "docs" / "figures"
EFFECTS = np.array([0, 0.06, 0.12, 0.2, 0.3, 0.5, 1])  # as shares of a panel's largest sd
UNDER_NULL, OTHERWISE = 1500, 250  # data sets
STYLES = {"Wood": "k-", "Wood, paper's df": "C0-", "exact": "C1:", "bootstrap": "C2--"}


@dataclass(frozen=True)
class Panel:
    letter: str
    n: int
    group_size: int
    largest_sd: float
    family: str = "gaussian"

    @property
    def title(self) -> str:
        kind = "binary, " * (self.family == "binomial")
        return f"({self.letter}) {kind}{self.n // self.group_size} groups of {self.group_size}"


PANELS = [
    *(Panel("a", 30, 3, 4.5), Panel("b", 30, 10, 4.5)),
    *(Panel("c", 100, 5, 1.8), Panel("d", 100, 20, 1.8)),
    *(Panel("e", 500, 5, 0.75), Panel("f", 500, 100, 0.75)),
    *(Panel("g", 100, 5, 5, "binomial"), Panel("h", 400, 20, 2.5, "binomial")),
]


def p_values(panel: Panel, step: int) -> np.ndarray:
    """A row for each data set, and a column for each of STYLES."""
    warnings.simplefilter("ignore", ft.FitWarning)  # those fits count too
    rng, binary = np.random.default_rng([ord(panel.letter), step]), panel.family == "binomial"
    g, z = np.arange(panel.n) // panel.group_size, rng.uniform(size=panel.n)

    def draw() -> np.ndarray:
        b = rng.normal(0, EFFECTS[step] * panel.largest_sd, panel.n)[g]
        return (
            rng.binomial(1, 1 / (1 + np.exp(-np.sin(2 * np.pi * z) - b)))
            if binary
            else rng.normal(b)
        )

    data, formula = {"y": draw(), "g": g, "z": z}, "y ~ s(z)" if binary else "y ~ 1"
    null, full = (
        ft.fit(text, data, family=panel.family, method="REML")
        for text in (formula, f"{formula} + (1 | g)")
    )
    results = np.empty((OTHERWISE if step else UNDER_NULL, 5))
    for i, row in enumerate(results):
        y = draw()
        fit, without = full.refit(y), null.refit(y)
        again = without.simulate(seed=rng)[0]
        row[:2] = [fit.test("g", df=df).p_value for df in ("satterthwaite", "residual")]
        row[2] = np.nan if binary else fit.exact_test("g", n=999, seed=i).p_value
        row[3] = fit.log_likelihood - without.log_likelihood
        row[4] = full.refit(again).log_likelihood - null.refit(again).log_likelihood
    results[:, 3] = np.mean(results[:, 4] >= results[:, 3:4] - 1e-6, axis=1)
    return results[:, :4]


def main() -> None:
    jobs = [(panel, step) for panel in PANELS for step in range(len(EFFECTS))]
    results = dict(zip(jobs, Parallel(-1)(delayed(p_values)(*job) for job in jobs), strict=True))
    layout = {"figsize": (11, 5.6), "sharey": True, "layout": "constrained"}
    (first, quantiles), (second, powers) = (plt.subplots(2, 4, **layout) for _ in range(2))
    rows = []
    for panel, left, right in zip(PANELS, quantiles.flat, powers.flat, strict=True):
        rates = np.array([np.mean(results[panel, s] <= 0.05, axis=0) for s in range(len(EFFECTS))])
        left.plot([0, 1], [0, 1], color="0.8", linewidth=4)
        right.axhline(0.05, color="0.6", linestyle=":")
        rows.append([panel.title, f"{EFFECTS[3] * panel.largest_sd:.2g}"])
        for j, (name, style) in enumerate(STYLES.items()):
            null = np.sort(results[panel, 0][:, j])
            rows[-1].append(f"{100 * rates[0, j]:.1f}, {100 * rates[3, j]:.0f}")
            if np.isnan(null).any():
                rows[-1][-1] = ""
                continue
            right.plot(EFFECTS * panel.largest_sd, rates[:, j], style, label=name)
            if name.startswith("Wood"):
                left.plot((np.arange(len(null)) + 0.5) / len(null), null, style, label=name, lw=1)
        for axes in (left, right):
            axes.set_title(panel.title, fontsize=10)

    for figure, name, x, y in [
        (first, "null", "uniform quantile", "p-value under the null"),
        (second, "power", "standard deviation of the group effects", "power at 5%"),
    ]:
        figure.axes[0].legend(frameon=False, fontsize=9)
        figure.supxlabel(x, fontsize=10)
        figure.supylabel(y, fontsize=10)
        figure.savefig(FIGURES / f"wood_{name}.png", dpi=90)
    print("Percent rejected at 5%: under the null, and at the sd given.")
    print_table(["panel", "sd", *STYLES], rows)


if __name__ == "__main__":
    main()
