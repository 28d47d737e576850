"""Figures, by matplotlib, which the extra [plot] installs.

Each function draws on `ax`, or on a new figure, and returns the axes.
"""

from fastlmm_test.plots._fit import caterpillar, residuals
from fastlmm_test.plots._null import null_density
from fastlmm_test.plots._ranking import comparison
from fastlmm_test.plots._scan import manhattan, qq

__all__ = ["caterpillar", "comparison", "manhattan", "null_density", "qq", "residuals"]
