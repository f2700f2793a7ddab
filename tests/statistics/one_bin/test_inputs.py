"""The forms that arguments take, and the messages for those that are wrong."""

import awkward as ak
import numpy as np
import pytest

import hepbelt


def test_scalars_give_floats_equal_to_those_of_a_batch():
    batch = hepbelt.interval([6, 0, 900], [3, 2, 850], [0, 1, 30], efficiency_error=[0, 0, 0.1])
    for index, arguments in enumerate([(6, 3, 0), (np.int32(0), np.float32(2), 1)]):
        found = hepbelt.interval(*arguments)
        assert type(found.lower) is type(found.upper) is float
        assert found == (batch.lower[index], batch.upper[index])


def test_arrays_broadcast():
    upper = hepbelt.interval(np.arange(3, dtype="u1")[:, None], np.array([1, 2], ">f4")).upper
    assert upper.shape == (3, 2)
    assert upper[2, 1] == hepbelt.interval(2, 2).upper
    assert hepbelt.interval([], 1.0).upper.shape == (0,)


def test_awkward_arrays_keep_their_lists_and_gaps():
    def one(n, b):
        return hepbelt.interval(n, b, 0.5).upper

    found = hepbelt.interval(ak.Array([[1, None, 3], [], None, [0]]), np.array([1.0, 2, 3, 4]), 0.5)
    assert found.upper.tolist() == [[one(1, 1), None, one(3, 1)], [], None, [one(0, 4)]]
    hidden = ak.Array([[-1.0], [2.0, np.nan]])[1:]
    assert hepbelt.interval(1, hidden.mask[hidden > 0], 0.5).upper.tolist() == [[one(1, 2), None]]
    assert hepbelt.interval(ak.Array([[], []]), 1).upper.tolist() == [[], []]
    assert (
        hepbelt.interval(ak.Array(np.ones((2, 2))), 2, 0.5).upper.tolist() == [[one(1, 2)] * 2] * 2
    )
    assert hepbelt.Model(3).probability(ak.Array([[0], []]), 0).tolist() == [[np.exp(-3)], []]


def test_workers_do_not_change_the_result():
    b = np.random.default_rng(0).uniform(0.1, 15, 5000)
    n = np.random.default_rng(1).poisson(b)
    np.testing.assert_array_equal(
        hepbelt.interval(n, b, b / 5, workers=3), hepbelt.interval(n, b, b / 5)
    )


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((-1, 3), {}, "observed is -1, but it cannot be negative"),
        (([1, np.nan], 3), {}, "observed is nan at index 1"),
        ((2.5, 3), {}, "whole number"),
        ((1, -3), {}, "background is -3"),
        ((1, 3, -1), {}, "background_error is -1"),
        ((1, np.inf), {}, "finite"),
        ((2e9, 3), {}, r"at most 1e\+09"),
        ((1, 3), {"cl": 90}, "for 90% write 0.9"),
        ((1, 3), {"cl": 0.1}, "write 0.9"),
        ((1, 3), {"cl": np.nan}, "between 0.5 and 1"),
        ((1, 3), {"method": "unifed"}, "did you mean 'unified'"),
        ((1, 3), {"background_shape": "lognormal"}, "choose from 'gaussian', 'gamma'"),
        ((1, 3), {"efficiency_error": 10}, "for 10% write 0.1"),
        ((1, 3), {"workers": 0}, "at least 1"),
        ((1, 3, 1), {"monotone": True}, "known background"),
        ((1, 0, 1), {"background_shape": "gamma"}, "positive background"),
        (([1, 2], [1, 2, 3]), {}, r"observed \(2,\), background \(3,\)"),
        (([[1], [1, 2]], 3), {}, "ragged"),
        ((ak.Array([[1], [2]]), ak.Array([[1], [2, 3]])), {}, "differ in length"),
        ((ak.Array([[1], [2, -2]]), 1), {}, "observed is -2 at entry 2"),
        ((np.ma.masked_equal([1, 2], 2), 3), {}, "masked"),
    ],
)
def test_wrong_values_are_named(arguments, options, message):
    with pytest.raises(ValueError, match=message):
        hepbelt.interval(*arguments, **options)


@pytest.mark.parametrize("observed", ["3", None, 1j, True, ak.Array(["3"]), ak.Array([{"n": 1}])])
def test_wrong_types_are_named(observed):
    with pytest.raises(TypeError, match="observed must"):
        hepbelt.interval(observed, 3)


def test_a_belt_is_for_one_background():
    with pytest.raises(TypeError, match="one number"):
        hepbelt.Belt([1, 2])
    with pytest.raises(ValueError, match="mu is -1"):
        hepbelt.Belt(3).acceptance(-1)
