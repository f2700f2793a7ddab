"""Intervals for data that are no Poisson counts: a Gaussian measurement, and an efficiency."""
