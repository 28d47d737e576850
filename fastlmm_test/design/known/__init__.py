"""Known covariances among the levels of a grouping factor."""

from fastlmm_test.design.known.base import Known
from fastlmm_test.design.known.kinship import Kinship, Precision
from fastlmm_test.design.known.pedigree import Pedigree

__all__ = ["Kinship", "Known", "Pedigree", "Precision"]
