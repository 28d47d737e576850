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
        "mgcv": [{}],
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
    "mgcv": one(),
    "glmmTMB": many(),
    "mixedlm": both(**ANALYTIC) + one(),
    "mixedlm-rs": both(**RUST),
    "lme-python": both(),
    "gpboost": both(**CHOLESKY),
    "statsmodels": one(method="lbfgs"),
}
BY_CASE = {
    ("verbagg", "glmmTMB"): many(profile=True),
    ("verbagg", "mixedlm"): one(**BOBYQA),
}

# Left out unless `--hopeless` is given, with what one run showed.
HOPELESS: dict[tuple[str, str], str] = {}


def finalists(case: str, tool: str) -> list[Choice]:
    return BY_CASE.get((case, tool), USUAL[tool])
