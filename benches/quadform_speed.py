"""Time `quadform` beside compiled Davies, for one call and for a batch of 10,000.

    pip install fastlmmclib
    python benches/quadform_speed.py

All get tails between 0.5 and 1e-4, where Davies' algorithm is at its best. The peers are asked for
an absolute error of 1e-6, a hundred times more than `quadform` may make in ln p. The ratios are to
the faster peer. mgcv's column needs Rscript.
"""

import math
import shutil
import subprocess
import time

import numpy as np
from fastlmmclib.quadform import qf

from fastlmm_test import quadform

ROWS, DISTINCT, ACCURACY = 10_000, 50, 1e-6
SPECTRA = {
    "uniform": lambda rng, n: rng.random(n),
    "1/k": lambda rng, n: rng.uniform(0.8, 1.2, n) / np.arange(1, n + 1),
    "lognormal": lambda rng, n: rng.lognormal(0, 2, n),
}


def davies(x, weights):
    return np.array([qf(*row, acc=ACCURACY)[0] for row in zip(x, weights, strict=True)])


def mgcv_seconds_a_row(x, weights):
    if not shutil.which("Rscript"):
        return math.inf
    code = f"""
        rows <- matrix(scan(file("stdin"), quiet = TRUE), ncol = {len(x)})
        tail <- mgcv::psum.chisq
        run <- function() apply(rows, 2, function(row) tail(row[1], row[-1], tol = {ACCURACY}))
        time <- function() {{ start <- Sys.time(); run(); as.numeric(Sys.time() - start, "secs") }}
        cat(min(time(), time()))"""
    text = " ".join(map(repr, np.column_stack([x, weights]).ravel().tolist()))
    run = subprocess.run(
        ["Rscript", "-e", code], input=text, capture_output=True, text=True, check=True
    )
    return float(run.stdout) / len(x)


def one_by_one(x, weights):
    return np.array([quadform.sf(*row) for row in zip(x, weights, strict=True)])


def seconds_a_row(function, x, weights, **options):
    """The best of three runs, or one run if it is long."""
    times = []
    while len(times) < 3 and sum(times) < 1:
        start = time.perf_counter()
        function(x, weights, **options)
        times.append(time.perf_counter() - start)
    return min(times) / len(x)


def compare(name, n):
    rng = np.random.default_rng(n)
    weights = [SPECTRA[name](rng, n) for _ in range(DISTINCT)]
    tails = np.geomspace(0.5, 1e-4, DISTINCT)
    x = [quadform.isf(p, w, tol=1e-10) for p, w in zip(tails, weights, strict=True)]
    errors = [np.abs(function(x, weights) / tails - 1).max() for function in (one_by_one, davies)]
    peers = mgcv_seconds_a_row(x, weights), seconds_a_row(davies, x, weights)
    theirs = min(peers)
    ours = seconds_a_row(one_by_one, x, weights)
    # The peers have no batch call, so their time a row is the same. Rows repeat to save memory.
    rows = x * (ROWS // DISTINCT), weights * (ROWS // DISTINCT)
    serial = seconds_a_row(quadform.logsf_batch, *rows, threads=1)
    parallel = seconds_a_row(quadform.logsf_batch, *rows)
    print(
        f"| {n:,} | {name} |",
        *(f"{seconds * 1e6:,.0f} |" for seconds in (*peers, ours)),
        *(f"{theirs / seconds:.1f} |" for seconds in (ours, serial, parallel)),
        f"{errors[1]:.0e} | {errors[0]:.0e} |",
        flush=True,
    )


def main():
    quadform.logsf_batch(1, [[1]])
    print(
        "| weights | spectrum | mgcv, µs | fastlmmclib, µs | sf, µs | ratio, one call "
        "| batch, one thread | batch | fastlmmclib's error | sf's error |\n" + "| --- " * 10 + "|"
    )
    for n in (10, 100, 10_000):
        for name in SPECTRA:
            compare(name, n)


if __name__ == "__main__":
    main()
