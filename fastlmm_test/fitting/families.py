"""The distribution of each row, given its linear predictor eta.

An instance holds one response y and its prior weights w. phi is the dispersion, for a family that
has one. It adds phi / w to a row's working variance, and so acts like one more random term.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.linalg import LinAlgError
from scipy import special

from fastlmm_test._types import Bools, Floats
from fastlmm_test.fitting.links import LINKS
from fastlmm_test.fitting.special import log1p_remainder, stirling_error, stirling_slope


class Density(NamedTuple):
    """The log-likelihood less its `constant`, and for each row its derivatives in eta."""

    value: float
    score: Floats
    weights: Floats  # minus the second derivative
    slopes: Floats  # of the weights


@dataclass(frozen=True)
class Family(ABC):
    y: Floats
    w: Floats
    link: str
    trials: Floats | None = None  # of a binomial response that came as counts; w includes them

    name: ClassVar[str]
    links: ClassVar[tuple[str, ...]] = ("log",)
    wanted: ClassVar[str]  # what `outside` refuses, in words
    has_dispersion: ClassVar[bool] = False
    has_scale: ClassVar[bool] = False  # whether phi multiplies the whole variance

    @abstractmethod
    def outside(self, *, quasi: bool) -> Bools:
        """The rows whose response is impossible. A quasi-likelihood needs no whole numbers."""

    @abstractmethod
    def density(self, eta: Floats, phi: float) -> Density: ...

    @abstractmethod
    def constant(self, phi: float) -> float:
        """The part of the log-likelihood that does not depend on eta."""

    @abstractmethod
    def expected_weights(self, eta: Floats, phi: float) -> Floats: ...

    @abstractmethod
    def draw(self, rng: np.random.Generator, eta: Floats, phi: float) -> Floats: ...

    @abstractmethod
    def kurtosis(self, mu: Floats, phi: float) -> Floats:
        """Each row's fourth cumulant over its squared variance."""

    @abstractmethod
    def latent_variance(self, mean: float, phi: float) -> float:
        """One observation's own, on the link's scale (Nakagawa, Johnson and Schielzeth 2017)."""

    @abstractmethod
    def deviances(self, eta: Floats, phi: float) -> Floats:
        """Twice each row's loss in log-likelihood from a perfect fit."""

    @abstractmethod
    def tails(self, eta: Floats, phi: float) -> tuple[Floats, Floats]:
        """Pr(Y <= y) over Pr(Y >= y), and then the same without equality."""

    def mean(self, eta: Floats) -> Floats:
        return np.exp(eta)

    def mean_slope(self, eta: Floats) -> Floats:
        return np.exp(eta)

    def start(self) -> Floats:
        """A finite eta near each response."""
        return np.log(self.y + 0.25 * (self.y == 0))

    @property
    def counts_rows_again(self) -> bool:
        """Whether the weights multiply the log-likelihood of what `draw` gives."""
        return not self.has_scale and bool(np.any(self.w != 1))

    def laplace_weights(self, eta: Floats) -> tuple[Floats, Floats] | None:
        """Weights and slopes for ML's determinant, where they are not those of the density."""
        return None

    def by_dispersion(self, eta: Floats, phi: float) -> tuple[float, Floats, Floats]:
        """The derivatives in phi of the whole log-likelihood, the scores and the weights."""
        raise NotImplementedError(f"the {self.name} family has no dispersion")


