"""`gaussian_interval`, against published values and a literal construction."""

import awkward as ak
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from hepbelt import gaussian_interval, interval
from hepbelt.cli.main import main

METHODS = ["unified", "alternative", "central", "upper", "cls"]


def test_table_10_of_feldman_and_cousins():
    lower, upper = gaussian_interval([-3.0, -1.8, 0.0, 1.3, 2.0, 3.1])
    assert_allclose(lower, [0, 0, 0, 0.02, 0.58, 1.46], atol=0.006)
    assert_allclose(upper, [0.26, 0.45, 1.64, 2.94, 3.64, 4.74], atol=0.006)


def test_reference_values_of_the_alternative_ordering():
    limits = gaussian_interval([-1.8, 0, 2], method="alternative")
    assert_allclose(limits, [[0, 0, 0.700], [0.758, 1.748, 3.645]], atol=0.002)


def p_value(x, mu, lowest, highest, method):
    """By ranking a fine grid of measurements, with every crossing of the rank solved for."""

    def rank(y):
        reference = np.clip(y, lowest, highest)
        if method == "alternative":
            reference = stats.truncnorm.mean(lowest - y, highest - y, y)
        return (y - reference) ** 2 - (y - mu) ** 2

    grid, level = mu + np.linspace(-9, 9, 200), rank(x)
    is_higher = rank(grid) > level
    changes = np.flatnonzero(np.diff(is_higher))
    roots = [optimize.brentq(lambda y: rank(y) - level, *grid[k : k + 2]) for k in changes]
    pieces = np.diff(stats.norm.cdf([-np.inf, *roots, np.inf], mu))
    return pieces[int(is_higher[0]) :: 2].sum()


@pytest.mark.parametrize("method", METHODS[:2])
@pytest.mark.parametrize("seed", range(12))
def test_against_a_literal_construction(method, seed):
    rng = np.random.default_rng(seed)
    x, highest, cl = rng.uniform(-3, 5), rng.choice([0.7, 3, np.inf]), rng.choice([0.68, 0.9, 0.99])
    limits = gaussian_interval(x, highest=highest, cl=cl, method=method)
    for limit, outwards in zip(limits, (-1e-6, 1e-6), strict=True):
        assert p_value(x, limit - outwards, 0, highest, method) > 1 - cl
        if limit not in (0, highest):
            assert p_value(x, limit + outwards, 0, highest, method) < 1 - cl


@pytest.mark.parametrize("method", METHODS)
def test_it_is_the_limit_of_many_counts(method):
    x = np.array([-2.5, -0.5, 1.0, 4.0])
    counted = np.array(interval(1e8 + 1e4 * x, 1e8, method=method)) / 1e4
    assert_allclose(gaussian_interval(x, method=method), counted, atol=2e-3)


@pytest.mark.parametrize("method", METHODS[:3])
def test_units_mirror_images_and_no_bounds(method):
    lower, upper = gaussian_interval(0.4, method=method)
    scaled = gaussian_interval(7e-20 - 0.4e-21, 1e-21, lowest=-np.inf, highest=7e-20, method=method)
    assert_allclose(scaled, [7e-20 - 1e-21 * upper, 7e-20 - 1e-21 * lower], rtol=1e-9)
    assert_allclose(gaussian_interval(3, lowest=-np.inf, method=method), [3 - 1.6448536, 4.6448536])


def test_far_outside_the_bounds():
    assert gaussian_interval(-1e6).upper == pytest.approx(0.5 * 1.28155**2 / 1e6, rel=1e-3)
    assert gaussian_interval(-1e4, method="cls").upper == pytest.approx(np.log(10) / 1e4, rel=1e-4)
    assert 0 < gaussian_interval(-1e6, method="alternative").upper < 1e-5


def test_awkward_arrays_and_the_command(capsys):
    upper = gaussian_interval(ak.Array([[-1.8, None], []]), 1.0).upper
    assert ak.round(upper, 3).to_list() == [[0.452, None], []]
    assert main("gaussian -1.8e-3 1e-3 --highest inf".split()) == 0
    assert capsys.readouterr().out.startswith("[0, 0.00045")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"error": [1, 0]}, "error is 0 at index 1, but it must be above 0"),
        ({"lowest": 2, "highest": 1}, "lowest is 2, but it must be below highest"),
        ({"lowest": -np.inf, "method": "cls"}, "needs a finite one"),
        ({"measured": np.nan}, "measured is nan"),
        ({"measured": -1e12}, "errors outside its bounds"),
    ],
)
def test_mistakes(arguments, message):
    with pytest.raises(ValueError, match=message):
        gaussian_interval(**{"measured": 1} | arguments)
