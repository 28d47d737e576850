"""The law of a weighted sum of chi-squares, to relative accuracy in both tails.

    Q = sum_j w_j chisq(h_j, delta_j) + sigma Z,    or its ratio to chisq_kappa / kappa.

`sf` describes the arguments that all functions share.

>>> from fastlmm_test import quadform
>>> print(f"{quadform.logsf(5000, [1, 0.5, 0.25]):.4f}")
-2503.9940
"""

from fastlmm_test.quadform._auto import logsf_kernel
from fastlmm_test.quadform._batch import logsf_batch
from fastlmm_test.quadform._functions import (
    Result,
    cdf,
    evaluate,
    isf,
    logcdf,
    logpdf,
    logsf,
    pdf,
    ppf,
    sf,
)
from fastlmm_test.quadform._law import AccuracyError

__all__ = [
    "AccuracyError",
    "Result",
    "cdf",
    "evaluate",
    "isf",
    "logcdf",
    "logpdf",
    "logsf",
    "logsf_batch",
    "logsf_kernel",
    "pdf",
    "ppf",
    "sf",
]
