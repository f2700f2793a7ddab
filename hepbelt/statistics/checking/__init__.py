"""Checks of a model against the data. See docs/algorithms.md, "Checking a model"."""
