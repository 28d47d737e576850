"""Section 5 of Barnabani (2020): Tables 2 to 4 beside the paper's, and Figures 1 to 4.

python benches/barnabani_paper.py [folder for the figures]

The paper does not say how a scenario is given its theta_h and ncp. Here row and column h of Omega
are scaled to give the first, and beta_h is set to give the second.
"""

import sys
from dataclasses import dataclass
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy import optimize, stats

from fastlmm_test import quadform
from fastlmm_test.inference.barnabani.law import Law
from fastlmm_test.inference.barnabani.regressions import regress

K, UNITS, SAMPLES, REPLICATIONS = 6, 10, 1000, 100
NCPS = (0, 1, 2, 3, 5, 8)
CRITICAL = stats.f.isf(0.05, 1, UNITS - 1)

# As printed in the paper.
KOLMOGOROV = 0.0213, 0.75
TABLE_2 = {"df1": (1.019, 0.056), "df2": (8.633, 1.278), "ncp": (2.952, 0.143)}
TABLE_3 = {
    "df1": (0.961, 0.869, 1.074),
    "df2": (8.761, 6.803, 11.999),
    "ncp": (3.037, 2.695, 3.089),
}
TABLE_4 = {
    0: (0.036, 0.045, 0.05, 0.0498, 0.05475, 0.076),
    2: (0.106, 0.2572, 0.2685, 0.2612, 0.2775, 0.307),
    5: (0.186, 0.441, 0.553, 0.504, 0.572, 0.599),
    8: (0.353, 0.69, 0.75, 0.705, 0.77, 0.81),
}


@dataclass
class Column:
    """One column of the paper's matrix M_l: the statistics of many samples of one scenario."""

    law: Law
    theta: float
    F: np.ndarray
    scatter: np.ndarray  # (n - 1) Q_h


def simulate(rng, ncp, theta, h):
    """Draw a scenario of section 5.1, and then its samples."""
    unit = np.repeat(np.arange(UNITS), rng.integers(K + 4, 3 * K + 1, UNITS))
    X = rng.normal(rng.uniform(10, 20, (UNITS, K))[unit], rng.uniform(2, 10, (UNITS, K))[unit])
    X[:, 0] = 1
    design = regress(X.T, np.zeros(len(X)), unit, UNITS)
    law = Law.of(design.v[h], design.df)

    beta, root = rng.normal(0, 2, K), rng.normal(size=(K, K))  # Omega = root root'
    root[(rng.random(K) < 0.5) & (np.arange(K) != h)] = 0
    sigma = np.linalg.norm(root, axis=1).max()
    root[h] *= sigma * np.sqrt((theta - 1) * law.vbar) / np.linalg.norm(root[h])
    variance = theta * sigma**2 * law.vbar
    beta[h] = np.sqrt(ncp * variance / UNITS)

    # All the samples in one call, as further units.
    X, unit = np.tile(X, (SAMPLES, 1)), (UNITS * np.arange(SAMPLES)[:, None] + unit).ravel()
    coefficients = beta + rng.normal(size=(SAMPLES * UNITS, K)) @ root.T
    y = rng.normal(np.einsum("ij,ij->i", X, coefficients[unit]), sigma)
    b = regress(X.T, y, unit, SAMPLES * UNITS).b[h].reshape(SAMPLES, UNITS)
    S = b.var(axis=1, ddof=1)
    return Column(law, theta, UNITS * b.mean(axis=1) ** 2 / S, (UNITS - 1) * S / variance)


def approximation(ncp):
    return stats.ncf(1, UNITS - 1, ncp) if ncp else stats.f(1, UNITS - 1)


def maximum_likelihood(F):
    def deviance(logs):
        return -np.log(stats.ncf.pdf(F, *np.exp(logs))).mean()

    return np.exp(optimize.minimize(deviance, np.log([1, UNITS - 1, 3]), method="L-BFGS-B").x)


def show(label, values):
    print(f"  {label:16}" + "".join(f"{value:8.3f}" for value in values))


