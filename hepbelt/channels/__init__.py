"""Channels, and the step that assembles one from its processes."""
