"""Tables 2 and 5 of Vaida and Blanchard (2005), with the paper's figures in brackets.

python benches/vaida_blanchard.py [REPLICATES]

BC is the true bias correction of their equation 18. Its inner expectation has a closed form, and
the errors' own sum of squares serves as a control variate.
"""

import sys

import numpy as np
from harness import print_table

import fastlmm_test as ft

TABLE_2 = {  # (n, sigma): BC, K, estimated rho, true rho
    (6, 0.0705): (9.80, 9.78, 9.73, 9.78),
    (26, 0.0705): (9.94, 9.95, 9.94, 9.95),
    (6, 0.141): (9.19, 9.18, 8.97, 9.17),
    (26, 0.141): (9.79, 9.80, 9.75, 9.80),
    (6, 0.282): (7.37, 7.37, 6.74, 7.35),
    (26, 0.282): (9.22, 9.23, 9.04, 9.23),
}
TABLE_5 = {  # (n, sigma): BC, K_MLE, K_a, rho + 1 + c
    (6, 0.0705): (21.5, 21.2, 20.1, 23.1),
    (26, 0.0705): (21.1, 21.1, 20.8, 23.8),
    (51, 0.0705): (21.1, 21.0, 20.9, 23.9),
    (6, 0.141): (20.0, 19.0, 18.0, 21.0),
    (26, 0.141): (20.6, 20.3, 20.1, 23.1),
    (51, 0.141): (20.8, 20.6, 20.5, 23.5),
    (6, 0.282): (17.4, 15.4, 14.6, 17.6),
    (26, 0.282): (18.9, 18.2, 18.0, 21.0),
    (51, 0.282): (19.7, 19.3, 19.2, 22.2),
}
G = np.array([[0.0367, -0.00126], [-0.00126, 0.00279]])


def bias(fit: ft.Fit, mean: np.ndarray, errors: np.ndarray, sigma: float) -> float:
    miss, surplus = fit.predict() - mean, len(errors) * sigma**2 - errors @ errors
    return ((surplus + 2 * miss @ errors) / fit.sigma**2 - surplus / sigma**2) / 2


def one_way(n: int, sigma: float, replicates: int) -> np.ndarray:
    rng, g = np.random.default_rng([n, round(1e4 * sigma)]), np.repeat(np.arange(10), n)
    data = {"y": rng.normal(size=len(g)), "g": g}
    template = ft.fit("y ~ 0 + (1 | g)", data, method="ML", dispersion=sigma**2)
    rows = np.empty((replicates, 4))
    for row in rows:
        mean, errors = rng.normal(0, G[0, 0] ** 0.5, 10)[g], rng.normal(0, sigma, len(g))
        fit = template.refit(mean + errors)
        k = fit.edf + 2 * (1 - fit.edf / 10)  # equation 19
        row[:] = bias(fit, mean, errors, sigma), k, fit.edf, 10 / (1 + sigma**2 / (n * G[0, 0]))
    return rows


def lines(n: int, sigma: float, replicates: int) -> np.ndarray:
    rng, (g, step) = np.random.default_rng([n, round(1e4 * sigma)]), np.divmod(np.arange(10 * n), n)
    t = 5.0 * step
    template = ft.fit(
        "y ~ t + (t | g)", {"y": rng.normal(size=len(g)), "t": t, "g": g}, method="ML"
    )
    rows = np.empty((replicates, 4))
    for row in rows:
        b = rng.multivariate_normal([-2.78, -0.186], G, 10)[g]
        mean, errors = b[:, 0] + b[:, 1] * t, rng.normal(0, sigma, len(g))
        fit = template.refit(mean + errors)
        k_a = fit.edf + 1
        k_mle = k_a + (fit.caic("finite") - fit.caic("asymptotic")) / 2
        row[:] = bias(fit, mean, errors, sigma), k_mle, k_a, k_a + 3
    return rows


def main(replicates: int) -> None:
    for paper, simulate, names, digits in [
        (TABLE_2, one_way, ["BC", "K", "estimated rho", "rho"], 2),
        (TABLE_5, lines, ["BC", "K_MLE", "K_a", "rho + 1 + c"], 1),
    ]:
        table = []
        for setting, printed in paper.items():
            rows = simulate(*setting, replicates)
            pairs = zip(rows.mean(axis=0), printed, strict=True)
            cells = [f"{ours:.{digits}f} ({theirs:.{digits}f})" for ours, theirs in pairs]
            table.append([*setting, *cells, f"{rows[:, 0].std() / replicates**0.5:.2f}"])
        print_table(["n", "sigma", *names, "s.e. of BC"], table)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 4000)
