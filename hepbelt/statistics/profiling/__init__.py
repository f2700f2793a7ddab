"""The LHC's treatment of errors: the nuisance parameters are fitted."""
