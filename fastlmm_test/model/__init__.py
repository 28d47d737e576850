"""The public calls that fit a model, and their result."""

from fastlmm_test.model.api import fit, fit_matrices
from fastlmm_test.model.result import Fit

__all__ = ["Fit", "fit", "fit_matrices"]
