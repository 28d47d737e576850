"""The size of the scan's two p-values over null sets.

python benches/scan_size.py [SETS]

There are 5,000 samples, in sibships of four for the continuous trait. A set has 20 variants with
frequencies from 0.0005 to 0.02, even on the log scale. Each 1,000 sets get a new trait.
"""

import sys

import numpy as np
import pandas as pd
from harness import print_table
from scipy import sparse

import fastlmm_test as ft

N, SETS, VARIANTS = 5000, 1000, 20
LEVELS = (1e-2, 1e-3, 1e-4)


def sibships(n: int) -> ft.Kinship:
    return ft.Kinship(sparse.kron(sparse.eye_array(n // 4), (np.eye(4) + 1) / 2), range(n))


def genotypes(rng: np.random.Generator, n: int, maf: np.ndarray, related: bool) -> sparse.csc_array:
    """Each copy of an allele goes to one sample, or from a parent to half of four sibs."""
    counts = rng.binomial(n if related else 2 * n, maf)
    columns = np.repeat(np.arange(len(maf)), counts)
    rows = rng.integers(0, n, len(columns))
    if related:
        copy, sib = np.nonzero(rng.uniform(size=(len(rows), 4)) < 0.5)
        rows, columns = rows[copy] // 4 * 4 + sib, columns[copy]
    matrix = sparse.csc_array((np.ones(len(rows)), (rows, columns)), (n, len(maf)))
    matrix.data.clip(max=2, out=matrix.data)
    return matrix


def null_scan(rng: np.random.Generator, cases: float | None) -> pd.DataFrame:
    data = {"id": np.arange(N), "x": rng.normal(size=N)}
    if cases is None:
        y = data["x"] + rng.normal(0, 0.5**0.5, N // 4).repeat(4) + rng.normal(0, 1.5**0.5, N)
        fit = ft.fit("y ~ x + (1 | id)", data | {"y": y}, covariance={"id": sibships(N)})
    else:
        liability = 0.5 * data["x"] + rng.logistic(size=N)
        y = liability > np.quantile(liability, 1 - cases)
        fit = ft.fit("y ~ x", data | {"y": y}, family="binomial")
    maf = 0.0005 * 40 ** rng.uniform(size=SETS * VARIANTS)
    source = ft.Genotypes(genotypes(rng, N, maf, related=cases is None), range(N))
    sets = dict(enumerate(np.arange(len(maf)).reshape(SETS, VARIANTS)))
    return ft.scan(fit, source, sets=sets, sample_id="id", workers=1)


def main(sets: int) -> None:
    rng, rows = np.random.default_rng(0), []
    for name, cases in {"continuous, families": None, "50% cases": 0.5, "2% cases": 0.02}.items():
        table = pd.concat([null_scan(rng, cases) for _ in range(sets // SETS)])
        flagged = f"{100 * table['note'].str.contains('Unreliable').mean():.0f}"
        for column in ("p_value", "wood_p_value"):
            ratios = [f"{(table[column] < level).mean() / level:.2f}" for level in LEVELS]
            rows.append([name, f"`{column}`", *ratios, flagged])
    print("The share rejected, over the level.")
    print_table(["trait", "column", *(f"{level:g}" for level in LEVELS), "% flagged"], rows)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 100_000)
