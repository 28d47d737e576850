"""Links for a probability mu, each as log mu and log(1 - mu) with three derivatives in eta."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from fastlmm_test._types import Floats

Derivatives = tuple[Floats, Floats, Floats, Floats]


class Link(NamedTuple):
    of: Callable[[Floats], Floats]
    logs: Callable[[Floats], tuple[Derivatives, Derivatives]]
    variance: float  # of the distribution whose function mu is


def _logit(eta: Floats) -> tuple[Derivatives, Derivatives]:
    success, failure = special.expit(eta), special.expit(-eta)
    second = -success * failure
    third = second * (failure - success)
    return (
        (special.log_expit(eta), failure, second, third),
        (special.log_expit(-eta), -success, second, third),
    )


def _probit(eta: Floats) -> tuple[Derivatives, Derivatives]:
    value, first, second, third = _log_ndtr(-eta)
    return _log_ndtr(eta), (value, -first, second, -third)


def _log_ndtr(x: Floats) -> Derivatives:
    first = np.sqrt(2 / np.pi) / special.erfcx(-x / np.sqrt(2))
    second = -first * (x + first)
    return special.log_ndtr(x), first, second, -second * (x + 2 * first) - first


def _cloglog(eta: Floats) -> tuple[Derivatives, Derivatives]:
    rate = np.exp(np.clip(eta, -700, 300))
    first = 1 / special.exprel(rate)
    second = first * (1 - rate - first)
    third = second * (1 - rate - 2 * first) - first * rate
    return (np.log(-np.expm1(-rate)), first, second, third), (-rate,) * 4


def _log_log(mu: Floats) -> Floats:
    return np.log(-np.log1p(-mu))


LINKS = {
    "logit": Link(special.logit, _logit, np.pi**2 / 3),
    "probit": Link(special.ndtri, _probit, 1.0),
    "cloglog": Link(_log_log, _cloglog, np.pi**2 / 6),
}
