"""Seeded random data for mixed models: small, unbalanced, and often on the boundary."""

import numpy as np
import pandas as pd

FORMULAS = [
    "y ~ 1 + (1 | a)",
    "y ~ x + (1 | a) + (1 | b)",
    "y ~ x + f + (1 | a / c)",
    "y ~ x + (x | a)",
    "y ~ x + (x || a)",
    "y ~ x + (0 + x | a)",
    "y ~ x * z + (x | a) + (1 | b)",
    "y ~ f + (f | a)",
    "y ~ x + (x + z | a)",
    "y ~ x + (x | a) + (z | b)",
    "y ~ 0 + (1 | a) + (1 | b) + (1 | a:b)",
    "y ~ z + offset(x) + (1 | a) + (1 | b) + (1 | c)",
]


def random_data(seed, rows=None, levels=None):
    """Columns y, x, z, a factor f, groups a, b and c, and weights w."""
    rng = np.random.default_rng(seed)
    levels = levels or int(rng.integers(5, 20))
    rows = rows or int(levels * rng.integers(7, 12))
    data = {
        "x": rng.normal(rng.choice([0, 3]), 1, rows),
        "z": rng.uniform(-1, 1, rows),
        "f": rng.permutation(np.resize(list("pqr"), rows)),
        "w": rng.lognormal(0, 0.7, rows),
    }
    y = 2 + 0.5 * data["x"] + rng.normal(size=rows) / np.sqrt(data["w"])
    for name, count in {"a": levels, "b": max(levels // 2, 4), "c": 3}.items():
        shares = rng.dirichlet(np.full(count, 4.0))
        data[name] = codes = rng.choice(count, rows, p=shares)
        for effect in (1.0, data["x"], data["z"]):
            y += effect * rng.normal(0, rng.choice([0, 0, 0.2, 1, 3]), count)[codes]
    return pd.DataFrame({"y": y, **data})


FAMILIES = [
    ("binomial", "logit"),
    ("binomial", "probit"),
    ("binomial", "cloglog"),
    ("poisson", "log"),
    ("negative_binomial", "log"),
    ("gamma", "log"),
]


def random_counts(seed, family, **sizes):
    """The same columns, with y from this family. For the binomial, w is the number of trials."""
    data, rng = random_data(seed, **sizes), np.random.default_rng(seed)
    y = data["y"] - data["y"].mean()
    eta = y / y.std() * rng.choice([0.5, 1.5]) + rng.normal(0, 0.5)
    if family == "binomial":
        trials = rng.integers(1, rng.choice([2, 8]), len(data))
        return data.assign(y=rng.binomial(trials, 1 / (1 + np.exp(-eta))) / trials, w=trials)
    mean = np.exp(eta + rng.choice([0, 2]))
    if family != "poisson":
        shape = rng.choice([1, 4, 50])
        mean = rng.gamma(shape, mean / shape)
    return data.assign(y=mean if family == "gamma" else rng.poisson(mean))
