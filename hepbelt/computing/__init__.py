"""From channels to results: checks the input, and hands it to the statistics."""