def tables_2_and_3(rng, F):
    print("Kolmogorov-Smirnov against F(1, 9, 3): statistic, p")
    show("paper", KOLMOGOROV)
    show("here", stats.kstest(F, approximation(3).cdf)[:2])
    estimates = maximum_likelihood(F)
    draws = [maximum_likelihood(stats.ncf(*estimates).rvs(SAMPLES, rng)) for _ in range(200)]
    print("Tables 2 and 3: estimate, standard error, then bootstrap median, 2.5%, 97.5%")
    for name, estimate, own in zip(TABLE_2, estimates, np.transpose(draws), strict=True):
        show(f"{name}, paper", TABLE_2[name] + TABLE_3[name])
        show(f"{name}, here", [estimate, own.std(ddof=1), *np.quantile(own, [0.5, 0.025, 0.975])])


def table_4(matrices):
    def summary(rates):
        return np.insert(np.quantile(rates, [0, 0.25, 0.5, 0.75, 1]), 3, np.mean(rates))

    print("Table 4, from 50 replications: min, first quartile, median, mean, third quartile, max")
    for ncp, printed in TABLE_4.items():
        columns = matrices[ncp][:50]
        print(f" ncp = {ncp}, where F(1, 9, ncp) gives {approximation(ncp).sf(CRITICAL):.3f}")
        show("paper", printed)
        show("here, simulated", summary([np.mean(c.F > CRITICAL) for c in columns]))
        show(
            "here, exact", summary([c.law.F_exact_sf(CRITICAL, c.theta - 1, ncp) for c in columns])
        )


def scatter_law(law, theta):
    """The exact law of (n - 1) Q_h as arguments for `quadform`, and the a and b of appendix B."""
    phi, multiplicity = law.spectrum.eigenvalues
    b = law.b(theta - 1)
    return ((phi + theta - 1) / theta, multiplicity), (UNITS - 1) / b, b


def cdf_error(law, theta, x):
    exact, a, b = scatter_law(law, theta)
    return stats.chi2.cdf(x, b) - quadform.cdf(a * x, *exact)


def appendix_b(columns):
    print("Largest error of the chi-square cdf in %, over 100 designs: median, max (paper: < 0.5)")
    x = np.linspace(0.25, 30, 120)
    for theta in (1, 2, 3.85):
        errors = [100 * np.abs(cdf_error(column.law, theta, x)).max() for column in columns]
        show(f"theta = {theta}", [np.median(errors), max(errors)])


def panels(*titles):
    figure, axes = plt.subplots(
        1, len(titles), figsize=(3.2 * len(titles), 3), layout="constrained"
    )
    for letter, title, ax in zip("abcd", titles, axes, strict=False):
        ax.set_title(f"({letter}) {title}", loc="left", fontsize=10)
    return figure, axes


def figure_1(F):
    figure, (a, b, c, d) = panels("Density", "Cdf with its 95% band", "Q-Q plot", "P-P plot")
    law, x, ordered = approximation(3), np.linspace(0.05, 25, 300), np.sort(F)
    a.hist(F, np.arange(26), weights=np.full(SAMPLES, 1 / SAMPLES), color="0.8")
    a.plot(x, law.pdf(x), label="F(1, 9, 3)")
    a.plot(x, approximation(0).pdf(x), ":", label="F(1, 9)")
    a.set(xlabel="$F_h$", ylim=(0, 0.4))
    ecdf, band = np.searchsorted(ordered, x) / SAMPLES, stats.kstwo.isf(0.05, SAMPLES)
    b.fill_between(x, ecdf - band, ecdf + band, color="0.8")
    b.plot(x, ecdf, "k", lw=0.8, label="simulated")
    b.plot(x, law.cdf(x), label="F(1, 9, 3)")
    b.set(xlabel="$F_h$", ylim=(0, 1))
    c.plot(law.ppf((np.arange(SAMPLES) + 0.5) / SAMPLES), ordered, "k.", ms=3)
    p = np.arange(1, 40) / 40
    d.plot(p, np.searchsorted(ordered, law.ppf(p)) / SAMPLES, "k.")
    for ax in (c, d):
        ax.axline((0, 0), slope=1)
        ax.set(xlabel="F(1, 9, 3)", ylabel="simulated")
    for ax in (a, b):
        ax.legend()
    return figure


