"""Wood's (2013) test that a random term is zero.

In the notation of `spectrum`, with the score s = A'P0 y and the other terms held at their
estimates, the statistic is the fall in the penalised sum of squares,

    W = s'(I + M)^-1 s / s2 = s'u_k / s2,    s2 = y'Py / (n - p),

and its p-value is Pr(sum lambda_i chisq_1 > W chisq_kappa / kappa), by equation 1 and the
paragraph after it. At a zero estimate W and every lambda vanish together, and the p-value is
their limit: the score test. A generalised model is tested through its working linear model, with
s2 = 1 where the family fixes it.
"""

import math
from dataclasses import InitVar, dataclass
from numbers import Real
from typing import NamedTuple

from fastlmm_test import quadform
from fastlmm_test.display import Displayed, Note, Section
from fastlmm_test.errors import InputError, check_choice
from fastlmm_test.fitting.estimate import Estimate
from fastlmm_test.inference import denominator
from fastlmm_test.inference.spectrum import ROUTES, Spectrum, TestedBlock, cheaper_route
from fastlmm_test.text import format_p


class NullLaw(NamedTuple):
    """What the p-value came from. On the boundary both are tiny, but their ratio is the limit."""

    observed: float
    spectrum: Spectrum


@dataclass(frozen=True, repr=False)
class WoodTest(Displayed):
    """The test that one random term is zero."""

    term: str
    group: str
    statistic: float
    """W, which is 0 on the boundary."""
    edf: float
    """The term's effective degrees of freedom, and the mean of W under the null."""
    denominator_df: float
    p_value: float
    log_p: float
    """The natural logarithm, which stays accurate where `p_value` underflows."""
    at_boundary: bool
    """Whether the term's variance was estimated as zero, so that this is the score test."""
    spectrum: str
    """The route that ran: "dense" or "lanczos"."""
    converged: bool
    """Whether the fit converged."""
    note: str
    """What to know before relying on the p-value, if anything."""
    _law: InitVar[NullLaw | None] = None  # for a plot; as a field it would become a column

    def __post_init__(self, _law: NullLaw | None) -> None:
        object.__setattr__(self, "_law", _law)

    def _section(self) -> Section:
        boundary = "The variance is estimated as zero, so this is the score test."
        return [
            f"Wood's test of {self.term}",
            f"W = {self.statistic:.6g}, edf = {self.edf:.4g}, "
            f"denominator df = {self.denominator_df:.6g}, p = {format_p(self.log_p)}",
            Note(boundary * self.at_boundary),
            Note(self.note),
        ]


def check_options(df: str | float, spectrum: str) -> None:
    check_choice("spectrum", spectrum, ("auto", *ROUTES))
    number = isinstance(df, Real) and not isinstance(df, bool) and float(df) > 0
    if not number and not (isinstance(df, str) and df in ("satterthwaite", "residual")):
        raise InputError(
            f"df must be 'satterthwaite', 'residual' or a positive number, not {df!r}."
        )


def obstacle(estimate: Estimate, k: int) -> str | None:
    """Why term k has no test, if it has none."""
    if estimate.spans[k].size:
        return None
    return (
        f"{estimate.structure.terms[k].label.name} is confounded with the fixed effects, which "
        "already fit each of its levels, so it can be neither estimated nor tested. "
        "Remove it from the fixed or from the random part."
    )


def check_testable(estimate: Estimate, k: int) -> None:
    if reason := obstacle(estimate, k):
        raise InputError(reason)


def wood_statistic(estimate: Estimate, block: TestedBlock) -> float:
    score = block.null.weighed_u[block.term.span] / block.shrinkage
    return max(float(score @ block.fit.u[block.term.span]), 0.0) / estimate.null_scale


def wood_test(estimate: Estimate, k: int, df: str | float, spectrum: str, note: str) -> WoodTest:
    """For a term that is testable, and options that are checked."""
    fit = estimate.solution
    block = TestedBlock(fit, k)
    label, statistic = block.term.label, wood_statistic(estimate, block)
    if df == "satterthwaite":
        kappa = denominator.satterthwaite_df(estimate, block)
    else:
        kappa = denominator.residual_df(estimate) if df == "residual" else float(df)
    route = cheaper_route(block) if spectrum == "auto" else spectrum
    law = NullLaw(statistic, ROUTES[route](block))
    log_p = log_tail(*law, kappa)

    at_boundary = not estimate.covariances[k].any()
    return WoodTest(
        term=label.name,
        group=label.group,
        statistic=0.0 if at_boundary else statistic,
        edf=0.0 if at_boundary else fit.edf[k],
        denominator_df=kappa,
        p_value=math.exp(log_p),
        log_p=log_p,
        at_boundary=at_boundary,
        spectrum=route,
        converged=estimate.failure is None,
        note=note,
        _law=law,
    )


def log_tail(statistic: float, spectrum: Spectrum, kappa: float) -> float:
    """log Pr(sum lambda_i chisq_1 > W chisq_kappa / kappa)."""
    if statistic == 0:
        return 0.0
    return float(quadform.logsf(statistic, spectrum.weights, spectrum.counts, denominator_df=kappa))
