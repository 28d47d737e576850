"""A scan beside plain NumPy and beside reading alone, and a pedigree beside its factorisation.

python benches/genomics_speed.py [scan | pedigree | kinship]

Needs the extras [genomics] and [cholmod], `pip install fastlmmclib`, and 2.5 GB in the folder for
temporary files.
"""

import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from bed_reader import open_bed
from harness import interleaved, peak_memory, print_table
from scan_size import genotypes, sibships
from scipy import linalg, sparse, stats

import fastlmm_test as ft
from fastlmm_test import workers

N, SETS, VARIANTS = 100_000, 2000, 50
LOOPED = 100  # sets; the plain loop's time is scaled up from so many


def write_panel(folder: Path) -> None:
    """Frequencies from 0.0001 to 0.01, even on the log scale."""
    rng, m = np.random.default_rng(0), SETS * VARIANTS
    (folder / "panel.fam").write_text("".join(f"{i} {i} 0 0 0 0\n" for i in range(N)))
    (folder / "panel.bim").write_text("".join(f"1 v{j} 0 {j + 1} A C\n" for j in range(m)))
    (folder / "sets").write_text("".join(f"set{j // VARIANTS} v{j}\n" for j in range(m)))
    with (folder / "panel.bed").open("wb") as bed:
        bed.write(b"\x6c\x1b\x01")
        for _ in range(m // 500):
            g = genotypes(rng, N, 1e-4 * 100 ** rng.uniform(size=500), related=True).tocoo()
            packed = np.full((500, N // 4), 255, np.uint8)
            bits = np.where(g.data == 1, 1, 3) << 2 * (g.row % 4)
            np.subtract.at(packed, (g.col, g.row // 4), bits.astype(np.uint8))
            bed.write(packed.tobytes())


def traits() -> pd.DataFrame:
    rng = np.random.default_rng(1)
    x, shared = rng.normal(size=N), rng.normal(0, 0.5**0.5, N // 4).repeat(4)
    return pd.DataFrame({"id": np.arange(N), "x": x, "y": x + shared + rng.normal(0, 1.5**0.5, N)})


def ours(folder: Path) -> np.ndarray:
    """With the null fit, and reading the ids and the sets."""
    fit = ft.fit("y ~ x + (1 | id)", traits(), covariance={"id": sibships(N)})
    table = ft.scan(fit, folder / "panel.bed", sets=folder / "sets", sample_id="id", df=np.inf)
    return table["p_value"].to_numpy()


def read(folder: Path, k: int, dtype: str, sets: int = 1) -> np.ndarray:
    bed = open_bed(folder / "panel.bed", N, SETS * VARIANTS)
    return bed.read(np.s_[:, k * VARIANTS : (k + sets) * VARIANTS], dtype=dtype)


def plain_loop(folder: Path, genetic: float, residual: float) -> np.ndarray:
    """It is given the variances, and a sparse V^-1."""
    from fastlmmclib.quadform import qf

    block = np.linalg.inv(genetic * (np.eye(4) + 1) / 2 + residual * np.eye(4))
    inverse, data = sparse.kron(sparse.eye_array(N // 4), block, "csr"), traits()
    x = np.column_stack([np.ones(N), data["x"]])
    border = np.linalg.solve(np.linalg.cholesky(x.T @ inverse @ x), (inverse @ x).T)
    py, p_values = inverse @ data["y"] - border.T @ (border @ data["y"]), []
    for k in range(LOOPED):
        g = read(folder, k, "float64")
        means = np.nanmean(g, axis=0)
        g = np.where(np.isnan(g), means, g) * stats.beta.pdf(means / 2, 1, 25)
        mu = np.linalg.eigvalsh(g.T @ (inverse @ g) - (border @ g).T @ (border @ g))
        p_values.append(qf(np.sum((py @ g) ** 2), mu[mu > 1e-9 * mu[-1]], acc=1e-7)[0])
    return np.array(p_values)


def scan() -> None:
    fit = ft.fit("y ~ x + (1 | id)", traits(), covariance={"id": sibships(N)})
    with tempfile.TemporaryDirectory() as name:
        write_panel(folder := Path(name))
        work = {
            "fit and scan": partial(ours, folder),
            "reading alone, as bytes, ten sets at a time": lambda: sum(
                read(folder, k, "int8", 10).size for k in range(0, SETS, 10)
            ),
            "NumPy and Davies": partial(plain_loop, folder, *fit.variance_components["variance"]),
        }
        results, memory = interleaved(work, rounds=2), peak_memory(partial(ours, folder))[0]
    times = np.array([t for t, _ in results.values()]) * [1, 1, SETS / LOOPED]
    rows = [(name, f"{t:.1f}", f"{t / times[0]:.2f}") for name, t in zip(work, times, strict=True)]
    print_table(["100,000 samples, 2,000 sets", "seconds", "ratio"], rows)
    gap = np.abs(results["fit and scan"][1][:LOOPED] - results["NumPy and Davies"][1]).max()
    print(f"Peak memory {memory:.2f} GB; the p-values differ by at most {gap:.1e}.\n")


def herd_book() -> tuple[pd.DataFrame, pd.DataFrame]:
    """Ten generations of 10,000, with 100 sires each. Dams stay in their herd, one of 500."""
    rng, size = np.random.default_rng(0), 10_000
    parents, herd, merit = np.full((N, 2), -1), rng.integers(0, 500, N), rng.normal(size=N)
    for start in range(size, N, size):
        young = slice(start, start + size)
        parents[young] = start - size + rng.integers([0, 100], [100, size], (size, 2))
        herd[young] = herd[parents[young, 1]]
        merit[young] = merit[parents[young]].mean(axis=1) + 0.5**0.5 * merit[young]
    table = pd.DataFrame({"id": np.arange(N), "sire": parents[:, 0], "dam": parents[:, 1]})
    y = merit + rng.normal(size=500)[herd] + rng.normal(0, 1.5, N)
    return table, pd.DataFrame({"id": table["id"], "herd": herd, "y": y})[size:]


def pedigree() -> None:
    from sksparse import cholmod

    table, data = herd_book()

    def fit() -> ft.Fit:
        return ft.fit("y ~ (1 | id) + (1 | herd)", data, covariance={"id": ft.Pedigree(table)})

    z = sparse.hstack(
        [
            sparse.eye_array(N, format="csr")[data["id"]],
            sparse.eye_array(500, format="csr")[data["herd"]],
        ]
    )
    equations = sparse.csc_matrix(
        z.T @ z + sparse.block_diag([ft.Pedigree(table).inverse, sparse.eye_array(500)])
    )
    factors = {mode: cholmod.analyze(equations, mode=mode) for mode in ("supernodal", "simplicial")}
    work = {
        **{
            f"CHOLMOD, {mode}": partial(workers.run, factor.cholesky_inplace, equations)
            for mode, factor in factors.items()
        },
        "pedigree and fit": fit,
        "pedigree, fit and test of the animals": lambda: fit().test("id"),
    }
    results = interleaved(work, rounds=3)
    unit = min(t for t, _ in results.values())  # on one thread, which is the faster here
    rows = [(name, f"{t:.2f}", f"{t / unit:.0f}") for name, (t, _) in results.items()]
    print_table(["100,000 animals", "seconds", "factorisations"], rows)


def kinship(n: int = 4000) -> None:
    rng = np.random.default_rng(0)
    markers = rng.normal(size=(n, n)) / n**0.5
    matrix, y = markers @ markers.T, markers @ rng.normal(size=n) + rng.normal(size=n)
    options = {"data": {"y": y, "id": np.arange(n)}}
    work = {
        "eigendecomposition": lambda: linalg.eigh(matrix, driver="evd"),
        "fit and test": lambda: ft.fit(
            "y ~ (1 | id)", **options, covariance={"id": ft.Kinship(matrix, range(n))}
        ).test("id"),
    }
    results = interleaved(work, rounds=1)
    unit = results["eigendecomposition"][0]
    rows = [(name, f"{t:.1f}", f"{t / unit:.2f}") for name, (t, _) in results.items()]
    print_table([f"a dense kinship of {n:,}", "seconds", "ratio"], rows)


if __name__ == "__main__":
    for part in sys.argv[1:] or ["scan", "pedigree", "kinship"]:
        {"scan": scan, "pedigree": pedigree, "kinship": kinship}[part]()
