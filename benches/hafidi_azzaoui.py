"""Table 1 of Hafidi and Azzaoui (2012), with the paper's figures in brackets.

python benches/hafidi_azzaoui.py [REPLICATES]

The candidates have the first 3 to 7 covariates and no intercept, and sigma^2 = 14 / SNR. The
correlation is kept positive, as the paper defines it. Every candidate holds the true model, so
the residuals scale with sigma, and one fit serves all three SNRs: only RIC's family changes, by
(n - p) log sigma^2.
"""

import sys
import warnings
from itertools import product

import numpy as np
from harness import print_table

import fastlmm_test as ft

RHOS, SNRS, SUBJECTS, TIMES = (0.5, 0.9), (1, 5, 10), (1, 5, 10, 30), 10
NAMES = ["AIC", "AICc", "KIC", "KICc", "BIC", "RIC", "RICsd", "RICsd_p"]
# A line for each rho, SNR and number of subjects, in that order, and a column for each name.
PAPER = """
    20.9 95.0 34.2 96.4 32.4 35.4 45.8
    66.7 79.8 85.2 89.7 93.4 64.3 83.8
    69.7 74.4 86.2 88.1 96.1 82.8 92.6
    70.5 71.8 86.8 87.2 98.4 92.8 96.1
    21.1 95.1 33.9 96.6 32.1 65.1 77.9
    67.3 77.7 84.8 90.4 89.2 92.6 95.2
    69.7 76.3 87.3 89.4 90.0 96.5 98.1
    72.7 74.3 88.2 88.9 94.9 98.0 99.0
    20.0 95.7 33.2 97.3 32.0 82.0 91.0
    64.8 76.2 82.9 89.7 92.4 95.8 97.8
    69.9 75.8 85.2 88.1 96.2 96.0 98.5
    74.2 76.1 87.8 88.0 99.0 97.1 98.9
    24.9 96.2 39.6 97.1 34.2 50.0 60.6
    66.4 75.8 83.4 89.2 92.6 85.3 94.4
    69.0 75.4 87.1 88.2 95.6 91.7 95.7
    72.0 74.6 88.5 87.1 98.7 98.9 99.7
    21.2 95.7 39.2 97.0 33.4 89.4 94.6
    67.7 78.0 84.4 89.0 93.2 95.7 98.1
    70.7 75.7 86.7 88.7 95.8 98.5 99.1
    75.5 73.3 87.5 88.1 99.0 99.0 99.9
    22.9 97.2 39.7 97.8 32.9 95.1 97.6
    65.8 77.5 83.9 89.6 93.5 98.0 98.6
    74.4 79.3 87.3 90.8 97.5 99.1 99.9
    74.4 75.2 88.2 88.7 99.2 99.8 100.0
"""


def chosen(rho: float, m: int, replicates: int) -> np.ndarray:
    """How often each criterion takes the true order, in percent, by SNR."""
    rng, n = np.random.default_rng([round(10 * rho), m]), m * TIMES
    subject, columns = np.arange(n) // TIMES, [f"x{j}" for j in range(1, 8)]
    correlation = ft.CompoundSymmetry("subject", positive=True)
    scaled = np.outer(n - np.arange(3, 8), [name.startswith("RIC") for name in NAMES])
    hits = np.zeros((len(SNRS), len(NAMES)))
    for _ in range(replicates):
        x = rng.normal(size=(n, 7))
        errors = rho**0.5 * rng.normal(size=m)[subject] + (1 - rho) ** 0.5 * rng.normal(size=n)
        data = dict(zip(columns, x.T, strict=True))
        data |= {"y": x[:, :3] @ [1, 2, 3] + errors, "subject": subject}
        fit = ft.fit(f"y ~ 0 + {' + '.join(columns)}", data, correlation=correlation)
        options = {"criterion": NAMES, "count_covariance": False}
        values = ft.search(fit, candidates="nested", keep=columns[:3], **options).sort_index()[
            NAMES
        ]
        hits += [
            (values + scaled * np.log(14 / snr)).to_numpy().argmin(axis=0) == 0 for snr in SNRS
        ]
    return 100 * hits / replicates


def main(replicates: int) -> None:
    warnings.simplefilter("ignore", ft.FitWarning)
    results = {(rho, m): chosen(rho, m, replicates) for rho, m in product(RHOS, SUBJECTS)}
    settings = list(product(RHOS, SNRS, SUBJECTS))
    ours = np.array([results[rho, m][SNRS.index(snr)] for rho, snr, m in settings])
    paper = np.loadtxt(PAPER.splitlines())[:, [0, 1, 2, 3, 4, 5, 6, 6]]
    rows = [
        [*setting, *(f"{a:.0f} ({b:.0f})" for a, b in zip(mine, theirs, strict=True))]
        for setting, mine, theirs in zip(settings, ours, paper, strict=True)
    ]
    largest = [
        "largest difference",
        "",
        "",
        *(f"{d:.1f}" for d in np.abs(ours - paper).max(axis=0)),
    ]
    print_table(["rho", "SNR", "m", *NAMES], [*rows, largest])


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 1000)
