"""Neyman's construction for one signal strength and many bins, whatever the errors.

A treatment of the errors gives each outcome a likelihood curve, and each strength its toys. The
strength is counted in signal events throughout. docs/algorithms.md explains the method.

Results must be identical on any number of threads, so nothing here calls BLAS or LAPACK.
"""
