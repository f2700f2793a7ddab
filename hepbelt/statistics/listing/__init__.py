"""Exact limits for a few bins with independent errors, from a list of all outcomes."""
