"""Histograms in memory, whichever library made them: their axes, contents and merging."""
