"""Panels, and the paper's algebra done the slow and obvious way."""

import numpy as np
import pandas as pd
from scipy import integrate


def panel(seed=0, n=12, rows=(4, 12)):
    """Units that differ in their numbers of rows and in the spread of x."""
    rng = np.random.default_rng(seed)
    unit = np.repeat(np.arange(n), rng.integers(*rows, n))
    x = 2 + rng.lognormal(0, 0.6, n)[unit] * rng.normal(size=len(unit))
    z, error = rng.normal(size=(2, len(unit)))
    y = rng.normal(1, 1, n)[unit] + 0.5 * x + error
    return pd.DataFrame({"unit": unit, "x": x, "z": z, "y": y})


def first_stage(X, y, unit):
    """b and v, each (n, k), then s2 and df. Responses may be stacked along a last axis of y."""
    inverses = [(unit == i, np.linalg.pinv(X[unit == i])) for i in np.unique(unit)]
    b = np.array([inverse @ y[rows] for rows, inverse in inverses])
    v = np.array([(inverse**2).sum(axis=1) for _, inverse in inverses])
    residuals = np.concatenate([y[rows] - X[rows] @ b[i] for i, (rows, _) in enumerate(inverses)])
    df = len(y) - v.size
    return b, v, (residuals**2).sum(axis=0) / df, df


def eigenvalues(v, rp=0.0):
    """The nonzero eigenvalues of W_h, built from the blocks V_ij of section 3."""
    n = len(v)
    V = np.diag(v) + (v.mean() - v[:, None] - v) / n
    return np.linalg.eigvalsh(V / v.mean() + rp * (np.eye(n) - 1 / n))[1:]


def imhof(T, phi, df):
    """Pr(T_h > T) by Imhof's integral, to an absolute error."""
    weights, h = np.append(phi / len(phi), -T / df), np.append(np.ones(len(phi)), df)

    def integrand(u):
        size = np.exp(-h @ np.log1p((weights * u) ** 2) / 4)
        return np.sin(h @ np.arctan(weights * u) / 2) * size / u

    return 0.5 + integrate.quad(integrand, 0, np.inf, epsabs=1e-12, epsrel=1e-12)[0] / np.pi
