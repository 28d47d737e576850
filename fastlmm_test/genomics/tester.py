"""Test one set after another. This is all that a worker gets."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fastlmm_test import quadform
from fastlmm_test._types import Bools, Floats, Ints
from fastlmm_test.genomics import variants
from fastlmm_test.genomics.genotypes import Reader
from fastlmm_test.genomics.null import Null
from fastlmm_test.genomics.sets import VariantSet
from fastlmm_test.inference.added import Added

MOST_VARIANTS = 10_000  # in one set, whose G'PG is dense
FEW_CARRIERS = 5
EXCESS = 0.02  # the share that non-normality may add to the statistic's variance without a note


class Row(NamedTuple):
    """One set's result. The saved file has these columns."""

    position: int
    set: str
    n_variants: int
    n_tested: int = 0
    n_carriers: int = 0
    n_case_carriers: float = math.nan
    statistic: float = math.nan
    p_value: float = math.nan
    log_p: float = math.nan
    variance: float = math.nan
    wood_statistic: float = math.nan
    wood_edf: float = math.nan
    wood_p_value: float = math.nan
    wood_log_p: float = math.nan
    note: str = ""


@dataclass(frozen=True)
class Options:
    weights: tuple[float, float] | Floats  # the shapes of a beta density, or one for each variant
    min_maf: float
    max_maf: float
    max_missing: float
    df: str | float
    spectrum: str


@dataclass(frozen=True)
class Tester:
    null: Null
    read: Reader
    sample_of: Ints  # for each row of the genotypes, its sample, or -1
    cases: Bools | None  # for a response of counts, the samples with an event
    kurtosis: Floats | None  # and the fourth cumulant of each sample's score
    options: Options
    threads: int | None  # for reading, which holds the GIL and so has to bring its own

    def __call__(self, piece: list[tuple[int, VariantSet]]) -> list[Row]:
        readable = {
            position: one.variants
            for position, one in piece
            if 0 < len(one.variants) <= MOST_VARIANTS
        }
        dosages = self.read(list(readable.values()), self.threads) if readable else iter(())
        return [self._row(at, one, next(dosages) if at in readable else None) for at, one in piece]

    def _row(self, position: int, one: VariantSet, raw: variants.Columns | None) -> Row:
        notes = [f"{one.n_absent} of its variants are not in the genotypes."] * bool(one.n_absent)
        values: dict[str, Any] = {}
        if not len(one.variants):
            notes.append("Not tested: it is empty.")
        elif raw is None:
            notes.append(f"Not tested: it has over {MOST_VARIANTS} variants.")
        else:
            values = self._test(raw, one.variants, notes.append)
        return Row(position, one.name, len(one.variants), **values, note=" ".join(notes))

    def _test(
        self, raw: variants.Columns, columns: Ints, note: Callable[[str], None]
    ) -> dict[str, Any]:
        null, options = self.null, self.options
        missing, sums, squares = variants.tally(*raw, self.sample_of)
        n = null.n_samples
        called = np.maximum(n - missing, 1)
        means, maf = sums / called, np.minimum(sums, 2 * called - sums) / (2 * called)
        weights = self._weights(columns, maf)
        failures = {
            "all missing": missing == n,
            "monomorphic": squares - sums * means <= 1e-12 * squares,
            "too often missing": missing / n > options.max_missing,
            "outside the frequency limits": (maf <= options.min_maf) | (maf > options.max_maf),
            "of zero weight": weights == 0,
        }
        failed = np.array(list(failures.values()))
        kept = np.flatnonzero(~failed.any(axis=0))
        if not len(kept):
            reasons = np.array(list(failures))[np.unique(failed.argmax(axis=0))]
            note(f"Not tested: its variants are {' or '.join(reasons)}.")
            return {}

        carriers = np.zeros(n, bool)
        g = variants.Columns(
            *variants.minor_dosages(
                *raw, self.sample_of, kept, means[kept], weights[kept], carriers
            )
        )
        values: dict[str, Any] = {"n_tested": len(kept), "n_carriers": np.count_nonzero(carriers)}
        if self.cases is not None:
            values["n_case_carriers"] = float(np.count_nonzero(carriers & self.cases))
        noise = 1e-11 * null.mean_weight * (g.values @ g.values)
        added = Added.of(*null.project(g), noise, options.spectrum)
        if not len(added.mu):
            note("Not tested: the null model's covariates already explain its variants.")
            return values
        if values["n_carriers"] < FEW_CARRIERS or self._excess(g, added) > EXCESS:
            note(f"Unreliable: too few {'cases or ' * (self.cases is not None)}carriers.")
        return values | self._p_values(added)

    def _weights(self, columns: Ints, maf: Floats) -> Floats:
        if not isinstance(self.options.weights, tuple):
            return self.options.weights[columns]
        (a, b), maf = self.options.weights, np.maximum(maf, 1e-100)
        scale = math.lgamma(a + b) - math.lgamma(a) - math.lgamma(b)
        return np.exp(scale + (a - 1) * np.log(maf) + (b - 1) * np.log1p(-maf))

    def _excess(self, g: variants.Columns, added: Added) -> float:
        """Var(s's) is 2 sum mu^2, plus each sample's fourth cumulant times its (g'g)^2."""
        if self.kurtosis is None:
            return 0.0
        loads = np.bincount(g.rows, g.values**2, len(self.kurtosis))
        return float(self.kurtosis @ loads**2 / (2 * added.counts @ added.mu**2))

    def _p_values(self, added: Added) -> dict[str, float]:
        null, df = self.null, self.options.df
        own = math.inf if null.scale_known else null.df
        if isinstance(df, str):
            kappa = math.inf if null.scale_known else null.residual_df
        else:
            kappa = float(df)
        exact = df == "exact" and not null.scale_known
        wood_log_p = log_p = added.score_log_p(null.s2, own if exact else kappa, exact)

        tau, s2 = added.estimate(null.s2, own)
        weights = tau * added.mu / (1 + tau * added.mu)
        edf, statistic = float(weights @ added.counts), added.fall(tau) / max(s2, 1e-12 * null.s2)
        if tau:
            kappa = max(kappa - edf, 1.0) if isinstance(df, str) else kappa
            wood_log_p = float(
                quadform.logsf(statistic, weights, added.counts, denominator_df=kappa)
            )
        return {
            "statistic": float(added.squares.sum() / null.s2),
            "p_value": math.exp(log_p),
            "log_p": log_p,
            "variance": tau * s2,
            "wood_statistic": statistic,
            "wood_edf": edf,
            "wood_p_value": math.exp(wood_log_p),
            "wood_log_p": wood_log_p,
        }
