"""The engine for one bin: its probabilities, and the constructions on them."""
