"""Intervals, belts and significances on numbers and arrays. Knows nothing of files."""
