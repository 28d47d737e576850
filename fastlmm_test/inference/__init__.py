"""Tests on a fitted working model."""
