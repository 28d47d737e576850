"""From a formula and data, or from matrices, to the arrays of a model."""
