"""Pictures, drawn with matplotlib in whatever style is active."""
