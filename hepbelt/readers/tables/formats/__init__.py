"""Turns the formats that are no plain text into rows of cells."""
