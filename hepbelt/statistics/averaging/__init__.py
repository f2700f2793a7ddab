"""Giunti's treatment of errors: the probability of an outcome is averaged over them."""
