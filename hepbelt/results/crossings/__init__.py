"""Where a result crosses a level, along a line of points or in a plane."""
