"""When not to rely on Wood's test. The doubts are those of his section 3."""

import numpy as np

from fastlmm_test._types import Floats, Ints
from fastlmm_test.fitting.estimate import Estimate
from fastlmm_test.fitting.families import Binomial, Family, NegativeBinomial
from fastlmm_test.fitting.solution import SCALE
from fastlmm_test.fitting.symmetric import directions_within

LITTLE_INFORMATION = 1.5  # what six binary rows give at best, or an expected count of 1.5
STRONG_CORRELATION = 0.85
FEW_DF = 50  # for the residual variance, where its rows could have given four times as many


def caution(estimate: Estimate, k: int, family: Family | None, *, quasi: bool) -> str:
    """A few sentences for the test of term k, or none."""
    notes = []
    if estimate.failure:
        notes.append("The fit did not converge, so the p-value may be wrong.")
    if estimate.separating:
        notes.append("The fixed effects separate some rows, which tell the test nothing.")
    if k in estimate.entangled:
        notes.append("The data do not determine this term's covariance, so the p-value is suspect.")

    doubts, term = [], estimate.structure.terms[k]
    n, p = estimate.structure.n, estimate.structure.p
    if quasi and isinstance(family, Binomial) and not np.any(family.y % 1):
        doubts.append("PQL underestimates variances from binary data.")
    if quasi and isinstance(family, NegativeBinomial):
        doubts.append("PQL estimates the negative binomial's dispersion poorly.")
    separate = not (term.known or term.label.smooth)  # otherwise the levels share what they hold
    if family and separate and (typical := information_per_level(estimate, k)) < LITTLE_INFORMATION:
        doubts.append(
            f"A typical level holds little information ({typical:.2g}), so its estimated effect "
            "is far from normal. The test can then miss even a strong term, less so under REML."
        )
    covariance, owner = _covariance(estimate)
    if not estimate.scale_known and (df := 2 / covariance[0, 0]) < min(FEW_DF, (n - p) / 4):
        doubts.append(
            f"The data hardly tell the residual variance from the others ({df:.2g} degrees of "
            "freedom), so this p-value can be far off either way."
        )
    correlations = {} if k in estimate.entangled else _correlations(covariance, owner, k)
    for j, correlation in correlations.items():
        if correlation > STRONG_CORRELATION:
            other = (
                estimate.structure.terms[j].label.name if j >= 0 else "the residuals' correlation"
            )
            doubts.append(
                f"The estimate of its variance is strongly correlated ({correlation:.2f}) with "
                f"that of {other}."
            )
    exact = not (family or estimate.solution.design.correlation or estimate.scale_known)
    remedy = f"Confirm with {'exact_test or ' * (exact and term.width == 1)}bootstrap_test."
    return " ".join(notes + doubts + [remedy] * bool(doubts))


def information_per_level(estimate: Estimate, k: int) -> float:
    """The median over the levels of the Fisher information for an effect of unit mean square."""
    structure, term = estimate.structure, estimate.structure.terms[k]
    sums = term.by_level(estimate.solution.design.zz[structure.system.diagonal]).mean(axis=1)
    return float(np.median(sums[sums > 0]) * structure.mean_weight / estimate.null_scale)


def _covariance(estimate: Estimate) -> tuple[Floats, Ints]:
    """Of the variance parameters' estimates, and whose each is. Any log s2 comes first."""
    directions = list(map(directions_within, estimate.spans))
    free = slice(int(estimate.scale_known), None)
    information = estimate.solution.information(directions, estimate.null_scale)[free, free]
    scales = np.maximum(information.diagonal(), 1e-150) ** -0.5
    scales = np.outer(scales, scales)
    covariance = scales * np.linalg.inv(scales * information + 1e-9 * np.eye(len(scales)))
    return covariance, estimate.solution.owners(directions)[free]


def _correlations(covariance: Floats, owner: Ints, k: int) -> dict[int, float]:
    """For each other owner, the largest correlation of its parameters with term k's."""

    def whitened(j: int) -> Floats:
        rows = np.eye(len(owner))[owner == j]
        rows /= np.sqrt(np.abs(rows @ covariance.diagonal()))[:, None]
        values, vectors = np.linalg.eigh(rows @ covariance @ rows.T)
        kept = values > 1e-13
        return (vectors[:, kept] / np.sqrt(values[kept])).T @ rows

    others = sorted(set(owner.tolist()) - {k, SCALE})
    return {j: float(np.linalg.norm(whitened(k) @ covariance @ whitened(j).T, 2)) for j in others}
