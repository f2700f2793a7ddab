"""Intervals for data that are no Poisson counts: a Gaussian, an efficiency, and bare events."""
