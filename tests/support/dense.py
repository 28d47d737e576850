"""A slow, obvious mixed model with n x n matrices, and the test as Wood (2013) builds it."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from formulaic import model_matrix
from scipy import integrate, linalg

from fastlmm_test.design.formula import parse


@dataclass(frozen=True)
class Dense:
    """Cov(y) = s2 (I + sum Z_k (I x psi_k) Z_k'), with the rows already whitened."""

    y: np.ndarray
    x: np.ndarray
    z: list
    psi: list
    log_weights: float = 0.0

    @classmethod
    def of(cls, fit, data, weights=None, known=None):
        """The model of a fit, rebuilt from its data at its reported covariances.

        `known` has covariance matrices by grouping factor, whose levels then count from 0.
        """
        roots = {group: root(matrix) for group, matrix in (known or {}).items()}
        formula = parse(fit.formula)
        y = data[formula.response].to_numpy() - sum(data[o].to_numpy() for o in formula.offsets)
        scale = np.sqrt(np.ones(len(y)) if weights is None else np.asarray(weights))[:, None]
        x = np.asarray(model_matrix(formula.fixed, data), float).reshape(len(y), -1)
        z = [scale * block for block in blocks(formula, data, roots)]
        psi = [covariance(fit, term) / fit.sigma**2 for term in fit.terms]
        return cls(y * scale[:, 0], scale * x, z, psi, 2 * np.log(scale).sum())

    def with_psi(self, k, psi):
        return replace(self, psi=[*self.psi[:k], psi, *self.psi[k + 1 :]])

    def spread(self, k, matrix):
        """Z_k (I x matrix)."""
        return self.z[k] @ np.kron(np.eye(self.z[k].shape[1] // len(matrix)), matrix)

    def v(self):
        parts = (self.spread(k, psi) @ self.z[k].T for k, psi in enumerate(self.psi))
        return np.eye(len(self.y)) + sum(parts)

    def p(self):
        inverse = np.linalg.inv(self.v())
        half = inverse @ self.x
        return inverse - half @ np.linalg.solve(self.x.T @ half, half.T)

    def s2(self, method="REML"):
        return self.y @ self.p() @ self.y / (len(self.y) - (method == "REML") * self.x.shape[1])

    def beta(self):
        half = np.linalg.solve(self.v(), self.x)
        return np.linalg.solve(self.x.T @ half, half.T @ self.y)

    def edf(self):
        return len(self.y) - np.trace(self.p())

    def log_likelihood(self, method):
        v, nu = self.v(), len(self.y) - (method == "REML") * self.x.shape[1]
        logdet = np.linalg.slogdet(v)[1] - self.log_weights
        if method == "REML":
            logdet += np.linalg.slogdet(self.x.T @ np.linalg.solve(v, self.x))[1]
        return -(logdet + nu * (1 + np.log(2 * np.pi * self.s2(method)))) / 2

    def wood(self, k, s2=None):
        """W and the weights, by the QR decomposition of the augmented matrix with term k last.

        Each Z_j is multiplied by a root of psi_j, which makes B the identity and allows for a
        singular psi_j.
        """
        order = [j for j in range(len(self.z)) if j != k] + [k]
        columns = [self.spread(j, root(self.psi[j])) for j in order]
        z, size, n = np.hstack(columns), columns[-1].shape[1], len(self.y)
        penalty = np.hstack([np.zeros((z.shape[1], self.x.shape[1])), np.eye(z.shape[1])])
        q, r = np.linalg.qr(np.vstack([np.hstack([self.x, z]), penalty]))
        f1 = linalg.solve_triangular(r, q[:n].T)[-size:]  # P_k
        f1 = r[-size:, -size:] @ f1
        null = self.with_psi(k, 0 * self.psi[k]).v()
        statistic = np.sum((f1 @ self.y) ** 2) / (s2 or self.s2())
        return statistic, np.maximum(np.linalg.eigvalsh(f1 @ null @ f1.T), 0)

    def satterthwaite(self, k):
        """For covariances that are each either of full rank or zero."""
        p, p0 = self.p(), self.with_psi(k, 0 * self.psi[k]).p()
        edf = self.wood(k)[1].sum()
        derivatives, gradient = [self.v()], [edf]
        for j, psi in enumerate(self.psi):
            for a, b in zip(*np.triu_indices(len(psi) * psi.any()), strict=True):
                unit = np.zeros_like(psi)
                unit[a, b] = unit[b, a] = 1
                derivatives.append(self.spread(j, unit) @ self.z[j].T)
                gradient.append((j != k) * np.vdot(p0 - p, derivatives[-1]))
        vectors = np.array([derivative @ p @ self.y for derivative in derivatives])
        information = vectors @ p @ vectors.T / (2 * self.s2())
        return 2 * edf**2 / (gradient @ np.linalg.solve(information, gradient))


def blocks(formula, data, roots):
    """Each term's dense Z, with the effects of a level adjacent."""
    for term in formula.random:
        codes = data.groupby(list(term.group), observed=True).ngroup()
        levels = pd.get_dummies(codes).to_numpy(float)
        if term.group_name in roots:
            levels = roots[term.group_name][data[term.group_name]]
        effects = np.asarray(model_matrix(term.effects, data), float)
        for part in np.hsplit(effects, effects.shape[1] if term.independent else 1):
            yield (levels[:, :, None] * part[:, None, :]).reshape(len(data), -1)


def covariance(fit, term):
    components, pairs = fit.variance_components, fit.correlations
    matrix = np.diag(components["variance"][components["term"] == term])
    upper = np.triu_indices(len(matrix), 1)
    matrix[upper] = matrix[upper[::-1]] = pairs["covariance"][pairs["term"] == term]
    return matrix


def tail(statistic, weights, kappa):
    """Pr(sum weights chisq_1 > statistic chisq_kappa / kappa) by Imhof's integral, to 1e-9."""
    if kappa == np.inf:
        return _known_scale(statistic / weights.max(), weights / weights.max())
    lam = np.append(weights, -statistic / kappa) / weights.max()
    df = np.append(np.ones(len(weights)), kappa)

    def integrand(log_u):
        t = lam * np.exp(log_u)
        return np.sin(df @ np.arctan(t) / 2) * np.exp(-df @ np.log1p(t**2) / 4)

    pieces = np.arange(-40, 41, 2.0)
    parts = [integrate.quad(integrand, a, a + 2, epsabs=1e-11, limit=200)[0] for a in pieces]
    return 0.5 + sum(parts) / np.pi


def _known_scale(x, lam):
    """The integrand now oscillates for ever, so its tail takes a Fourier rule."""

    def envelope(u):
        return np.prod((1 - 1j * lam * u) ** -0.5) / u

    head = integrate.quad(lambda u: (envelope(u) * np.exp(-0.5j * x * u)).imag, 0, 1, limit=2000)[0]
    cosine = integrate.quad(lambda u: envelope(u).imag, 1, np.inf, weight="cos", wvar=x / 2)[0]
    sine = integrate.quad(lambda u: envelope(u).real, 1, np.inf, weight="sin", wvar=x / 2)[0]
    return 0.5 + (head + cosine - sine) / np.pi


def root(psi):
    values, vectors = np.linalg.eigh(psi)
    return vectors * np.sqrt(np.maximum(values, 0))
