"""Does this random effect belong in my model? Fits and tests for large mixed models.

>>> import fastlmm_test as ft
>>> data = {"y": [1.0, 1.2, 2.9, 3.1, 5.2, 4.8], "g": list("aabbcc")}
>>> print(ft.fit("y ~ 1 + (1 | g)", data).test("g"))
Wood's test of (1 | g)
W = 378.333, edf = 1.989, denominator df = 3, p = 0.000692
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fastlmm_test.errors import ConvergenceWarning, FitWarning, InputError

if TYPE_CHECKING:
    from fastlmm_test import plots, quadform
    from fastlmm_test.config import show_config
    from fastlmm_test.design.correlation import AR1, CompoundSymmetry, Exponential, Unstructured
    from fastlmm_test.design.known import Kinship, Pedigree, Precision
    from fastlmm_test.files.options import FileWarning
    from fastlmm_test.files.table import read_table
    from fastlmm_test.genomics import Genotypes, Regions, Windows, scan
    from fastlmm_test.inference.simulation import SimulationTest
    from fastlmm_test.inference.wood import WoodTest
    from fastlmm_test.model import Fit, fit, fit_matrices
    from fastlmm_test.model.coefficients import CoefficientLaw, coefficient_law, coefficient_tests
    from fastlmm_test.model.nested import LikelihoodRatioTest, likelihood_ratio_test
    from fastlmm_test.model.selection import compare, search

__version__ = "0.1.0"
__all__ = [
    "AR1",
    "CoefficientLaw",
    "CompoundSymmetry",
    "ConvergenceWarning",
    "Exponential",
    "FileWarning",
    "Fit",
    "FitWarning",
    "Genotypes",
    "InputError",
    "Kinship",
    "LikelihoodRatioTest",
    "Pedigree",
    "Precision",
    "Regions",
    "SimulationTest",
    "Unstructured",
    "Windows",
    "WoodTest",
    "coefficient_law",
    "coefficient_tests",
    "compare",
    "fit",
    "fit_matrices",
    "likelihood_ratio_test",
    "plots",
    "quadform",
    "read_table",
    "scan",
    "search",
    "show_config",
]

# Imported on first use, so that `--help` needs no NumPy and `quadform` no pandas.
_HOMES = {
    "config": ("show_config",),
    "design.known": ("Kinship", "Pedigree", "Precision"),
    "files.options": ("FileWarning",),
    "files.table": ("read_table",),
    "genomics": ("Genotypes", "Regions", "Windows", "scan"),
    "design.correlation": ("AR1", "CompoundSymmetry", "Exponential", "Unstructured"),
    "inference.simulation": ("SimulationTest",),
    "inference.wood": ("WoodTest",),
    "model": ("Fit", "fit", "fit_matrices"),
    "model.coefficients": ("CoefficientLaw", "coefficient_law", "coefficient_tests"),
    "model.nested": ("LikelihoodRatioTest", "likelihood_ratio_test"),
    "model.selection": ("compare", "search"),
}


def __getattr__(name: str) -> Any:
    if name in ("plots", "quadform"):
        return import_module(f"{__name__}.{name}")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