def figure_2(columns):
    figure, (a, b, c) = panels("Vigintiles; dots are F(1, 9, 3)", "As box plots", "Quartiles")
    p = np.arange(1, 20) / 20
    vigintiles = np.array([np.quantile(column.F, p) for column in columns])
    a.plot(p, vigintiles.T, color="0.7", lw=0.4)
    for ax, part in [(a, slice(None)), (b, slice(None)), (c, slice(4, 15, 5))]:
        if ax is not a:
            options = {"widths": 0.035, "manage_ticks": False, "flierprops": {"markersize": 2}}
            ax.boxplot(vigintiles[:, part], positions=p[part], **options)
        ax.plot(p[part], approximation(3).ppf(p[part]), ".", zorder=3)
        ax.set(xlabel="probability", ylabel="$F_h$")
    return figure


def figure_3(matrices):
    figure, (a, b) = panels("P-values from F(1, 9, 3)", "Power against size")
    ranks = np.arange(1, SAMPLES + 1) / SAMPLES
    for column in matrices[3][:10]:
        a.plot(np.sort(approximation(3).sf(column.F)), ranks, lw=0.6)
    a.plot(ranks[49::50], ranks[49::50], "k.")
    for ncp, (column, *_) in matrices.items():
        b.plot(np.sort(approximation(0).sf(column.F)), ranks, label=f"{ncp}, {column.theta:.1f}")
    b.legend(title=r"ncp, $\theta_h$", fontsize=8)
    for ax in (a, b):
        ax.set(xlabel="p-value", ylabel="share of samples below it")
    return figure


def figure_4(column):
    figure, (a, b, c, d) = panels(
        "Exact density", "The same, scaled", "Cdfs", "Error of the cdf, %"
    )
    x, (exact, scale, df) = np.linspace(0.05, 30, 200), scatter_law(column.law, column.theta)
    for ax, divisor, label in [(a, 1, "$(n-1)Q_h$"), (b, scale, "$(n-1)Q_h/a$")]:
        ax.hist(column.scatter / divisor, np.arange(31), density=True, color="0.8")
        ax.plot(x, divisor * quadform.pdf(divisor * x, *exact))
        ax.set(xlabel=label)
    c.ecdf(column.scatter / scale, color="0.7", lw=3, label="simulated")
    for value, style, name in [(column.law.b(), ":", "b_0"), (df, "k", "b"), (9, "--", "n-1")]:
        c.plot(x, stats.chi2.cdf(x, value), style, lw=1, label=rf"$\chi^2({name}={value:.1f})$")
    c.legend()
    d.plot(x, 100 * cdf_error(column.law, column.theta, x))
    for ax in (c, d):
        ax.set(xlabel="$(n-1)Q_h/a$", xlim=(0, 30))
    return figure


def main(folder):
    rng = np.random.default_rng(2020)
    single = simulate(rng, ncp=3, theta=3.85, h=2)
    matrices = {
        ncp: [simulate(rng, ncp, rng.uniform(1, 10), rng.integers(K)) for _ in range(REPLICATIONS)]
        for ncp in NCPS
    }
    tables_2_and_3(rng, single.F)
    table_4(matrices)
    appendix_b(matrices[0])
    figures = [figure_1(single.F), figure_2(matrices[3]), figure_3(matrices)]
    figures.append(figure_4(simulate(rng, ncp=0, theta=1.5, h=2)))
    for number, figure in enumerate(figures, 1):
        figure.savefig(folder / f"barnabani-{number}.png", dpi=75)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parents[1] / "docs" / "figures")
