"""How often Wood's test rejects a true null at 5% and 1%, with each denominator.

Usage: python benches/size.py [REPLICATES]
"""

import sys
from collections.abc import Iterator

import numpy as np
from harness import print_table

import fastlmm_test as ft

NESTED = "y ~ (1 | outer) + (1 | inner)"
Design = tuple[str, str, str, dict[str, np.ndarray], dict[str, float]]


def nested(inner_per_outer: np.ndarray, rows_per_inner: np.ndarray) -> dict[str, np.ndarray]:
    inner = np.repeat(np.arange(len(rows_per_inner)), rows_per_inner)
    outer = np.repeat(np.arange(len(inner_per_outer)), inner_per_outer)[inner]
    return {"outer": outer, "inner": inner}


def designs() -> Iterator[Design]:
    """A name, a formula, the tested term, the columns, and the other terms' true sd."""
    rng = np.random.default_rng(0)
    yield "50 groups of 2", "y ~ (1 | g)", "g", {"g": np.repeat(np.arange(50), 2)}, {}
    data = nested(np.full(25, 2), np.full(50, 2))
    yield "outer term, 25 x 2 x 2, inner sd 1.5", NESTED, "outer", data, {"inner": 1.5}
    counts = rng.integers(1, 6, 20)
    data = nested(counts, rng.integers(1, 6, counts.sum()))
    yield (
        "outer term, 20 x (1 to 5) x (1 to 5), inner sd 1.5",
        NESTED,
        "outer",
        data,
        {"inner": 1.5},
    )
    data = nested(np.full(10, 3), np.full(30, 2))
    yield "outer term, 10 x 3 x 2, inner sd 0", NESTED, "outer", data, {}
    data = {"a": rng.integers(0, 40, 150), "b": rng.integers(0, 30, 150)}
    yield "150 rows crossed, 40 x 30, other sd 1", "y ~ (1 | a) + (1 | b)", "a", data, {"b": 1.0}
    data = {"g": np.repeat(np.arange(20), 5), "x": rng.normal(3, 1, 100)}
    name = "slope on x ~ N(3, 1), 20 groups of 5, intercept sd 1"
    yield name, "y ~ x + (x || g)", "(0 + x | g)", data, {"g": 1.0}


def sizes(design: Design, replicates: int) -> list[str]:
    name, formula, term, data, sds = design
    rng, n = np.random.default_rng(1), len(next(iter(data.values())))
    template = ft.fit(formula, {**data, "y": rng.normal(size=n)})
    p_values = np.empty((replicates, 2))
    for row in p_values:
        y = rng.normal(size=n) + sum(rng.normal(0, sd, n)[data[g]] for g, sd in sds.items())
        fit = template.refit(y)
        row[:] = [fit.test(term, df=df).p_value for df in ("residual", "satterthwaite")]
    return [
        name,
        *(f"{100 * np.mean(p < 0.05):.1f}, {100 * np.mean(p < 0.01):.1f}" for p in p_values.T),
    ]


if __name__ == "__main__":
    replicates = int(sys.argv[1]) if len(sys.argv) > 1 else 3000
    print_table(["design", "residual", "satterthwaite"], [sizes(d, replicates) for d in designs()])
