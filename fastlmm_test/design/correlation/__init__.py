"""Correlation among the residuals of a group."""

from fastlmm_test.design.correlation.base import Correlation, Layout, Residuals
from fastlmm_test.design.correlation.serial import AR1, Exponential
from fastlmm_test.design.correlation.uniform import CompoundSymmetry
from fastlmm_test.design.correlation.unstructured import Unstructured

__all__ = [
    "AR1",
    "CompoundSymmetry",
    "Correlation",
    "Exponential",
    "Layout",
    "Residuals",
    "Unstructured",
]
