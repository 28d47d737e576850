"""Scans of variant sets against one null model."""

from fastlmm_test.genomics.api import scan
from fastlmm_test.genomics.genotypes import Genotypes
from fastlmm_test.genomics.sets import Regions, Windows

__all__ = ["Genotypes", "Regions", "Windows", "scan"]