class Binomial(Family):
    """y is the proportion of successes."""

    name = "binomial"
    links = tuple(LINKS)
    wanted = "0 or 1, cbind(successes, failures), or a proportion with the trials as weights"

    @cached_property
    def sizes(self) -> Floats:
        """The number of trials. Weights stand for it if they are whole numbers, as in R."""
        if self.trials is not None:
            return self.trials
        return np.ones(len(self.w)) if np.any(self.w % 1) else self.w

    @property
    def counts_rows_again(self) -> bool:
        return bool(np.any(self.w != self.sizes))

    def outside(self, *, quasi: bool) -> Bools:
        successes = self.y * self.sizes
        # A proportion in a file has been rounded.
        fraction = np.abs(successes - np.round(successes)) > 0.006 * (self.sizes - 1)
        return (self.y < 0) | (self.y > 1) | (fraction & (not quasi))

    def density(self, eta: Floats, phi: float) -> Density:
        if self.link == "logit":
            return self._logit_density(eta)
        ones, zeros = self.w * self.y, self.w * (1 - self.y)
        value, score, second, third = (
            ones * a + zeros * b for a, b in zip(*LINKS[self.link].logs(eta), strict=True)
        )
        return Density(float(value.sum()), score, np.maximum(-second, 0.0), -third)

    def _logit_density(self, eta: Floats) -> Density:
        """The same with one exponential, by the odds of the less likely outcome."""
        odds = np.exp(-np.abs(eta))
        unlikely, sign = odds / (1 + odds), np.copysign(1.0, eta)
        surprise = self.y - (sign + 1) / 2
        weights = self.w * unlikely * (1 - unlikely)
        value = float(self.w @ (surprise * eta - np.log1p(odds)))
        score = self.w * (surprise + sign * unlikely)
        return Density(value, score, weights, weights * sign * (2 * unlikely - 1))

    def constant(self, phi: float) -> float:
        return self._log_choices

    @cached_property
    def _log_choices(self) -> float:
        mixed = (self.y > 0) & (self.y < 1)
        size, y = self.sizes[mixed], self.y[mixed]
        logs = -np.log1p(size) - special.betaln(size * y + 1, size * (1 - y) + 1)
        return float(self.w[mixed] / size @ logs)

    def expected_weights(self, eta: Floats, phi: float) -> Floats:
        success, failure = LINKS[self.link].logs(eta)
        return -self.w * success[1] * failure[1]

    def laplace_weights(self, eta: Floats) -> tuple[Floats, Floats] | None:
        """The expected ones, as in glmer."""
        if self.link == "logit":
            return None
        a, b = LINKS[self.link].logs(eta)
        return -self.w * a[1] * b[1], -self.w * (a[2] * b[1] + a[1] * b[2])

    def draw(self, rng: np.random.Generator, eta: Floats, phi: float) -> Floats:
        return rng.binomial(self.sizes.astype(np.int64), self.mean(eta)) / self.sizes

    def kurtosis(self, mu: Floats, phi: float) -> Floats:
        return (1 / np.maximum(mu * (1 - mu), 1e-100) - 6) / self.sizes

    def latent_variance(self, mean: float, phi: float) -> float:
        return LINKS[self.link].variance

    def mean(self, eta: Floats) -> Floats:
        return np.exp(LINKS[self.link].logs(eta)[0][0])

    def mean_slope(self, eta: Floats) -> Floats:
        value, slope, _, _ = LINKS[self.link].logs(eta)[0]
        return np.exp(value) * slope

    def deviances(self, eta: Floats, phi: float) -> Floats:
        y, (success, failure) = self.y, LINKS[self.link].logs(eta)
        entropy = special.entr(y) + special.entr(1 - y)
        return -2 * self.w * (entropy + y * success[0] + (1 - y) * failure[0])

    def tails(self, eta: Floats, phi: float) -> tuple[Floats, Floats]:
        from scipy.stats import binom

        return _tails(binom(self.sizes, self.mean(eta)), np.round(self.y * self.sizes))

    def start(self) -> Floats:
        return LINKS[self.link].of((self.sizes * self.y + 0.5) / (self.sizes + 1))


class Poisson(Family):
    name = "poisson"
    wanted = "a whole number, not negative"

    def outside(self, *, quasi: bool) -> Bools:
        return (self.y < 0) | ((self.y % 1 != 0) & (not quasi))

    def density(self, eta: Floats, phi: float) -> Density:
        mu = np.exp(eta)
        score, weights = self.w * (self.y - mu), self.w * mu
        value = (self.w * self.y) @ (eta - self._log_y) + score.sum()
        return Density(float(value), score, weights, weights)

    def constant(self, phi: float) -> float:
        return self._saturated

    @cached_property
    def _log_y(self) -> Floats:
        return self.start()

    @cached_property
    def _saturated(self) -> float:
        return float(self.w @ (self.y * (self._log_y - 1) - special.gammaln(self.y + 1)))

    def expected_weights(self, eta: Floats, phi: float) -> Floats:
        return self.w / (np.exp(-eta) + phi * self.has_dispersion)

    def draw(self, rng: np.random.Generator, eta: Floats, phi: float) -> Floats:
        return _poisson(rng, np.exp(eta))

    def deviances(self, eta: Floats, phi: float) -> Floats:
        return 2 * self.w * special.kl_div(self.y, np.exp(eta))

    def tails(self, eta: Floats, phi: float) -> tuple[Floats, Floats]:
        from scipy.stats import nbinom, poisson

        mu, plain = np.exp(eta), not self.has_dispersion or phi < 1e-10
        return _tails(poisson(mu) if plain else nbinom(1 / phi, 1 / (1 + phi * mu)), self.y)

    def kurtosis(self, mu: Floats, phi: float) -> Floats:
        phi *= self.has_dispersion
        return 6 * phi + 1 / np.maximum(mu + phi * mu**2, 1e-100)

    def latent_variance(self, mean: float, phi: float) -> float:
        return float(np.log1p(1 / mean + phi * self.has_dispersion))


