"""The degrees of freedom K in Vaida and Blanchard's (2005) conditional AIC.

    cAIC = -2 log f(y | beta, b) + 2 K,

where K starts from rho, the trace of the hat matrix (Hodges and Sargent 2001).
"""

import numpy as np

from fastlmm_test.fitting.estimate import Estimate
from fastlmm_test.fitting.gaussian import Deviance
from fastlmm_test.fitting.hessian import Coordinates, scaled_inverse
from fastlmm_test.fitting.identify import free_spans
from fastlmm_test.fitting.symmetric import flat


def conditional_log_likelihood(estimate: Estimate) -> float:
    """Of a Gaussian fit, at its own sigma."""
    solution, n = estimate.solution, estimate.structure.n
    squares = solution.residuals() @ solution.design.weigh(solution.residuals()) / estimate.s2
    return float(solution.design.logdet - n * np.log(2 * np.pi * estimate.s2) - squares) / 2


def finite_sample_df(rho: float, n: int, p: int, *, restricted: bool) -> float:
    """K_MLE of equation 11, or K_R of equation 15. With rho = p they are the linear model's."""
    if n - p - 2 <= 0:
        return np.inf
    k_r = ((n - p - 1) * (rho + 1) + p + 1) / (n - p - 2)
    return k_r if restricted else k_r * n / (n - p)


def estimation_df(estimate: Estimate, *, restricted: bool, as_caic4: bool) -> float:
    """What tr(d fitted / dy) gains over rho because the covariances follow y.

    This is the general form of equation 19 (Greven and Kneib 2010). The residuals are Py, so with
    m_j = P V_j P y, the gain is the sum of m_j' d theta_j / dy. Differentiating the equations
    g(theta, y) = 0 that define the estimates gives

        sum (B^-1)_jk 2 m_j' (m_k - Py y'm_k / y'Py) / s2,

    where B is the deviance's Hessian, and a known s2 has no last term. The results of the R
    package cAIC4 1.0 are those with half of that term, which is of order 1 / n.
    """
    solution, held = estimate.solution, estimate.s2 if estimate.scale_known else None
    spans = free_spans(estimate.spans, restricted=restricted)
    coordinates = Coordinates.of(flat(estimate.covariances), spans)
    changes = solution.changes(solution.u) @ solution.charted(coordinates.directions()).T
    if not changes.size:
        return 0.0
    hessian, _ = coordinates.derivatives(
        lambda moved: (Deviance(solution.model, restricted, moved, held), np.empty(0)),
        solution.products(changes).diagonal() / estimate.s2,
    )

    zero = np.zeros(solution.structure.p)
    left = np.column_stack([solution.unexplained(solution.predictor(zero, c)) for c in changes.T])
    right = left
    if held is None:
        last = np.outer(solution.residuals(), solution.weighed_u @ changes / solution.rss)
        right = left - (last / 2 if as_caic4 else last)
    s2 = held or solution.rss / (solution.structure.n - restricted * solution.structure.p)
    products = left.T @ solution.design.weigh(right)
    return 2 * float(np.vdot(scaled_inverse(hessian, 1e-6), products)) / s2
