"""Seeded pedigrees, kinships and genotypes."""

import numpy as np
import pandas as pd
from scipy import linalg


def pedigree(n, seed=0):
    """Animals 0 to n - 1, parents first, with -1 for an unknown one. Some are selfed."""
    rng = np.random.default_rng(seed)
    parents = np.array([rng.integers(max(i - 15, 0), max(i, 1), 2) for i in range(n)])
    parents[(rng.uniform(size=(n, 2)) < 0.15) | (np.arange(n) < 6)[:, None]] = -1
    return pd.DataFrame({"id": np.arange(n), "sire": parents[:, 0], "dam": parents[:, 1]})


def relationship(table):
    """By the tabular method."""
    a = np.zeros((len(table) + 1,) * 2)  # the last row stands for an unknown parent
    for i, sire, dam in table.itertuples(index=False):
        a[i, :i] = a[:i, i] = (a[sire, :i] + a[dam, :i]) / 2
        a[i, i] = 1 + a[sire, dam] / 2
    return a[:-1, :-1]


def families(count, seed=0):
    """Of one to four sibs, and of twins."""
    sizes = np.random.default_rng(seed).integers(1, 5, count)
    return linalg.block_diag(np.ones((2, 2)), *((np.eye(size) + 1) / 2 for size in sizes))


def genomic(n, seed=0):
    markers = np.random.default_rng(seed).normal(size=(n, 3 * n // 4))
    return markers @ markers.T / markers.shape[1]


def records(matrix, seed=0, repeats=3):
    """Shuffled rows for most of the ids, with a slope x, a herd h, weights w and counts."""
    rng, n = np.random.default_rng(seed), len(matrix)
    ids = np.repeat(np.arange(n), rng.integers(1, repeats + 1, n) * (np.arange(n) % 9 != 4))
    effects = rng.multivariate_normal(np.zeros(n), matrix, 2, method="eigh")[:, ids]
    data = pd.DataFrame(
        {"id": ids, "x": rng.normal(size=len(ids)), "h": rng.integers(0, 6, len(ids))}
    )
    signal = effects[0] + 0.6 * effects[1] * data["x"] + rng.normal(0, 0.7, 6)[data["h"]]
    data = data.assign(y=signal + rng.normal(size=len(ids)), w=rng.uniform(0.5, 2, len(ids)))
    return data.assign(count=rng.poisson(np.exp(signal / 2 + 1))).sample(frac=1, random_state=0)


def dosages(n, m, seed=0, largest=0.05):
    rng = np.random.default_rng(seed)
    return rng.binomial(2, rng.uniform(0.005, largest, m), (n, m)).astype(float)
