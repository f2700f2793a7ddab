"""Intervals, belts and significances for single bins, in batches."""
