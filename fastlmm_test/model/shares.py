"""Each term's share of the variance that the fixed effects leave, such as a heritability."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from fastlmm_test.design.lookup import find_terms
from fastlmm_test.errors import InputError
from fastlmm_test.fitting.estimate import Estimate
from fastlmm_test.fitting.hessian import scaled_inverse
from fastlmm_test.fitting.symmetric import directions_within
from fastlmm_test.model.prediction import predict
from fastlmm_test.model.state import Problem


def variance_shares(
    problem: Problem, estimate: Estimate, sums: Mapping[str, Sequence[str]]
) -> pd.DataFrame:
    """Standard errors are by the delta method, from the average information."""
    solution, terms = estimate.solution, estimate.structure.terms
    directions = list(map(directions_within, estimate.spans))
    owner = solution.owners(directions)

    # Each variance, with the residual's last, and its derivatives in the parameters.
    variances, slopes = np.zeros(len(terms) + 1), np.zeros((len(terms) + 1, len(owner)))
    for k, term in enumerate(terms):
        if not term.label.smooth:
            variances[k] = estimate.s2 * np.vdot(term.mean_squares, estimate.covariances[k])
            slopes[k, owner == k] = estimate.s2 * np.tensordot(directions[k], term.mean_squares)
    variances[-1] = estimate.s2
    if family := problem.family:
        mean = predict(problem, estimate, None, True, "response").mean()
        variances[-1] = family.latent_variance(mean, estimate.dispersion)
    slopes[:, 0] = variances
    slopes[-1, 0] *= not family or family.has_scale

    members = {term.label.name: [k] for k, term in enumerate(terms) if not term.label.smooth}
    members["Residual"] = [len(terms)]
    for name, parts in sums.items():
        if name in members or isinstance(parts, str):
            raise InputError(f"Give {name!r} a name of its own, and a list of terms.")
        members[name] = [k for part in parts for k in find_terms(problem.labels, part)]
    chosen = np.array([np.isin(np.arange(len(variances)), own) for own in members.values()])
    total = variances.sum()
    shares = chosen @ variances / total
    gradients = chosen @ slopes, (chosen - shares[:, None]) @ slopes / total

    free = slice(int(estimate.scale_known), None)
    inverse = scaled_inverse(solution.information(directions, estimate.s2)[free, free])
    errors = [np.sqrt(np.abs(np.sum(g[:, free] @ inverse * g[:, free], axis=1))) for g in gradients]
    unknown = chosen[:, list(estimate.entangled)].any(axis=1)
    columns = {
        "variance": chosen @ variances,
        "variance_std_error": np.where(unknown, np.nan, errors[0]),
        "share": shares,
        "std_error": np.where(unknown, np.nan, errors[1]),
    }
    return pd.DataFrame(columns, pd.Index(list(members), name="term"))
