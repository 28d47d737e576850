"""Each peer's settings: those worth trying, and those that won.

Needless checks and derivatives are always off; see the adapters. No tolerance is looser than the
peer's default, and one is tighter only where the default stops short of the optimum.
"""

from typing import Any, NamedTuple

from speed.job import Model


class Choice(NamedTuple):
    settings: dict[str, Any]
    serial: bool  # it leaves the other cores unused, which is often faster


def one(**settings: Any) -> list[Choice]:
    return [Choice(settings, True)]


def many(**settings: Any) -> list[Choice]:
    return [Choice(settings, False)]


def both(**settings: Any) -> list[Choice]:
    return one(**settings) + many(**settings)


ANALYTIC = {"optimizer": "L-BFGS-B", "use_analytic_gradient": True}
BOBYQA = {"optimizer": "nloptwrap_BOBYQA"}
RUST = {"method": "rust", "n_starts": 1}
CHOLESKY = {"matrix_inversion_method": "cholesky"}
ITERATIVE = {"matrix_inversion_method": "iterative"}


def candidates(tool: str, model: Model) -> list[Choice]:
    """What `--search` runs."""
    gradients = [ANALYTIC] if model.family == "gaussian" else [{"optimizer": "L-BFGS-B"}]
    tried = {
        "lme4": [{"optimizer": "nloptwrap"}, {"optimizer": "bobyqa"}],
        "mgcv": [{"nthreads": 1}, {"nthreads": 2}],
        "glmmTMB": [{}, {"profile": True}],
        "mixedlm": [{}, BOBYQA, *gradients],
        "mixedlm-rs": [{}, RUST],
        "lme-python": [{}, {"tolerance": 1e-9}],
        "gpboost": [CHOLESKY, ITERATIVE, CHOLESKY | {"optimizer_cov": "fisher_scoring"}],
        "statsmodels": [{}, {"method": "lbfgs"}],
    }
    return [choice for settings in tried[tool] for choice in both(**settings)]


# Where the search was close, several go on to the race, and the table has the best of them.
USUAL = {
    "lme4": one(optimizer="nloptwrap"),
    "mgcv": one(nthreads=1),
    "glmmTMB": many(),
    "mixedlm": both(**ANALYTIC) + one(),
    "mixedlm-rs": both(**RUST),
    "lme-python": both(),
    "gpboost": both(**CHOLESKY),
    "statsmodels": one(method="lbfgs"),
}
BY_CASE = {
    ("insteval", "mixedlm"): both(**ANALYTIC) + many() + many(**BOBYQA),
    ("insteval", "gpboost"): many(**ITERATIVE),
    ("tests", "mgcv"): many(nthreads=1),
    ("slopes", "mixedlm"): many(),
    ("slopes", "mixedlm-rs"): both() + many(**RUST),
    ("chem97", "mixedlm"): both() + one(**BOBYQA) + one(**ANALYTIC),
    ("verbagg", "glmmTMB"): many(profile=True),
    ("verbagg", "mixedlm"): one(**BOBYQA),
    ("crossed", "gpboost"): many(**ITERATIVE),
}

# Left out unless `--hopeless` is given. Each was tried once, and stopped at twice the time of the
# fastest peer or later.
HOPELESS = {
    "insteval": {"lme-python": "over 12 s"}
    | dict.fromkeys(["mgcv", "glmmTMB", "statsmodels"], "over 15 s"),
    "star": dict.fromkeys(["glmmTMB", "lme-python"], "over 15 s"),
    "slopes": dict.fromkeys(["glmmTMB", "lme-python", "statsmodels"], "over 15 s"),
    "chem97": {"mgcv": "over 8 s"},
    "crossed": dict.fromkeys(["lme4", "mgcv", "glmmTMB", "lme-python"], "over 30 s")
    | {"mixedlm": "over 100 s", "statsmodels": "out of memory"},
}


def finalists(case: str, tool: str) -> list[Choice]:
    return BY_CASE.get((case, tool), USUAL[tool])
