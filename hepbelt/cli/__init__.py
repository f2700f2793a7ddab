"""The `hepbelt` command."""
