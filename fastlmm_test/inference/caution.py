"""When not to rely on Wood's test. The last three cases are those of his section 3."""

import numpy as np

from fastlmm_test.fitting.estimate import Estimate
from fastlmm_test.fitting.families import Binomial, Family, NegativeBinomial
from fastlmm_test.fitting.solution import CORRELATION
from fastlmm_test.fitting.symmetric import unit_matrices

LITTLE_INFORMATION = 1.5  # what six binary rows give at best, or an expected count of 1.5
STRONG_CORRELATION = 0.85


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
    correlations = {} if k in estimate.entangled else variance_correlations(estimate, k)
    for j, correlation in correlations.items():
        if correlation > STRONG_CORRELATION:
            other = (
                estimate.structure.terms[j].label.name if j >= 0 else "the residuals' correlation"
            )
            doubts.append(
                f"The estimate of its variance is strongly correlated ({correlation:.2f}) with "
                f"that of {other}."
            )
    return " ".join(notes + doubts + ["Confirm with bootstrap_test."] * bool(doubts))


def information_per_level(estimate: Estimate, k: int) -> float:
    """The median over the levels of the Fisher information for an effect of unit mean square."""
    structure, term = estimate.structure, estimate.structure.terms[k]
    sums = term.by_level(estimate.solution.design.zz[structure.system.diagonal]).mean(axis=1)
    return float(np.median(sums[sums > 0]) * structure.mean_weight / estimate.null_scale)


def variance_correlations(estimate: Estimate, k: int) -> dict[int, float]:
    """For each other term, the largest correlation of its covariance's estimate with term k's."""
    others = [j for j, span in enumerate(estimate.spans) if j != k and span.size]
    others += [CORRELATION] * bool(estimate.solution.design.correlation)
    if not others:
        return {}
    directions = [span @ unit_matrices(span.shape[1]) @ span.T for span in estimate.spans]
    owner = estimate.solution.owners(directions)
    free = slice(int(estimate.scale_known), None)
    information, owner = estimate.solution.information(directions, 1.0)[free, free], owner[free]
    scales = np.sqrt(np.maximum(information.diagonal(), 1e-300))
    covariance = np.linalg.inv(information / np.outer(scales, scales) + 1e-9 * np.eye(len(owner)))

    def whitened(j: int) -> np.ndarray:
        rows = np.eye(len(owner))[owner == j]
        return np.linalg.solve(np.linalg.cholesky(rows @ covariance @ rows.T), rows)

    return {j: float(np.linalg.norm(whitened(k) @ covariance @ whitened(j).T, 2)) for j in others}
