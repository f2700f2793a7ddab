"""Files to channels, and result files back to results."""
