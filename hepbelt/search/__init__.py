"""Channels, the step that makes them from processes, and the limits over all of them."""
