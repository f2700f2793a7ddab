"""A model and its likelihood: terms, modifiers, formulas, and the tape that evaluates them."""
