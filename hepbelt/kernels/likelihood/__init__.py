"""The binned likelihood and its gradient, for many fits at once."""
