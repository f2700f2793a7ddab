"""`StatisticalModel`, and the edits that lead from one model to another."""
