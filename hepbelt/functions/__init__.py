"""The public functions that compute a result. Each checks its arguments, and calls `computing`."""
