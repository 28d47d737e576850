"""Does this random effect belong in my model? Fits and tests for large mixed models."""

__version__ = "0.1.0"
