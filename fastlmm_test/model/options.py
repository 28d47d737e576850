"""Check the arguments that say what kind of model to fit, and how."""

import math
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from fastlmm_test.errors import InputError, check_choice
from fastlmm_test.fitting.estimate import Settings
from fastlmm_test.fitting.families import FAMILIES


@dataclass(frozen=True)
class Options:
    family: str
    link: str
    settings: Settings

    @classmethod
    def checked(
        cls, family: Any, link: Any, method: Any, dispersion: Any, max_iterations: Any
    ) -> "Options":
        family = family.lower() if isinstance(family, str) else family
        check_choice("family", family, ("gaussian", *FAMILIES))
        kind = FAMILIES.get(family)
        links = kind.links if kind else ("identity",)
        link = links[0] if link is None else link
        check_choice(f"The link of the {family} family", link, links)

        methods = ("ML", "REML", "PQL", "PQL-REML") if kind else ("REML", "ML")
        method = methods[0] if method is None else method
        method = method.upper() if isinstance(method, str) else method
        check_choice(f"For the {family} family, method", method, methods)
        if not isinstance(max_iterations, Integral) or max_iterations < 0:
            raise InputError(f"max_iterations must be a whole number, not {max_iterations!r}.")

        if dispersion is not None:
            dispersion = positive("dispersion", dispersion)
        settings = Settings(method, int(max_iterations), dispersion)
        if kind and not (kind.has_dispersion or settings.quasi) and dispersion not in (None, 1):
            raise InputError(f"The {family} family has no dispersion, except under method='PQL'.")
        return cls(family, link, settings)


def positive(name: str, value: Any) -> float:
    if not (isinstance(value, Real) and 0 < float(value) < math.inf):
        raise InputError(f"{name} must be a positive number, not {value!r}.")
    return float(value)


def confidence(level: Any, least: float = 0.0) -> float:
    """The probability below an interval's upper limit."""
    if not (isinstance(level, Real) and least < float(level) < 1):
        raise InputError(f"level must lie between {least:g} and 1, such as 0.95, not {level!r}.")
    return (1 + float(level)) / 2


def generator(seed: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise InputError(f"seed must be a whole number, not negative, not {seed!r}.") from error
