"""The one binned likelihood, for datacards, workspaces and our own channels, and its fits."""
