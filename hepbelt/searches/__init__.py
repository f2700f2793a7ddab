"""Whole searches, which read their input and then compute."""
