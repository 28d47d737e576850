"""Relative errors far into the tail, for `quadform`, its approximations and its peers.

    pip install fastlmmclib mpmath
    python benches/quadform_accuracy.py

The weights are 1, 1/2, ..., 1/n, each twice. Their sum is the largest of n exponentials, so
Pr(Q > x) = 1 - (1 - exp(-x/2))^n. mgcv's column needs Rscript.
"""

import math
import shutil
import subprocess

import mpmath as mp
import numpy as np
from fastlmmclib.quadform import qf

from fastlmm_test import quadform

EXPONENTS = [2, 4, 6, 8, 10, 12, 16, 50, 100, 300]
PEER_ACCURACY = 1e-12


def mgcv(x, n):
    if not shutil.which("Rscript"):
        return [math.nan] * len(x)
    code = (
        f"p <- mgcv::psum.chisq(c({','.join(map(repr, x))}), rep(1 / (1:{n}), 2), "
        f'tol={PEER_ACCURACY}, nlim=1e7); cat(sprintf("%.17g", p))'
    )
    run = subprocess.run(["Rscript", "-e", code], capture_output=True, text=True, check=True)
    return [float(word) for word in run.stdout.split()]


def cell(found, truth):
    if not 0 < found < 1:
        return f"gives {found:.1g}"
    return f"{abs(found / truth - 1):.0e}"


def table(header, rows):
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(row) + " |")
    print()


def beside_peers(n):
    weights = np.tile(1 / np.arange(1, n + 1), 2)
    tails = [10.0**-exponent for exponent in EXPONENTS]
    with mp.workdps(40):
        x = [float(-2 * mp.log(-mp.expm1(mp.log1p(-p) / n))) for p in tails]
    columns = {
        "auto": quadform.sf(x, weights),
        "fastlmmclib": [qf(each, weights, lim=10**7, acc=PEER_ACCURACY)[0] for each in x],
        "mgcv": mgcv(x, n),
    }
    print(f"{2 * n:,} weights\n")
    rows = [
        [f"{p:.0e}", *(cell(column[i], p) for column in columns.values())]
        for i, p in enumerate(tails)
    ]
    table(["p", *columns], rows)


def approximations():
    """The ratio of each approximation to the truth, for Q / (chisq_40 / 40) with 20 weights."""
    tails, rows = [0.05, 1e-2, 1e-4, 1e-8], []
    for spread in (2, 10, 1000):
        weights = np.geomspace(1, spread, 20)
        x = quadform.isf(tails, weights, denominator_df=40)
        for method in ("negative_binomial", "liu", "satterthwaite"):
            found = quadform.sf(x, weights, method=method, denominator_df=40)
            rows.append([f"{spread:,}", method, *(f"{ratio:.4f}" for ratio in found / tails)])
    print("Approximation / truth\n")
    table(["max w / min w", "method", *(f"p = {p:g}" for p in tails)], rows)


if __name__ == "__main__":
    for n in (5, 50, 5000):
        beside_peers(n)
    approximations()
