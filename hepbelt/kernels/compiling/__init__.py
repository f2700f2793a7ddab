"""Runs kernels in plain Python, or compiles them and keeps the result."""
