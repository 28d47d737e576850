"""`fit` and `fit_matrices`."""

from collections.abc import Mapping, Sequence
from typing import Any

from fastlmm_test.design.build import build
from fastlmm_test.design.correlation import Correlation
from fastlmm_test.design.formula import parse
from fastlmm_test.design.known import Known
from fastlmm_test.design.matrices import from_matrices, held_covariances
from fastlmm_test.errors import InputError
from fastlmm_test.linalg import threads
from fastlmm_test.model.options import Options, positive
from fastlmm_test.model.result import Fit
from fastlmm_test.model.state import Problem, warn


def fit(
    formula: str,
    data: Any,
    *,
    family: str = "gaussian",
    link: str | None = None,
    method: str | None = None,
    weights: Any = None,
    covariance: Mapping[str, Known] | None = None,
    correlation: Correlation | None = None,
    dispersion: float | None = None,
    max_iterations: int = 200,
) -> Fit:
    """Fit a linear or generalised linear mixed model.

    Parameters
    ----------
    formula
        In lme4's syntax, such as ``"y ~ x + (x | subject) + (1 | item)"``, with ``s(x)`` for a
        smooth. It is evaluated as Python, so it must not come from a stranger.
    data
        A pandas or Polars data frame, or a dict of arrays. A row is dropped if it lacks a value
        that the model uses.
    family
        ``"gaussian"``, ``"binomial"``, ``"poisson"``, ``"negative_binomial"`` or ``"gamma"``.
        A binomial response is 0 and 1, booleans, a factor whose second level is the success,
        ``cbind(successes, failures)``, or a proportion with the trials as `weights`.
    link
        For the binomial family ``"logit"``, the default, ``"probit"`` or ``"cloglog"``. The
        Gaussian family has the identity, and the others the logarithm.
    method
        ``"REML"``, the default for a Gaussian model, or ``"ML"``, the default for the others,
        where both use Laplace's approximation. These also take ``"PQL"`` and ``"PQL-REML"``:
        penalised quasi-likelihood, with the working model fitted by ML or by REML.
    weights
        A column's name, or a value for each row. A weight divides the variance of a Gaussian or
        gamma row, and multiplies the log-likelihood of a count. A weight of zero drops the row.
    covariance
        For a grouping factor whose levels are related: ``{"animal": Pedigree(table)}``, or a
        `Kinship` or `Precision`. It applies to each of that factor's terms.
    correlation
        Of the residuals of a Gaussian model: `AR1`, `Exponential`, `CompoundSymmetry` or
        `Unstructured`.
    dispersion
        Hold `Fit.dispersion` at this value instead of estimating it.
    max_iterations
        After so many steps the fit is returned as not converged.
    """
    options = Options.checked(family, link, method, dispersion, max_iterations)
    if correlation is not None and not isinstance(correlation, Correlation):
        raise InputError(f"correlation must be such as AR1('time', 'group'), not {correlation!r}.")
    if correlation and options.family != "gaussian":
        raise InputError("Only a Gaussian model takes a correlation. Use a random term instead.")
    with threads.serial():
        arrays, recipe = build(
            parse(formula), data, weights, options.family, correlation, covariance
        )
        problem = Problem.of(arrays, recipe, options)
        estimate = problem.estimate()
    warn(problem, estimate)
    return Fit(problem, estimate)


def fit_matrices(
    y: Any,
    X: Any,
    Z: Any,
    *,
    effects: Mapping[str, Sequence[str]] | None = None,
    family: str = "gaussian",
    link: str | None = None,
    method: str | None = None,
    weights: Any = None,
    dispersion: float | None = None,
    offset: Any = None,
    variances: Any = None,
    sigma: float | None = None,
    max_iterations: int = 200,
) -> Fit:
    """Fit y = X beta + sum Z_k b_k + e, or take its variances from another tool.

    Parameters
    ----------
    y, X
        The response and the fixed columns, intercept included. X may be None.
    Z
        The random terms: a dict of named blocks, a list of blocks (named Z0, Z1, ...), or one
        block. A block is any sparse or dense matrix, and its columns share one variance.
    effects
        For a block of correlated effects, their names: ``{"subject": ["Intercept", "x"]}``. Its
        columns run level by level, with a level's effects adjacent, as in lme4.
    family, link, method, weights, dispersion, max_iterations
        As for `fit`.
    offset
        A known part of the linear predictor.
    variances, sigma
        Hold each block's variance, or covariance matrix, and the residual standard deviation at
        these estimates, in the units of y. `variances` is a dict or a list, like Z. For Gaussian
        models only.
    """
    options = Options.checked(family, link, method, dispersion, max_iterations)
    if (variances is None) != (sigma is None):
        raise InputError("To hold the estimates, give both variances and sigma.")
    if sigma is not None and (options.family != "gaussian" or dispersion is not None):
        raise InputError(
            "variances and sigma hold a Gaussian model, without dispersion. For another family, "
            "pass the working response and weights of its fit, and test with df=inf."
        )
    with threads.serial():
        arrays = from_matrices(y, X, Z, weights, offset, effects)
        problem = Problem.of(arrays, None, options)
        if sigma is None:
            estimate = problem.estimate()
        else:
            covariances = held_covariances(variances, arrays.labels)
            estimate = problem.hold(covariances, positive("sigma", sigma))
    warn(problem, estimate)
    return Fit(problem, estimate)
