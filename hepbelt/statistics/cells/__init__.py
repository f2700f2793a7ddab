"""Turns the events of a spectrum into cells, whose binned likelihood is the unbinned one."""
