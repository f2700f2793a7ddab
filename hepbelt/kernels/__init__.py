"""Numerical code, run as plain Python or compiled.

It trusts its input, which `hepbelt.statistics` has checked."""
