"""The integers by which Python and the kernels name things. Importing this loads no numba."""

METHODS = ("unified", "alternative", "central", "upper", "cls")
UNIFIED, ALTERNATIVE, CENTRAL, UPPER, CLS = range(len(METHODS))

SHAPES = ("gaussian", "gamma")
GAUSSIAN, GAMMA = range(len(SHAPES))

# Columns of a kernel's input: one row is one counting experiment and one question about it.
BACKGROUND, ERROR, EFFICIENCY, COUNT, VALUE = range(5)

# Bits of the status that a kernel gives each row.
NOT_CONVERGED = 1
OUT_OF_REACH = 2
CHECK_LOWER = 4
CHECK_UPPER = 8

# The largest mean that a search for a limit may visit. Counts near it are still exact doubles.
REACH = 1e12

# Every search converges in far fewer iterations. One that reaches this many has failed.
MOST_ITERATIONS = 400
NO_SIGNAL = 1e-30  # a signal this small is none, as far as derivatives go
NO_COUNT = 1 << 60  # stands for the open end of a bracket of counts
