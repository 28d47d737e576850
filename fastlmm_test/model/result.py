"""The frozen result of a fit. Its methods only delegate."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, overload

import pandas as pd

from fastlmm_test._types import Bools, Floats
from fastlmm_test.design.lookup import find_term, find_terms
from fastlmm_test.fitting.estimate import Estimate
from fastlmm_test.inference.simulation import Simulation, SimulationTest
from fastlmm_test.inference.wood import WoodTest
from fastlmm_test.linalg import threads
from fastlmm_test.model import intervals, prediction, ratios, responses, tables
from fastlmm_test.model.criteria import Criteria
from fastlmm_test.model.residuals import residuals
from fastlmm_test.model.shares import variance_shares
from fastlmm_test.model.state import Problem, cautions, warn
from fastlmm_test.model.summary import Summary, headline, summarise


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A fitted mixed model, from `fit` or `fit_matrices`.

    It holds its own copy of the data, and every table or array that it returns is new.
    """

    _problem: Problem
    _estimate: Estimate

    @property
    def formula(self) -> str | None:
        """None for a model that came as matrices."""
        return self._problem.recipe.formula.text if self._problem.recipe else None

    @property
    def method(self) -> str:
        return self._problem.settings.method

    @property
    def family(self) -> str:
        return self._problem.family_name

    @property
    def link(self) -> str:
        return self._problem.family.link if self._problem.family else "identity"

    @property
    def log_likelihood(self) -> float:
        """The maximum, with all its constants. It is restricted under REML, and NaN under PQL."""
        return self._estimate.log_likelihood

    @property
    def sigma(self) -> float:
        """The residual standard deviation for a weight of one: the root of the scale, or 1."""
        return 1.0 if self.family == "negative_binomial" else self.dispersion**0.5

    @property
    def dispersion(self) -> float:
        """sigma^2; for the negative binomial, phi in Var(y) = mu + phi mu^2, or 1 / theta."""
        return float(self._estimate.dispersion)

    @property
    def edf(self) -> float:
        """The effective degrees of freedom: the trace of the hat matrix."""
        with threads.serial():
            return self._estimate.edf

    @property
    def edf_by_term(self) -> pd.Series:
        """The shares of `edf`, which is Hodges and Sargent's rho: "Fixed", then each term's."""
        with threads.serial():
            return tables.edf_by_term(self._problem, self._estimate)

    @property
    def leverages(self) -> Floats:
        """The diagonal of the hat matrix, for the rows that are used."""
        with threads.serial():
            return self._estimate.solution.leverages()

    @property
    def n_obs(self) -> int:
        return self._estimate.structure.n

    @property
    def n_dropped(self) -> int:
        """The number of rows left out for a missing value or a zero weight."""
        return self._problem.rows.n_dropped

    @property
    def used_rows(self) -> Bools:
        """For each row of the data, whether the fit uses it."""
        return self._problem.rows.used.copy()

    @property
    def n_parameters(self) -> int:
        """Fixed effects, variances, covariances, correlations, and any estimated dispersion."""
        return self._problem.n_parameters

    @property
    def converged(self) -> bool:
        return self._estimate.failure is None

    @property
    def iterations(self) -> int:
        return self._estimate.iterations

    @property
    def singular(self) -> bool:
        """Whether a variance is zero, or a term's effects are perfectly correlated."""
        return bool(self._estimate.singular_terms)

    @property
    def aliased(self) -> tuple[str, ...]:
        """The fixed columns that were dropped, because those before them already span them."""
        return self._problem.aliased

    @property
    def notes(self) -> tuple[str, ...]:
        """The warnings that the fit gave."""
        return tuple(map(str, cautions(self._problem, self._estimate)))

    @property
    def terms(self) -> tuple[str, ...]:
        """The names of the random terms."""
        return tuple(label.name for label in self._problem.labels)

    @property
    def coefficients(self) -> pd.Series:
        """The fixed effects' estimates alone, which cost nothing more."""
        return tables.coefficients(self._problem, self._estimate)

    @property
    def fixed_effects(self) -> pd.DataFrame:
        """By coefficient: estimate, std_error, statistic, df, p_value, and 95% lower and upper.

        df is Satterthwaite's, as in lmerTest, and infinite under Laplace's approximation. On first
        use it takes two factorisations for each covariance parameter.
        """
        return self.fixed_intervals()

    def fixed_intervals(self, level: float = 0.95) -> pd.DataFrame:
        """`fixed_effects`, with limits at any level."""
        return tables.fixed_effects(self._problem, self._estimate, level)

    @property
    def fixed_covariance(self) -> pd.DataFrame:
        """The covariance matrix of the fixed effects' estimates."""
        return tables.fixed_covariance(self._problem, self._estimate)

    @property
    def variance_components(self) -> pd.DataFrame:
        """By effect, then any Gaussian residual: term, group, effect, variance, std_dev."""
        return tables.variance_components(self._problem, self._estimate)

    @property
    def correlations(self) -> pd.DataFrame:
        """A row for each pair in a term: term, group, effect, other, covariance, correlation."""
        return tables.correlations(self._estimate)

    @property
    def residual_correlation(self) -> pd.Series:
        """The estimates for `correlation`: phi, range, rho, or one for each pair of times."""
        return tables.residual_correlation(self._problem, self._estimate)

    def variance_intervals(self, level: float = 0.95) -> pd.DataFrame:
        """Profile likelihood limits for each standard deviation, correlation and any dispersion.

        They use this fit's own likelihood, so REML's if it is restricted. The columns are term,
        group, effect, other, parameter, estimate, lower and upper. Each row costs several fits.
        """
        with threads.serial():
            return intervals.variance_intervals(self._problem, self._estimate, level)

    def variance_shares(self, **sums: Sequence[str]) -> pd.DataFrame:
        """By term: its variance and its share of the total, with standard errors.

        Each keyword adds a row for a sum of terms: ``repeatability=["animal", "permanent"]``. For
        a generalised model the shares are on the link's scale.
        """
        with threads.serial():
            return variance_shares(self._problem, self._estimate, sums)

    def random_effects(
        self, group: str, *, std_errors: bool = False, level: float = 0.95
    ) -> pd.DataFrame:
        """The predicted effects of a grouping factor or of one term: levels by effects.

        With `std_errors`, a row for each effect and level: effect, estimate, std_error, lower and
        upper. The errors are conditional on the fit's parameters, as lme4's are.
        """
        terms = find_terms(self._problem.labels, group)
        if not std_errors:
            return tables.random_effects(self._problem, self._estimate, terms)
        with threads.serial():
            return prediction.effects_with_errors(self._problem, self._estimate, terms, level)

    def test(
        self, term: str, *, df: str | float = "satterthwaite", spectrum: str = "auto"
    ) -> WoodTest:
        """Test that a random term is zero, by Wood (2013).

        Parameters
        ----------
        term
            A grouping factor, if it has one term, or else the term: ``"(0 + x | g)"``.
        df
            The denominator's degrees of freedom. ``"satterthwaite"`` allows for the estimation
            of all other variances. ``"residual"`` is the paper's, and allows for sigma alone.
            A number is taken as it is; infinity treats sigma as known.
        spectrum
            ``"dense"`` finds every eigenvalue, ``"lanczos"`` scales to any number of levels,
            and ``"auto"`` takes the one that should be faster.
        """
        k = find_term(self._problem.labels, term)
        with threads.serial():
            return tables.one_test(self._problem, self._estimate, k, df, spectrum)

    def test_all(
        self, *, df: str | float = "satterthwaite", spectrum: str = "auto"
    ) -> pd.DataFrame:
        """A row for each term, as from `test`. One that has no test gets NaN and a note."""
        with threads.serial():
            return tables.tests(self._problem, self._estimate, df, spectrum)

    def bootstrap_test(
        self,
        term: str,
        *,
        n: int = 999,
        seed: int | None = 0,
        workers: int | None = None,
        client: Any = None,
        progress: bool | None = None,
    ) -> SimulationTest:
        """Test a term by its likelihood ratio, simulated from the model without it.

        Parameters
        ----------
        term
            As for `test`.
        n, seed
            The number of simulations, and their seed. Nothing else changes the answer.
        workers
            The number of processes. By default, all cores once the work is long enough.
        client
            A Dask client, to run on its cluster instead.
        progress
            Whether to show a bar on standard error. By default, for long work at a terminal.
        """
        k, simulation = (
            find_term(self._problem.labels, term),
            Simulation(n, seed, workers, client, progress),
        )
        with threads.serial():
            return ratios.bootstrap_test(self._problem, k, simulation)

    def exact_test(
        self,
        term: str,
        *,
        n: int = 100_000,
        seed: int | None = 0,
        workers: int | None = None,
        client: Any = None,
        progress: bool | None = None,
    ) -> SimulationTest:
        """The restricted likelihood ratio test of Crainiceanu and Ruppert (2004).

        It takes a term with one variance in a Gaussian model, and is exact if that is the only
        term. The arguments are those of `bootstrap_test`, but no simulation needs a fit.
        """
        k, simulation = (
            find_term(self._problem.labels, term),
            Simulation(n, seed, workers, client, progress),
        )
        with threads.serial():
            return ratios.exact_test(self._problem, k, simulation)

    def caic(self, correction: str | None = None) -> float:
        """The conditional AIC of Vaida and Blanchard (2005), for a focus on the data's own groups.

        ``"finite"``, the default for a Gaussian model, is unbiased if the ratios of the variances
        are known. ``"asymptotic"`` counts `edf` + 1 parameters, and is the only form for another
        family, where it is approximate. ``"estimated"`` adds to that the cost of estimating the
        variances (Greven and Kneib 2010), as R's cAIC4 has it. ``"stein"`` is the same with the
        exact divergence of the fitted values, and lower by a term of order 1 / n.
        """
        with threads.serial():
            return Criteria(self._problem, {self.method: self._estimate}).caic(correction)

    def criteria(self, *, count_covariance: bool = True) -> pd.Series:
        """The information criteria by name. Smaller is better.

        AIC, AICc and BIC take this fit's likelihood, as in R. mAIC, mAICc, KIC and KICc are by
        ML, and RIC, RICsd and RICsd_p by REML, with a refit if need be. cAIC and cAIC_asymptotic
        are from `caic`. Without `count_covariance`, only the fixed effects and the dispersion
        count as parameters, as in Hafidi and Azzaoui (2012).
        """
        with threads.serial():
            return Criteria(self._problem, {self.method: self._estimate}, count_covariance).series()

    def refit(self, y: Any) -> "Fit":
        """Fit the same model to another response, reusing all that does not depend on it.

        `y` replaces the formula's left side, after any transform. It has a value for each row of
        the data, or for each row that is used. Binomial counts are given as proportions of the
        same trials. Variances that were held are now estimated.
        """
        problem = responses.with_response(self._problem, y)
        with threads.serial():
            estimate = problem.estimate()
        warn(problem, estimate)
        return Fit(problem, estimate)

    @overload
    def predict(
        self,
        data: Any = ...,
        *,
        random: bool = ...,
        scale: str = ...,
        std_errors: Literal[False] = ...,
    ) -> Floats: ...

    @overload
    def predict(
        self,
        data: Any = ...,
        *,
        random: bool = ...,
        scale: str = ...,
        std_errors: Literal[True],
        level: float = ...,
    ) -> pd.DataFrame: ...

    def predict(
        self,
        data: Any = None,
        *,
        random: bool = True,
        scale: str = "response",
        std_errors: bool = False,
        level: float = 0.95,
    ) -> Floats | pd.DataFrame:
        """The predicted mean of new rows, or of the rows that are used.

        A group that the fit has not seen gets the population's value, as do all groups if
        `random` is false; smooths always count. A row with a missing value gets NaN.
        ``scale="link"`` gives the linear predictor.

        With `std_errors` it is a frame of estimate, std_error, lower and upper. These allow for
        the errors in the fixed and the random effects, and for the variance of an unseen group,
        but take the variances as known. They are for the mean, not for a new observation.
        """
        arguments = self._problem, self._estimate, data, random, scale
        if not std_errors:
            return prediction.predict(*arguments)
        with threads.serial():
            return prediction.predict_with_errors(*arguments, level)

    def residuals(self, kind: str = "response", *, seed: Any = 0) -> Floats:
        """For the rows that are used, from `predict()`.

        ``"response"`` is y less the mean. ``"pearson"`` and ``"deviance"`` are as in R, so not
        divided by `sigma`. ``"quantile"`` residuals are near standard normal in every family:
        those of counts are randomised by `seed`, and correlated ones are whitened.
        """
        return residuals(self._problem, self._estimate, kind, seed)

    def simulate(self, n: int = 1, *, seed: Any = None) -> Floats:
        """Draw `n` responses as `refit` takes them: an array of shape (n, n_obs).

        Each has new effects for the groups. Smooths stay as they were estimated.
        """
        return responses.simulate(self._problem, self._estimate, n, seed)

    def summary(self) -> Summary:
        """The estimates as text, laid out like lme4's."""
        return summarise(self._problem, self._estimate)

    def __repr__(self) -> str:
        return headline(self._problem, self._estimate)

    def _repr_html_(self) -> str:
        return summarise(self._problem, self._estimate, brief=True)._repr_html_()
