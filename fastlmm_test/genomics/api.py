"""`scan`."""

import hashlib
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import nullcontext
from dataclasses import astuple, dataclass
from numbers import Real
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from fastlmm_test import workers as pools
from fastlmm_test._types import Bools, Floats, Ints
from fastlmm_test.design.ids import unique_ids
from fastlmm_test.errors import ConvergenceWarning, InputError, check_choice, listing
from fastlmm_test.genomics.genotypes import Genotypes, Plink
from fastlmm_test.genomics.null import Null
from fastlmm_test.genomics.output import opened
from fastlmm_test.genomics.samples import match_samples
from fastlmm_test.genomics.set_files import read_weights
from fastlmm_test.genomics.sets import VariantSet, resolve
from fastlmm_test.genomics.tester import Options, Row, Tester
from fastlmm_test.linalg import threads
from fastlmm_test.model.options import positive
from fastlmm_test.model.result import Fit

PIECE = 5e7  # dosages in one piece of work, which is also the most that a kill can lose
MOST_SETS = 64  # in one piece


def scan(
    fit: Fit,
    genotypes: Any,
    *,
    sets: Any,
    sample_id: Any,
    weights: Any = "beta",
    min_maf: float = 0.0,
    max_maf: float = 0.5,
    max_missing: float = 1.0,
    df: str | float = "exact",
    spectrum: str = "auto",
    output: str | PathLike[str] | None = None,
    workers: int | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Test each set of variants as a random term that is added to the null model `fit`.

    Parameters
    ----------
    genotypes
        The path of a PLINK .bed file, `Genotypes`, or a data frame of samples by variants.
    sets
        A SetID file or a data frame, with a set and a variant in each row; a dict of lists of
        variants; `Regions`; or `Windows`.
    sample_id
        The column of the fit's data that holds the individual ids, or the ids themselves, or a
        pair of those for the family and the individual. A sample may have several rows.
    weights
        They multiply the dosages. ``"beta"`` is the Beta(1, 25) density at the minor allele
        frequency, and a pair gives other shapes. Or ``"flat"``, a dict or series by variant, or a
        file with a variant and its weight in each row.
    min_maf, max_maf, max_missing
        Test a variant if min_maf < its frequency <= max_maf, and if no greater share of its calls
        is missing. A missing call gets the mean dosage.
    df
        ``"exact"`` allows exactly for an estimated scale. ``"residual"`` and a number are as in
        `Fit.test`, so infinity takes the scale as known, as SKAT and GMMAT do.
    spectrum
        As in `Fit.test`.
    output
        A file that gets the results as they come. The same call resumes from it.
    workers, client, progress
        The number of threads, by default one for each core; or a Dask client, whose workers must
        see a .bed file at the same path. `progress` is as in `Fit.bootstrap_test`.

    Returns
    -------
    A row for each set, in their order: set, n_variants, n_tested, n_carriers, n_case_carriers;
    the score test's statistic, p_value and log_p; the set's own variance, and at that estimate
    wood_statistic, wood_edf, wood_p_value and wood_log_p; and a note.
    """
    if not isinstance(fit, Fit):
        raise InputError(f"scan takes the result of fit() first, not a {type(fit).__name__}.")
    pools.check_workers(workers, client)
    plan = Plan.of(genotypes, sets, weights, min_maf, max_maf, max_missing, df, spectrum)
    return plan.run(fit, sample_id, output, workers, client, progress)


@dataclass(frozen=True)
class Plan:
    """All that needs no null model, so that a command finds a fault in its files before it fits."""

    genotypes: Genotypes
    sets: list[VariantSet]
    options: Options

    @classmethod
    def of(
        cls,
        genotypes: Any,
        sets: Any,
        weights: Any,
        min_maf: Any,
        max_maf: Any,
        max_missing: Any,
        df: Any,
        spectrum: Any,
    ) -> "Plan":
        _check_options(min_maf, max_maf, max_missing, df, spectrum)
        if not isinstance(genotypes, Genotypes):
            genotypes = (Plink if isinstance(genotypes, str | PathLike) else Genotypes)(genotypes)
        listed = resolve(sets, genotypes)
        limits = float(min_maf), float(max_maf), float(max_missing)
        df = df if isinstance(df, str) else float(df)
        options = Options(_weights(weights, genotypes, listed), *limits, df, spectrum)
        return cls(genotypes, listed, options)

    def run(
        self,
        fit: Fit,
        sample_id: Any,
        output: Any,
        workers: int | None,
        client: Any,
        progress: bool | None,
    ) -> pd.DataFrame:
        genotypes, listed, options = self.genotypes, self.sets, self.options
        samples, sample_of = match_samples(fit._problem, genotypes, sample_id)
        if not fit.converged:
            warnings.warn(ConvergenceWarning("The null model did not converge."), stacklevel=3)
        with threads.serial():
            null = Null(fit._estimate, samples)
        readers = workers if client is None else 1
        tester = Tester(
            null, genotypes._reader, sample_of, *_events(fit, samples), options, readers
        )

        file = None
        if output:
            inputs = _digest(fit, tester, samples, listed)
            file = opened(output, inputs, null.summary, [one.name for one in listed])
        with file or nullcontext() as saved:
            rows = {row.position: row for row in saved.rows} if saved else {}
            pieces = _pieces([p for p in enumerate(listed) if p[0] not in rows], len(sample_of))
            with pools.progress_bar(len(listed), progress, len(rows)) as bar:
                if client is None:
                    results = pools.in_threads(tester, pieces, workers)
                else:
                    results = pools.on_cluster(tester, pieces, client)
                for new in results:
                    if saved:
                        saved.add(new)
                    rows.update((row.position, row) for row in new)
                    bar.update(len(new))
        return pd.DataFrame([rows[i] for i in range(len(listed))], columns=Row._fields).iloc[:, 1:]


def _check_options(min_maf: Any, max_maf: Any, max_missing: Any, df: Any, spectrum: Any) -> None:
    for name, value in {"min_maf": min_maf, "max_maf": max_maf, "max_missing": max_missing}.items():
        if not isinstance(value, Real) or not 0 <= float(value) <= 1:
            raise InputError(f"{name} must be a share from 0 to 1, not {value!r}.")
    if min_maf >= max_maf:
        raise InputError(f"min_maf must be below max_maf, but they are {min_maf} and {max_maf}.")
    if not (df in ("exact", "residual") or (isinstance(df, Real) and float(df) > 0)):
        raise InputError(f"df must be 'exact', 'residual' or a positive number, not {df!r}.")
    check_choice("spectrum", spectrum, ("auto", "dense", "lanczos"))


def _weights(weights: Any, genotypes: Genotypes, sets: list[VariantSet]) -> Any:
    if isinstance(weights, tuple) and len(weights) == 2:
        return tuple(positive("A shape of the beta weights", shape) for shape in weights)
    if isinstance(weights, PathLike) or (isinstance(weights, str) and re.search("[./]", weights)):
        weights = read_weights(weights)
    if not isinstance(weights, Mapping | pd.Series):
        if not isinstance(weights, str) or weights not in ("beta", "flat"):
            raise InputError(
                "weights must be 'beta', 'flat', a pair of shapes, a dict by variant, or a file."
            )
        return 1.0, 25.0 if weights == "beta" else 1.0
    given = pd.to_numeric(pd.Series(weights), errors="coerce").astype(float)
    given.index = unique_ids(given.index, "weights' variants")
    values = given.reindex(genotypes._variants).to_numpy()
    needed = np.unique(np.concatenate([one.variants for one in sets]))
    if len(bad := needed[~np.isfinite(values[needed])]):
        raise InputError(f"There is no finite weight for {listing(genotypes._variants[bad])}.")
    return np.nan_to_num(values)


def _events(fit: Fit, samples: Ints) -> tuple[Bools | None, Floats | None]:
    """For counts, the samples with an event, and the fourth cumulants of their scores."""
    family, estimate = fit._problem.family, fit._estimate
    if family is None:
        return None, None
    weights = estimate.solution.design.weights
    kurtosis = family.kurtosis(fit.predict(), estimate.dispersion) * weights**2
    cases = None if family.has_scale else np.bincount(samples, family.y) > 0
    return cases, np.bincount(samples, kurtosis)


def _pieces(sets: list[tuple[int, VariantSet]], n: int) -> Iterator[list[tuple[int, VariantSet]]]:
    piece, size = [], 0
    for position, one in sets:
        piece.append((position, one))
        size += n * len(one.variants)
        if size >= PIECE or len(piece) == MOST_SETS or position == sets[-1][0]:
            yield piece
            piece, size = [], 0


def _digest(fit: Fit, tester: Tester, samples: Ints, sets: list[VariantSet]) -> str:
    """Of the inputs alone, so that it does not depend on rounding."""
    problem, digest = fit._problem, hashlib.sha256(tester.read.fingerprint())
    weights, *options = astuple(tester.options)
    words = fit.family, fit.link, fit.method, fit.terms, problem.fixed_names, options
    digest.update(repr((words, [(one.name, one.n_absent) for one in sets])).encode())
    sizes = [len(one.variants) for one in sets]
    for numbers in (weights, samples, tester.sample_of, sizes, *(one.variants for one in sets)):
        digest.update(np.asarray(numbers, "<f8").tobytes())
    for numbers in (problem.response, problem.offset, problem.design.weights):
        digest.update(numbers.astype("<f4").tobytes())  # a transform may differ in its last bit
    return digest.hexdigest()
