"""The one fitter: it finds the deepest minimum for many sets of data at once."""
