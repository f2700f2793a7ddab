"""The language of ROOT's selections: parsed, and evaluated on columns. It knows no files."""
