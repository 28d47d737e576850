"""How often Wood's test rejects a true null at 5% and 1%, with each denominator.

python benches/size.py gaussian | generalised [REPLICATES]
"""

import sys
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from harness import print_table
from scipy.special import expit

import fastlmm_test as ft

TWO = "y ~ (1 | a) + (1 | b)"


@dataclass(frozen=True)
class Design:
    """The formula's last term is tested. It is absent from the data, and the others have `sds`."""

    name: str
    data: dict[str, np.ndarray]
    sds: dict[str, float] = field(default_factory=dict)
    formula: str = TWO
    family: str = "gaussian"
    intercept: float = 0.0
    covariance: dict | None = None

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        n = len(self.data["b"])
        eta = np.full(n, float(self.intercept))
        eta += sum(rng.normal(0, sd, n)[self.data[g]] for g, sd in self.sds.items())
        if self.family == "gaussian":
            return rng.normal(eta)
        return rng.poisson(np.exp(eta)) if self.family == "poisson" else rng.binomial(1, expit(eta))


def nested(outer: int, inner: int | np.ndarray, rows: int | np.ndarray) -> dict[str, np.ndarray]:
    """Levels of a within levels of b."""
    b = np.repeat(np.arange(outer), inner)
    a = np.repeat(np.arange(len(b)), rows)
    return {"a": a, "b": b[a]}


def crossed(rows: int, a: int, b: int) -> dict[str, np.ndarray]:
    rng = np.random.default_rng(0)
    return {"a": rng.integers(0, a, rows), "b": rng.integers(0, b, rows)}


def gaussian() -> Iterator[Design]:
    rng = np.random.default_rng(0)
    yield Design("50 groups of 2", nested(50, 1, 2), formula="y ~ (1 | b)")
    yield Design("outer term, 25 x 2 x 2, inner sd 1.5", nested(25, 2, 2), {"a": 1.5})
    inner = rng.integers(1, 6, 20)
    data = nested(20, inner, rng.integers(1, 6, inner.sum()))
    yield Design("outer term, 20 x (1 to 5) x (1 to 5), inner sd 1.5", data, {"a": 1.5})
    yield Design("outer term, 10 x 3 x 2, inner sd 0", nested(10, 3, 2))
    yield Design("150 rows crossed, 40 x 30, other sd 1", crossed(150, 30, 40), {"a": 1.0})
    for mean in (1, 3):
        name = f"slope on x ~ N({mean}, 1), 20 groups of 5, intercept sd 1"
        data = nested(20, 1, 5) | {"x": rng.normal(mean, 1, 100)}
        yield Design(name, data, {"b": 1.0}, "y ~ x + (x || b)")
    data = nested(15, 1, 20) | {"x": rng.uniform(size=300)}
    yield Design("s(x), 15 groups of 20, sd 1", data, {"b": 1.0}, "y ~ (1 | b) + s(x)")
    sibs = {"b": ft.Kinship(np.kron(np.eye(50), (np.eye(4) + 1) / 2), range(200))}
    name = "kinship, 50 sibships of 4, one row each"
    yield Design(name, nested(200, 1, 1), formula="y ~ (1 | b)", covariance=sibs)


def generalised() -> Iterator[Design]:
    for name, data, sd, family, intercept in [
        ("Poisson, mean 3, outer term, 20 x 3 x 4", nested(20, 3, 4), 0.7, "poisson", 1),
        ("Poisson, mean 3, 300 rows crossed, 30 x 20", crossed(300, 20, 30), 0.7, "poisson", 1),
        ("Poisson, mean 0.3, outer term, 25 x 2 x 2", nested(25, 2, 2), 0.7, "poisson", -1.5),
        ("binary, outer term, 20 x 3 x 10", nested(20, 3, 10), 1.0, "binomial", 0),
        ("binary, 600 rows crossed, 30 x 20", crossed(600, 20, 30), 1.0, "binomial", 0),
        ("binary, outer term, 30 x 2 x 2", nested(30, 2, 2), 1.0, "binomial", 0),
    ]:
        yield Design(f"{name}, other sd {sd:g}", data, {"a": sd}, TWO, family, intercept)


def sizes(design: Design, replicates: int) -> list[str]:
    rng = np.random.default_rng(list(design.name.encode()))
    options = {"family": design.family, "covariance": design.covariance}
    template = ft.fit(design.formula, design.data | {"y": design.draw(rng)}, **options)
    p_values, cautions = np.empty((replicates, 2)), 0
    for row in p_values:
        fit = template.refit(design.draw(rng))
        tests = [fit.test(fit.terms[-1], df=df) for df in ("residual", "satterthwaite")]
        row[:], cautions = [test.p_value for test in tests], cautions + bool(tests[0].note)
    cells = [f"{100 * np.mean(p < 0.05):.1f}, {100 * np.mean(p < 0.01):.1f}" for p in p_values.T]
    return [design.name, *cells, f"{100 * cautions / replicates:.0f}"]


if __name__ == "__main__":
    warnings.simplefilter("ignore", ft.FitWarning)  # those fits count too
    designs = {"gaussian": gaussian, "generalised": generalised}[sys.argv[1]]()
    replicates = int(sys.argv[2]) if len(sys.argv) > 2 else 3000
    rows = [sizes(design, replicates) for design in designs]
    print_table(["design", "residual", "satterthwaite", "% with a caution"], rows)
