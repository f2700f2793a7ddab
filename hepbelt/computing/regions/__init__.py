"""From the points of a confidence region to their p-values."""
