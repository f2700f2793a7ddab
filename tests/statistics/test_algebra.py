import numpy as np
from numpy.testing import assert_allclose
from threadpoolctl import threadpool_info, threadpool_limits

from hepbelt.statistics.algebra import inverted, product


def test_an_inverse_is_right_for_parameters_of_any_size():
    factor, sizes = np.random.default_rng(0).normal(size=(6, 9)), np.geomspace(1e-20, 1e20, 6)
    scales = np.outer(sizes, sizes)
    assert_allclose(inverted(factor @ factor.T * scales) * scales, np.linalg.inv(factor @ factor.T))
    assert np.isnan(inverted(np.ones((2, 2)))).all()


def test_a_product_is_the_same_for_any_threads_and_leaves_them_alone():
    first, second = np.random.default_rng(0).normal(size=(2, 501, 501))
    results = []
    for threads in (1, 2):
        with threadpool_limits(threads):
            before = threadpool_info()
            results.append(product(first, second))
            assert threadpool_info() == before
    assert np.array_equal(*results)
