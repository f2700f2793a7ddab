"""Results: how they are computed from channels, held, and reported."""
