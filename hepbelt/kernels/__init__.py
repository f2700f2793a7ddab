"""Compiled numerical code. It trusts its input, which `hepbelt.statistics` has checked."""
