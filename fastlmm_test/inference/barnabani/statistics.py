"""The second stage: T_h, F_h and the verdict on a coefficient (Barnabani 2020, section 3)."""

import math

import numpy as np

from fastlmm_test._types import Bools, Floats
from fastlmm_test.inference.barnabani.law import F_log_sf, Law, ncp_interval

# Estimates this small, in squared standard errors, come from data that were centred in each unit.
_ROUNDING = 1e-16


def statistics(b: Floats, v: Floats, s2: float, df: int, confidence: float) -> dict[str, float]:
    """Both tests of one coefficient, from its b_hi and v_hi, each of shape (n,).

    With bbar and S the sample mean and variance of the b_hi (equations 2 and 3),

        T_h = S / (s^2 vbar),    F_h = n bbar^2 / S.

    The estimates of omega_hh, theta_h and ncp are unbiased, the last under equation 6, so they
    may lie outside the range of their parameter. Two need a denominator of more than 2 df.
    """
    law, n = Law.of(v, df), len(b)
    bbar, S, noise = float(b.mean()), float(b.var(ddof=1)), s2 * law.vbar
    T = S / noise
    F = 0.0 if bbar**2 + S < _ROUNDING * noise else n * bbar**2 / S if S else math.inf
    b_0 = law.b(rp=0.0)
    theta_lower, theta_upper = law.theta_interval(T, confidence)
    ncp_lower, ncp_upper = ncp_interval(F, n - 1, confidence)
    return {
        "estimate": bbar,
        "std_error": math.sqrt(S / n),
        "T": T,
        **_p_values("T", law.T_log_p(T)),
        "omega": S - noise,
        "theta": T * (df - 2) / df if df > 2 else math.nan,
        "theta_lower": theta_lower,
        "theta_upper": theta_upper,
        "F": F,
        **_p_values("F", F_log_sf(F, n - 1)),
        "F_conservative_df": b_0,
        **_p_values("F_conservative", F_log_sf(F, b_0)),
        "noncentrality": F * (n - 3) / (n - 1) - 1 if n > 3 else math.nan,
        "noncentrality_lower": ncp_lower,
        "noncentrality_upper": ncp_upper,
    }


def verdicts(is_random: Bools, is_fixed: Bools) -> list[str]:
    """Table 1, from whether each T_h and each F_h is significant."""
    table = (("absent", "fixed"), ("random", "both"))
    return [table[int(T)][int(F)] for T, F in zip(is_random, is_fixed, strict=True)]


def holm(p: Floats) -> Floats:
    """Holm's step-down adjustment, with all the entries of p as one family."""
    order = np.argsort(p, axis=None)
    adjusted = np.empty(p.shape)
    adjusted.flat[order] = np.maximum.accumulate(p.flat[order] * np.arange(p.size, 0, -1))
    return np.minimum(adjusted, 1.0)


def _p_values(name: str, log_p: float) -> dict[str, float]:
    return {f"{name}_p_value": math.exp(log_p), f"{name}_log_p": log_p}
