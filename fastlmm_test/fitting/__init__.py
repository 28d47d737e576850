"""Likelihoods and their optimiser, on arrays."""
