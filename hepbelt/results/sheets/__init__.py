"""Results as tables that every writer can take."""
