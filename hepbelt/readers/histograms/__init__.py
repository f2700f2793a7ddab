"""Channels from histograms, in ROOT files or in memory."""
