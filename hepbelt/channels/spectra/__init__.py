"""Channels whose processes are shapes in one observable."""
