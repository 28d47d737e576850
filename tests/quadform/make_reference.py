"""Write reference.json: tails and densities of laws with no closed form, to 14 digits by mpmath.

    python tests/quadform/make_reference.py

The trapezoid rule runs along a hyperbola in 30-digit arithmetic. Each value is found twice, with
another slope and step, and the two must agree.
"""

import json
import math
from pathlib import Path

import mpmath as mp
import numpy as np

mp.mp.dps = 30


def invert(x, terms, sigma, bend, step):
    """Pr(Q > x) and the density, by a path that crosses the real axis right of zero."""

    def exponent(t):
        parts = (d * w * t / (1 - 2 * w * t) - h * mp.log(1 - 2 * w * t) / 2 for w, h, d in terms)
        return mp.fsum(parts) + (sigma * t) ** 2 / 2 - t * x

    def derivative(t):
        parts = (w * (h + d / (1 - 2 * w * t)) / (1 - 2 * w * t) for w, h, d in terms)
        return mp.fsum(parts) + sigma**2 * t - x - 1 / t

    greatest = max(w for w, _, _ in terms)
    edge = 1 / (2 * greatest) if greatest > 0 else mp.mpf(1e40)
    low, c = mp.mpf(1e-40), edge
    for _ in range(50):
        middle = mp.sqrt(low * c)
        low, c = (middle, c) if derivative(middle) < 0 else (low, middle)
    curvature = (derivative(c) - derivative(c * (1 - mp.mpf(1e-9)))) / (c * 1e-9)
    width = min(c, edge - c, 1 / mp.sqrt(curvature))
    peak = exponent(c)
    tail = density = mp.mpf(0)
    for k in range(10**5):
        u = (k + 0.5) * mp.mpf(step)
        t = c + width * mp.mpc(bend * (mp.cosh(u) - 1), mp.sinh(u))
        value = mp.exp(exponent(t) - peak) * width * mp.mpc(bend * mp.sinh(u), mp.cosh(u))
        tail, density = tail + (value / t).imag, density + value.imag
        if abs(value) < 1e-19 * abs(density) and abs(value / t) < 1e-19 * abs(tail):
            return [part * step * mp.exp(peak) / mp.pi for part in (tail, density)]
    raise ArithmeticError("the integrand does not decay")


def logarithms(x, terms, sigma, kappa, slope, step):
    """ln sf, ln cdf and ln pdf."""
    terms, x, sigma = [tuple(map(mp.mpf, term)) for term in terms], mp.mpf(x), mp.mpf(sigma)
    side = 1 if x > mp.fsum(w * (h + d) for w, h, d in terms) else -1
    terms, x = [(side * w, h, d) for w, h, d in terms], side * x
    bend = slope * mp.sign(x)
    if kappa is None:
        tail, density = invert(x, terms, sigma, bend, step)
    else:
        tail, _ = invert(0, [*terms, (-x / kappa, mp.mpf(kappa), 0)], sigma, bend, step)
        _, density = invert(0, [*terms, (-x / kappa, mp.mpf(kappa) + 2, 0)], sigma, bend, step)
    return [float(mp.log(value)) for value in (*(tail, 1 - tail)[::side], density)]


def laws():
    """Name, weights, df, noncentrality, copies of each term, sigma, kappa, and the points."""
    k = np.arange(1.0, 13)
    spread, signs = np.logspace(0, -12, 10), np.resize([1, -1], 10)
    yield "three", [1, 0.5, 0.25], 1, 0, 1, 0, None, [1e-12, 1e-3, 1, 50, 1400, 4600]
    yield "one and four", [1, 4], 1, 0, 1, 0, None, [1e-6, 1e-3, 1, 18500]
    yield "harmonic", 1 / k, 1, 0, 1, 0, None, [0.01, 3, 10, 90, 4600]
    yield "spread", spread, 1, 0, 1, 0, None, [1e-14, 1e-9, 1e-4, 1, 4600]
    yield "spread, mixed", spread * signs, 1, 0, 1, 0, None, [-215, -1e-9, 0, 1e-9, 4600]
    yield "one small negative", [1, 0.3, -1e-12], 1, 0, 1, 0, None, [-4e-9, -1e-13, 0, 1e-11]
    yield "fractional", [3, 1, -2], [0.05, 0.4, 0.2], 0, 1, 0, None, [-900, -1e-8, 1e-20, 2]
    yield "faint", [1, 0.2, 0.1], [1e-7, 1, 2.5], 0, 1, 0, None, [0.01, 5, 12, 300]
    yield "noncentral", [7, 3, -2], [6, 2, 1], [6, 2, 40], 1, 0, None, [-5000, 0, 100, 3e4]
    yield "normal term", [1, -0.4], [1, 3], [0, 2], 1, 1.5, None, [-1800, -3, 0, 8, 600]
    yield "small normal term", [1, 0.5], 1, 0, 1, 1e-3, None, [-0.06, 0, 1e-3, 30]
    yield "ratio", 1 / k, 1, 0, 1, 0, 11, [1e-4, 3, 40, 1e9, 1e150]
    yield "ratio, few", [1, 0.3], [0.7, 2.2], 0, 1, 0, 0.5, [1e-9, 1, 1e30]
    yield "ratio, many", [1e-30, 4e-31], [0.7, 22.2], 0, 1, 0, 1e7, [3e-30, 2e-29, 2e-25]
    yield "ratio, general", [2, -1], [3, 2], [5, 1], 1, 2, 9.5, [-400, -1, 12, 1e4]
    yield "100,000", spread, 1, 0, 10_000, 0, None, [6000, 10_400, 10_700, 18_800]
    yield "100,000, mixed", spread * signs, 1, 0, 10_000, 0, None, [0, 9500, 9900, 18_000]


def main():
    cases = []
    for name, weights, df, noncentrality, copies, sigma, kappa, points in laws():
        terms = np.column_stack(np.broadcast_arrays(weights, df, noncentrality)).astype(float)
        merged = (terms * [1, copies, copies]).tolist()
        logs = [logarithms(x, merged, sigma, kappa, 0.4, 1 / 28) for x in points]
        again = [logarithms(x, merged, sigma, kappa, 0.3, 1 / 32) for x in points]
        np.testing.assert_allclose(logs, again, rtol=1e-14, atol=1e-15, err_msg=name)
        law = {"terms": terms.tolist(), "copies": copies, "sigma": sigma, "kappa": kappa}
        cases.append({"name": name, **law, "x": points, "logs": logs})
        print(name, [round(min(row[:2]) / math.log(10), 1) for row in logs], flush=True)
    text = ",\n".join(map(json.dumps, cases))
    Path(__file__).with_name("reference.json").write_text(f"[\n{text}\n]\n")


if __name__ == "__main__":
    main()
