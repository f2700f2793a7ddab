"""One interval on a signal strength from many bins.

There is one construction, in `construction.py`. A treatment of the errors supplies it with a pool
of outcomes, each with its likelihood curve and its probability at every strength.

Results must have the same bits on any number of threads, so nothing here calls BLAS or LAPACK.
"""
