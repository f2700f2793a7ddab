"""Neyman's construction among signal points that compete. See docs/algorithms.md, "Regions"."""
