"""Size, power and coverage of `coefficient_tests` in a small, very unbalanced design.

python benches/barnabani_coverage.py
"""

import numpy as np
import pandas as pd

import fastlmm_test as ft

UNITS, SAMPLES = 10, 4000
SETTINGS = [(0, 0), (0.5, 3), (4, 8)]  # randomness, noncentrality

rng = np.random.default_rng(0)
unit = np.repeat(np.arange(UNITS), rng.integers(3, 13, UNITS))
design = {"unit": unit, "x": 5 + rng.lognormal(0, 0.5, UNITS)[unit] * rng.normal(size=len(unit))}
law = ft.coefficient_law("~ x", design, unit="unit", coefficient="x")


def sample(randomness, noncentrality):
    omega = randomness * law.mean_variance
    beta = np.sqrt(noncentrality * (law.mean_variance + omega) / UNITS)
    y = rng.normal(size=UNITS)[unit] + rng.normal(beta, omega**0.5, UNITS)[unit] * design["x"]
    return ft.coefficient_tests("y ~ x", {**design, "y": rng.normal(y)}, unit="unit").loc["x"]


print(f"{law}\n{SAMPLES} samples; the standard error of a rate near 5% or 95% is", end=" ")
print(f"{np.sqrt(0.05 * 0.95 / SAMPLES):.4f}")
for rp, ncp in SETTINGS:
    rows, power = pd.DataFrame([sample(rp, ncp) for _ in range(SAMPLES)]), law.power(rp, ncp)
    print(f"randomness {rp}, noncentrality {ncp}, b_0 = {rows['F_conservative_df'].iloc[0]:.1f}")
    for name in ("T", "F", "F_conservative"):
        rate, exact = np.mean(rows[f"{name}_p_value"] <= 0.05), power[f"{name}_power"].item()
        print(f"  {name:14} rejects {rate:.4f}, exact law {exact:.4f}")
    for name, true in [("theta", 1 + rp), ("noncentrality", ncp)]:
        covers = (rows[f"{name}_lower"] <= true) & (true <= rows[f"{name}_upper"])
        print(f"  {name:14} covered {covers.mean():.4f}, mean estimate {rows[name].mean():.3f}")
