"""Weighted sums of chi-squares."""

from fastlmm_test.quadform._functions import cdf, isf, logcdf, logpdf, logsf, pdf, ppf, sf
from fastlmm_test.quadform._law import AccuracyError

__all__ = ["AccuracyError", "cdf", "isf", "logcdf", "logpdf", "logsf", "pdf", "ppf", "sf"]
