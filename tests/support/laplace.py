"""Laplace's approximation with dense matrices, SciPy's densities and numerical derivatives."""

import numpy as np
from scipy import special, stats

from tests.support.dense import Dense, root

MEANS = {
    "logit": special.expit,
    "probit": special.ndtr,
    "cloglog": lambda eta: -np.expm1(-np.exp(eta)),
    "log": np.exp,
}


class DenseLaplace:
    def __init__(self, fit, data, weights, known=None):
        self.fit, self.y, self.w = fit, data["y"].to_numpy(), np.asarray(weights, float)
        self.plain = Dense.of(fit, data, known=known)
        self.offset = self.y - self.plain.y
        self.psi = [psi * fit.sigma**2 for psi in self.plain.psi]
        self.eta = fit.predict(scale="link")

    def rows(self, eta):
        """Each row's log-likelihood."""
        y, w, mu, phi = self.y, self.w, MEANS[self.fit.link](eta), self.fit.dispersion
        if self.fit.family == "binomial":
            return stats.binom.logpmf(np.round(w * y), w, mu)
        if self.fit.family == "gamma":
            return stats.gamma.logpdf(y, w / phi, scale=mu * phi / w)
        if self.fit.family == "poisson" or phi == 0:
            return w * stats.poisson.logpmf(y, mu)
        return w * stats.nbinom.logpmf(y, 1 / phi, 1 / (1 + phi * mu))

    def derivatives(self, h=0.01):
        values = np.array([self.rows(self.eta + h * j) for j in range(-2, 3)])
        return [1, -8, 0, 8, -1] @ values / (12 * h), [1, -16, 30, -16, 1] @ values / (12 * h * h)

    def expected_weights(self):
        mean, phi = MEANS[self.fit.link], self.fit.dispersion
        mu, slope = mean(self.eta), (mean(self.eta + 1e-5) - mean(self.eta - 1e-5)) / 2e-5
        variance = {
            "binomial": mu * (1 - mu),
            "poisson": mu,
            "negative_binomial": mu + phi * mu**2,
            "gamma": phi * mu**2,
        }
        return self.w * slope**2 / variance[self.fit.family]

    def log_likelihood(self):
        """Also checks that the fit's predictor is the mode."""
        x, (score, weights) = self.plain.x, self.derivatives()
        a = np.hstack([self.plain.spread(k, root(psi)) for k, psi in enumerate(self.psi)])
        u, beta = a.T @ score, self.fit.fixed_effects["estimate"].to_numpy()
        np.testing.assert_allclose(self.offset + x @ beta + a @ u, self.eta, atol=1e-4)
        penalty, value = np.ones(len(u)), self.rows(self.eta).sum() - u @ u / 2
        if self.fit.method == "REML":
            a, penalty = np.hstack([a, x]), np.append(penalty, np.zeros(len(beta)))
            value += len(beta) * np.log(2 * np.pi) / 2
        elif self.fit.family == "binomial":
            weights = self.expected_weights()
        return value - np.linalg.slogdet(a.T * weights @ a + np.diag(penalty))[1] / 2

    def working(self):
        weights = self.expected_weights()
        z, scale = self.eta - self.offset + self.derivatives()[0] / weights, np.sqrt(weights)
        blocks = [scale[:, None] * block for block in self.plain.z]
        return Dense(scale * z, scale[:, None] * self.plain.x, blocks, self.psi)
