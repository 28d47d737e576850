"""Seeded random laws, and the measure of error that the package promises."""

import math

import numpy as np

from fastlmm_test import quadform

LOG_FUNCTIONS = (quadform.logsf, quadform.logcdf, quadform.logpdf)


def assert_logs_close(found, expected, tol=1e-8, note=""):
    """The error is at most tol max(1, |ln p|)."""
    found, expected = np.broadcast_arrays(found, expected)
    differ = found != expected
    error = np.abs(found[differ] - expected[differ]) / np.maximum(1, np.abs(expected[differ]))
    assert np.all(error <= tol), f"{found} is not {expected} {note}"


def assert_matches(expected, x, *law, **options):
    """`expected` holds ln sf, ln cdf and ln pdf. The reported errors must be honest too."""
    for function, truth in zip(("sf", "cdf", "pdf"), expected, strict=False):
        result = quadform.evaluate(x, *law, function=function, **options)
        note = f"for {function} at {x} of {law} {options}"
        assert_logs_close(result.log_value, truth, note=note)
        assert abs(result.log_value - truth) <= 2 * result.error + 2e-14 * max(1, abs(truth)), note


def log_uniform(rng, low, high):
    return float(10 ** rng.uniform(low, high))


def random_law(rng, positive=False, decades=(0.3, 2, 6, 12)):
    """Keywords for the functions of `quadform`."""
    n = rng.choice([1, 2, 3, 6, 30, 200])
    weights = 10 ** (-rng.choice(decades) * rng.random(n))
    if not positive and rng.random() < 0.6:
        weights *= rng.choice([-1, 1], n)
    dfs = [np.ones(n), rng.integers(1, 30, n), 10 ** rng.uniform(-1, 2, n)]
    return {
        "weights": weights,
        "df": dfs[rng.integers(3)],
        "noncentrality": 10 ** rng.uniform(-2, 2, n) * (rng.random() < 0.3),
        "sigma": log_uniform(rng, -6, 1) * (not positive and rng.random() < 0.2),
        "denominator_df": log_uniform(rng, -0.3, 7) if rng.random() < 0.3 else math.inf,
    }


def mean_and_sd(law):
    """Of the numerator."""
    w, h, delta = law["weights"], law["df"], law["noncentrality"]
    return w @ (h + delta), math.sqrt(2 * w**2 @ (h + 2 * delta) + law["sigma"] ** 2)
