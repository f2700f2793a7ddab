"""`binomial_interval`, against ROOT and a literal construction."""

import awkward as ak
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from hepbelt import binomial_interval, gaussian_interval, interval
from hepbelt.cli.main import main

METHODS = ["unified", "alternative", "central", "upper", "cls"]


def test_reference_values():
    assert_allclose(
        binomial_interval([0, 5], [10, 20]), [[0, 0.09541], [0.21295, 0.447]], atol=2e-5
    )
    alternative = binomial_interval([0, 5], [10, 20], method="alternative")
    assert_allclose(alternative, [[0, 0.11219], [0.22929, 0.44757]], atol=2e-5)


def is_accepted(n, efficiencies, cl, method):
    """For each count (rows), at each efficiency."""
    counts = np.arange(n + 1)[:, None]
    reference = counts / n if method == "unified" else (counts + 1) / (n + 2)
    logs = stats.binom.logpmf(counts, n, efficiencies)
    ranks = logs - stats.binom.logpmf(counts, n, reference)
    return np.array([(np.exp(logs) * (ranks > rank)).sum(axis=0) < cl for rank in ranks])


@pytest.mark.parametrize("method", METHODS[:2])
@pytest.mark.parametrize("cl", [0.6, 0.6827, 0.9, 0.99])
def test_against_a_literal_construction(method, cl):
    grid = np.linspace(0, 1, 2001)[1:-1]
    for n in (1, 2, 3, 5, 8, 13, 21, 40):
        lower, upper = binomial_interval(np.arange(n + 1), n, cl=cl, method=method)
        is_outside = (grid < lower[:, None] - 1e-9) | (grid > upper[:, None] + 1e-9)
        assert not (is_accepted(n, grid, cl, method) & is_outside).any()
        for limits, inwards in ((lower, 1e-8), (upper, -1e-8)):
            assert is_accepted(n, limits + inwards, cl, method).diagonal().all()
        for limits, outwards in ((lower, -1e-7), (upper, 1e-7)):
            beyond = is_accepted(n, np.clip(limits + outwards, 1e-12, 1 - 1e-12), cl, method)
            assert not (beyond.diagonal() & (limits > 0) & (limits < 1)).any()


def test_against_root(ROOT):
    """ROOT bisects, and so can stop at a gap in the accepted efficiencies."""
    cases = [(k, n) for n in (1, 7, 20, 100) for k in range(0, n + 1, 1 + n // 20)]
    theirs = np.array(
        [
            [ROOT.TEfficiency.FeldmanCousins(n, k, 0.9, side) for side in (False, True)]
            for k, n in cases
        ]
    )
    ours = np.transpose(binomial_interval(*np.transpose(cases)))
    assert np.all((ours - theirs) * [-1, 1] > -1e-6)
    assert np.mean(np.abs(ours - theirs) < 1e-6) > 0.9
    central = [
        [ROOT.TEfficiency.ClopperPearson(n, k, 0.9, side) for side in (False, True)]
        for k, n in cases
    ]
    assert_allclose(
        np.transpose(binomial_interval(*np.transpose(cases), method="central")), central, atol=1e-9
    )


@pytest.mark.parametrize("method", METHODS)
def test_a_billion_trials(method):
    few = np.arange(8)
    ours = np.array(binomial_interval(few, 1e9, method=method))
    assert_allclose(1e9 * ours, interval(few, 0, method=method), atol=2e-5)
    if method not in ("upper", "cls"):
        assert_allclose(
            1 - np.array(binomial_interval(1e9 - few, 1e9, method=method)), ours[::-1], atol=1e-15
        )
    error = (0.3 * 0.7 / 1e9) ** 0.5
    wanted = gaussian_interval(0.3, error, method=method)
    assert_allclose(binomial_interval(3e8, 1e9, method=method), wanted, atol=1e-3 * error)


def test_awkward_arrays_no_trials_and_the_command(capsys):
    upper = binomial_interval(ak.Array([[5, None], [], [0]]), ak.Array([[20, 3], [], [0]])).upper
    assert ak.round(upper, 3).to_list() == [[0.447, None], [], [1.0]]
    assert main("binomial 5 20".split()) == 0
    assert capsys.readouterr().out.startswith("[0.095406")


@pytest.mark.parametrize(
    ("passed", "total", "message"),
    [
        ([1, 5], 4, "passed is 5 at index 1, but it cannot exceed total"),
        (1.5, 4, "a count must be a whole number"),
        (1, 2e9, "at most 1e\\+09"),
    ],
)
def test_mistakes(passed, total, message):
    with pytest.raises(ValueError, match=message):
        binomial_interval(passed, total)
