"""The laws of T_h and F_h for one coefficient (Barnabani 2020, section 4 and the appendices)."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy import optimize, special

from fastlmm_test import quadform
from fastlmm_test._types import Floats
from fastlmm_test.inference.barnabani.spectrum import Spectrum

_SHORT_SERIES = 3000  # terms, which take about a millisecond


@dataclass(frozen=True)
class Law:
    """What the design contributes: n, the residual df, vbar and the spectrum of W_h."""

    n: int
    df: int
    vbar: float
    spectrum: Spectrum

    @classmethod
    def of(cls, v: Floats, df: int) -> "Law":
        """From v_hi, of shape (n,)."""
        vbar = float(v.mean())
        return cls(len(v), df, vbar, Spectrum.of(v / vbar))

    def T_form(self, rp: float) -> dict[str, Any]:
        """The arguments that give `quadform` the law of T_h (equation 9):

            T_h ~ sum (phi_j + rp) chisq_1 / (n - 1)  /  (chisq_df / df).

        The phi_j are the eigenvalues under the null, since randomness adds rp H to W_h.
        """
        phi, multiplicity = self.spectrum.eigenvalues
        return {"weights": (phi + rp) / (self.n - 1), "df": multiplicity, "denominator_df": self.df}

    def T_log_p(self, T: float) -> float:
        """ln Pr(T_h > T) under the null, by Moschopoulos' series (equation 10) if that is short.

        Its terms peak near T / (2 min w) for the weights w, and then fall by 1 - min w / max w
        each. Where that takes long, the generating function is inverted, to the same accuracy.
        """
        form = self.T_form(rp=0.0)
        terms = (max(T, 1) / 2 + 25 * form["weights"].max()) / form["weights"].min()
        if terms < _SHORT_SERIES:
            with suppress(quadform.AccuracyError):
                return float(quadform.logsf(T, **form, method="moschopoulos"))
        return float(quadform.logsf(T, **form))

    def theta_interval(self, T: float, confidence: float) -> tuple[float, float]:
        """The theta_h >= 1 under which T is in neither tail."""
        spread = math.sqrt(2 / self.b(max(T - 1, 0)) + 2 / self.df)
        rp = _interval(lambda rp: quadform.logsf(T, **self.T_form(rp)), T, spread, confidence)
        return 1 + rp[0], 1 + rp[1]

    def b(self, rp: float = 0.0) -> float:
        """The b of (n - 1) Q_h ~ a chisq_b (appendix B). It rises with rp from b_0 to n - 1.

        The paper misprints a and b. Matching two moments gives b = sum(tau)^2 / sum(tau^2) and
        a = (n - 1) / b, where tau_j = (phi_j + rp) / (1 + rp) has the mean 1.
        """
        phi, multiplicity = self.spectrum.eigenvalues
        variance = float(multiplicity @ ((phi - 1) / (1 + rp)) ** 2) / (self.n - 1)
        return (self.n - 1) / (1 + variance)

    def F_exact_sf(self, F: float, rp: float, ncp: float) -> float:
        """Pr(F_h > F) without the approximation of equation 6.

        With c = F / (n - 1), the event is (1 + c) n bbar^2 - c sum b_hi^2 > 0, a quadratic form.
        Take the m_j units that share d_j, whose b_hi have the variance s_j = (d_j + rp) / (1 + rp)
        once scaled. They give a sum z_j ~ N(u_j sqrt(ncp), s_j), with u_j = sqrt(m_j / n), and a
        scatter s_j chisq(m_j - 1). The form is (1 + c) (u'z)^2 - c z'z - c sum(scatter).
        """
        c, m = F / (self.n - 1), self.spectrum.units[::-1]
        s = (self.spectrum.d[::-1] + rp) / (1 + rp)  # descending, to keep the small eigenvalues
        s = np.maximum(s, 1e-12)  # as good as zero, and its reciprocal cannot magnify rounding
        w = np.sqrt(s * m / self.n)
        weights, vectors = np.linalg.eigh((1 + c) * np.outer(w, w) - c * np.diag(s))
        shared = m > 1
        log_sf = quadform.logsf(
            0.0,
            np.concatenate([weights, -c * s[shared]]),
            np.concatenate([np.ones(len(s)), m[shared] - 1]),
            np.concatenate([ncp * (w / s @ vectors) ** 2, np.zeros(shared.sum())]),
        )
        return math.exp(log_sf)


def F_log_sf(F: float, b: float, ncp: float = 0.0) -> float:
    """ln Pr(F(1, b, ncp) > F), the approximate law of F_h (equation 6)."""
    return float(quadform.logsf(F, [1.0], noncentrality=ncp, denominator_df=b))


def ncp_interval(F: float, b: float, confidence: float) -> tuple[float, float]:
    """The ncp >= 0 under which F is in neither tail of F(1, b, ncp)."""
    if math.isinf(F):
        return F, F
    spread = math.sqrt(4 / (1 + F) + 2 / b)
    return _interval(lambda ncp: F_log_sf(F, b, ncp), 1 + F, spread, confidence)


def _interval(
    log_sf: Callable[[float], float], estimate: float, spread: float, confidence: float
) -> tuple[float, float]:
    """Invert a tail that rises with a parameter p >= 0. A limit that would lie below 0 is 0.

    `estimate` is of 1 + p, and `spread` is roughly the standard deviation of its logarithm. The
    tail's normal score is close to linear in u = ln(1 + p), so the search needs few steps.
    """

    @cache
    def score(u: float) -> float:
        return float(np.clip(special.ndtri_exp(log_sf(math.expm1(u))), -40, 40))

    def limit(z: float) -> float:
        low = high = max(math.log(max(estimate, 1)) + z * spread, 0)
        step = spread / 4
        while score(low) > z:
            if low == 0:
                return 0.0
            low, high, step = max(low - step, 0), low, 2 * step
        while score(high) <= z:
            low, high, step = high, high + step, 2 * step
        return math.expm1(optimize.brentq(lambda u: score(u) - z, low, high, xtol=1e-9 * spread))

    z = special.ndtri((1 - confidence) / 2)
    return limit(z), limit(-z)