class NegativeBinomial(Poisson):
    """Var(y) = mu + phi mu^2. phi = 0 is the Poisson law, and 1 / phi is R's theta."""

    name = "negative_binomial"
    has_dispersion = True

    def density(self, eta: Floats, phi: float) -> Density:
        y, mu, phi = self.y, np.exp(eta), max(phi, 1e-30)
        spread = 1 + phi * mu
        logs = np.log1p(phi * mu) - np.log1p(phi * y)
        value = self.w @ (y * (eta - self._log_y) - (y + 1 / phi) * logs)
        weights = self.w * (mu / spread) * (1 + phi * y) / spread
        slopes = weights * (2 / spread - 1)
        return Density(float(value), self.w * (y - mu) / spread, weights, slopes)

    def constant(self, phi: float) -> float:
        (counts, w), theta = self._distinct, np.array(1 / max(phi, 1e-30))
        errors = stirling_error(counts + theta) - stirling_error(theta)
        return self._saturated + float(w @ (errors - np.log1p(phi * counts) / 2))

    def by_dispersion(self, eta: Floats, phi: float) -> tuple[float, Floats, Floats]:
        (counts, w), theta = self._distinct, np.array(1 / max(phi, 1e-30))
        errors = theta**2 * (stirling_slope(theta) - stirling_slope(counts + theta))
        by_count = counts**2 * log1p_remainder(phi * counts) - counts / (2 + 2 * phi * counts)
        y, mu = self.y, np.exp(eta)
        spread = 1 + phi * mu
        by_row = mu * (mu - y) / spread - mu**2 * log1p_remainder(phi * mu)
        share = self.w * mu / spread**2
        by_weights = share * (y - 2 * mu * (1 + phi * y) / spread)
        return float(w @ (by_count + errors) + self.w @ by_row), share * (mu - y), by_weights

    def deviances(self, eta: Floats, phi: float) -> Floats:
        y, phi = self.y, max(phi, 1e-30)
        logs = np.log1p(phi * np.exp(eta)) - np.log1p(phi * y)
        return 2 * self.w * (y * (self._log_y - eta) + (y + 1 / phi) * logs)

    @cached_property
    def _distinct(self) -> tuple[Floats, Floats]:
        counts, which = np.unique(self.y, return_inverse=True)
        return counts, np.bincount(which, self.w)

    def draw(self, rng: np.random.Generator, eta: Floats, phi: float) -> Floats:
        return _poisson(rng, np.exp(eta) * (rng.gamma(1 / phi, phi, len(eta)) if phi else 1))


class Gamma(Family):
    """Var(y) = phi mu^2 / w, so the shape is w / phi."""

    name = "gamma"
    wanted = "positive"
    has_dispersion = has_scale = True

    def outside(self, *, quasi: bool) -> Bools:
        return self.y <= 0

    def start(self) -> Floats:
        return np.log(np.maximum(self.y, np.mean(self.y) / 1000))  # a small shape gives tiny y

    def density(self, eta: Floats, phi: float) -> Density:
        if phi <= 0:
            raise LinAlgError("the dispersion is zero")
        shape, log_ratio = self.w / phi, np.log(self.y) - eta
        excess = np.expm1(log_ratio)
        weights = shape * np.exp(log_ratio)
        return Density(float(shape @ (log_ratio - excess)), shape * excess, weights, -weights)

    def constant(self, phi: float) -> float:
        shape, count = self._shapes(phi)
        logs = np.log(shape / (2 * np.pi)) / 2 - stirling_error(shape)
        return float(count @ logs - np.log(self.y).sum())

    def by_dispersion(self, eta: Floats, phi: float) -> tuple[float, Floats, Floats]:
        (shape, count), density = self._shapes(phi), self.density(eta, phi)
        value = density.value + count @ (0.5 - shape * stirling_slope(shape))
        return -float(value) / phi, -density.score / phi, -density.weights / phi

    def _shapes(self, phi: float) -> tuple[Floats, Floats]:
        w, count = np.unique(self.w, return_counts=True)
        return w / phi, count.astype(float)

    def expected_weights(self, eta: Floats, phi: float) -> Floats:
        return self.w / phi

    def draw(self, rng: np.random.Generator, eta: Floats, phi: float) -> Floats:
        return np.maximum(rng.gamma(self.w / phi, np.exp(eta) * phi / self.w), 1e-300)

    def deviances(self, eta: Floats, phi: float) -> Floats:
        log_ratio = np.log(self.y) - eta
        return 2 * self.w / phi * (np.expm1(log_ratio) - log_ratio)

    def tails(self, eta: Floats, phi: float) -> tuple[Floats, Floats]:
        arguments = self.w / phi, self.w / phi * self.y * np.exp(-eta)
        tails = np.array([special.gammainc(*arguments), special.gammaincc(*arguments)])
        return tails, tails

    def kurtosis(self, mu: Floats, phi: float) -> Floats:
        return 6 * phi / self.w

    def latent_variance(self, mean: float, phi: float) -> float:
        return float(special.polygamma(1, 1 / phi))


def _tails(law: Any, counts: Floats) -> tuple[Floats, Floats]:
    return (
        np.array([law.cdf(counts), law.sf(counts - 1)]),
        np.array([law.cdf(counts - 1), law.sf(counts)]),
    )


def _poisson(rng: np.random.Generator, mean: Floats) -> Floats:
    """NumPy refuses a mean beyond 1e18, where the noise no longer shows anyway."""
    return np.where(mean < 1e18, rng.poisson(np.minimum(mean, 1e18)), mean)


FAMILIES: dict[str, type[Family]] = {
    "binomial": Binomial,
    "poisson": Poisson,
    "negative_binomial": NegativeBinomial,
    "gamma": Gamma,
}
