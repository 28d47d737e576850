"""How each Python tool is called.

An adapter does the untimed preparation and returns the timed call. That call gives the
log-likelihood, or a function that finds it afterwards. Each imports its own tool, since no one
environment holds them all.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from speed.job import Job

Run = Callable[[], float | Callable[[], float]]


def fastlmm_test(job: Job, data: pd.DataFrame) -> Run:
    import fastlmm_test as ft

    def fit(frame: pd.DataFrame) -> ft.Fit:
        return ft.fit(job.model.formula, frame, family=job.model.family, **job.settings)

    def fit_and_test() -> float:
        result = fit(data)
        assert result.test_all()["p_value"].between(0, 1).all()
        return result.log_likelihood

    if job.task == "refit":
        earlier, y = _earlier(job, data)
        first = fit(earlier)
        return lambda: first.refit(y).log_likelihood
    return fit_and_test if job.task == "test" else lambda: fit(data).log_likelihood


def mixedlm(job: Job, data: pd.DataFrame) -> Run:
    import mixedlm as tool

    settings = {"check_conv": False, "check_singular": False, "check_scaleX": "ignore"}
    settings |= job.settings
    if job.model.family == "binomial":
        options = {"family": tool.families.Binomial(), "control": tool.GlmerControl(**settings)}
        return lambda: tool.glmer(job.model.formula, data, **options).logLik().value
    control = tool.LmerControl(calc_derivs=False, **settings)
    if job.task == "refit":
        earlier, y = _earlier(job, data)
        first = tool.lmer(job.model.formula, earlier, control=control)
        return lambda: first.refit(y).logLik().value
    return lambda: tool.lmer(job.model.formula, data, control=control).logLik().value


def mixedlm_rs(job: Job, data: pd.DataFrame) -> Run:
    import mixedlm_rs as tool

    ((group, left),) = job.model.groups.items()

    def model(frame: pd.DataFrame) -> tool.MixedLM:
        return tool.mixedlm(_fixed_formula(job), frame, groups=group, re_formula=f"~{left}")

    if job.task == "refit":
        earlier, y = _earlier(job, data)
        first = model(earlier)
        first.fit(**job.settings)
        return lambda: first.with_endog(y).fit(**job.settings).llf
    return lambda: model(data).fit(**job.settings).llf


def lme_python(job: Job, data: pd.DataFrame) -> Run:
    import lme_python as tool
    import polars as pl

    def native(frame: pd.DataFrame) -> pl.DataFrame:
        # Its own kind of table. Categoricals are no faster than text.
        return pl.from_pandas(frame.astype(dict.fromkeys(frame.select_dtypes("category"), str)))

    formula, table = job.model.formula, native(data)
    control = tool.FitControl(tolerance=job.settings.get("tolerance", 1e-6))
    if job.model.family == "binomial":
        return lambda: tool.glmer(formula, table, "binomial", control=control).log_likelihood
    if job.task == "refit":
        earlier, y = _earlier(job, data)
        first, values = tool.prepare_lmer(formula, native(earlier)), y.tolist()
        return lambda: first.fit(values, control=control).log_likelihood
    return lambda: tool.lmer(formula, table, control=control).log_likelihood


def gpboost(job: Job, data: pd.DataFrame) -> Run:
    import gpboost as tool

    params = dict(job.settings)
    solver = params.pop("matrix_inversion_method")
    likelihood = "bernoulli_logit" if job.model.family == "binomial" else "gaussian"

    def model(method: str) -> tool.GPModel:
        codes = np.column_stack([data[group].cat.codes for group in job.model.groups])
        return tool.GPModel(likelihood, codes, matrix_inversion_method=method)

    def run() -> float | Callable[[], float]:
        y, fixed = data[job.model.response].to_numpy(), data[job.model.fixed]
        x = np.c_[np.ones(len(y)), pd.get_dummies(fixed, drop_first=True).to_numpy(float)]
        fit = model(solver)
        fit.fit(y, x, params)
        if solver == "cholesky":
            return -fit.get_current_neg_log_likelihood()

        def exact() -> float:  # the iterative method's own figure is a stochastic estimate
            variances, beta = np.ravel(fit.get_cov_pars()), np.ravel(fit.get_coef())
            return -model("cholesky").neg_log_likelihood(variances, y, fixed_effects=x @ beta)

        return exact

    return run


def statsmodels(job: Job, data: pd.DataFrame) -> Run:
    from statsmodels.formula.api import mixedlm as model

    *inner, (group, left) = job.model.groups.items()
    if any(data.groupby(name, observed=True)[group].nunique().max() > 1 for name, _ in inner):
        # Crossed factors can only be variance components within one group of all the rows.
        inner, group, left, data = [*inner, (group, left)], "whole", "0", data.assign(whole=0)
    components = {name: f"0 + C({name})" for name, _ in inner}
    # With a categorical, each outer group would get a column for every inner level there is.
    data = data.astype(dict.fromkeys(components, int))
    options = {"groups": group, "re_formula": f"~{left}", "vc_formula": components or None}
    return lambda: model(_fixed_formula(job), data, **options).fit(**job.settings).llf


def _fixed_formula(job: Job) -> str:
    return f"{job.model.response} ~ {' + '.join(job.model.fixed)}"


def _earlier(job: Job, data: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray]:
    """The table of the fit that comes before a refit, and the response of the refit."""
    response = job.model.response
    return data.assign(**{response: data["earlier"]}), data[response].to_numpy()


ADAPTERS = {
    "fastlmm-test": fastlmm_test,
    "mixedlm": mixedlm,
    "mixedlm-rs": mixedlm_rs,
    "lme-python": lme_python,
    "gpboost": gpboost,
    "statsmodels": statsmodels,
}
