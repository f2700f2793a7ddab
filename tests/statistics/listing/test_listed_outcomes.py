"""Exact combinations against a literal construction, which ranks every outcome on a fine grid."""

import numpy as np
import pytest
from brute_force import many_bins

import hepbelt
from hepbelt import Channel
from hepbelt.results.quantity import BANDS

# Counts, backgrounds, their errors, signals and options. Their p-values have large teeth, and the
# first has an island that sets a band and that a grid of 2,000 steps would miss.
SEARCHES = [
    ([34, 1], [33.403, 0.142], [3.34, 0], [0.266, 1.151], ("unified", 0.9, "gamma")),
    ([0, 11], [0.061, 18.159], [0.018, 10.896], [1.548, 0.571], ("unified", 0.9, "gaussian")),
    ([11, 0], [11.456, 0.031], [6.874, 0.003], [1.264, 1.449], ("alternative", 0.9, "gamma")),
    (
        [1, 0, 2],
        [1.227, 0.061, 2.68],
        [0.368, 0.018, 0.268],
        [0.498, 1.958, 0.652],
        ("central", 0.68, "gamma"),
    ),
    ([1, 1], [0.9, 1.2], [0, 0], [3, 1], ("cls", 0.9, "gaussian")),
]


@pytest.mark.parametrize(("n", "b", "s", "signal", "choices"), SEARCHES)
def test_the_upper_limit_and_the_bands(n, b, s, signal, choices):
    options = dict(zip(("method", "cl", "background_shape"), choices, strict=True))
    result = hepbelt.combine(Channel("SR", n, b, s, signal=signal), **options)
    grid = np.linspace(0, 1.2 * max(result.upper, result.expected_plus2), 8001)
    upper, bands = many_bins(n, b, s, signal, grid, *choices)
    assert result.upper == pytest.approx(upper, abs=grid[1])
    assert [getattr(result, band) for band in BANDS] == pytest.approx(bands, rel=0.01, nan_ok=True)


@pytest.mark.parametrize(
    ("n", "b"),
    [
        ([0, 1, 0, 0, 0], [0.1, 0.13, 0.07, 0.12, 0.09]),
        ([3, 5, 2, 4], [2.5, 4, 1.2, 3]),
        pytest.param([1, 0, 2, 1, 1], [1, 0.7, 1.2, 1.3, 0.8], marks=pytest.mark.slow),
    ],
)
def test_up_to_a_million_outcomes_are_listed_and_agree_with_sampling(n, b):
    channel = Channel("SR", n, b, 0.2 * np.array(b), signal=[1, 1.5, 2, 1, 0.6][: len(n)])
    listed = hepbelt.combine(channel, method="cls")
    sampled = hepbelt.combine(channel, method="cls", correlation=1e-3)
    assert listed.upper_error == 0 < sampled.upper_error
    assert listed.upper == pytest.approx(sampled.upper, abs=3 * sampled.upper_error)


def test_a_control_bin_of_millions_is_sampled_not_listed():
    alone = Channel("SR", 3, 2.5, 0.5, signal=1)
    result = hepbelt.combine([alone, Channel("CR", 10**6, 1e6, signal=0.1)], method="upper")
    assert result.upper_error > 0
    # The control bin only breaks the ties, evenly, so the limit lies between those for 2 and 3.
    low, high = hepbelt.interval([2, 3], 2.5, 0.5, method="upper").upper
    assert low < result.upper < high


def test_an_end_far_above_the_best_fit_keeps_its_accuracy():
    result = hepbelt.combine(Channel("SR", 0, 0.15, signal=1), method="central", cl=0.99)
    assert result.upper == pytest.approx(-np.log(0.005) - 0.15, rel=1e-6)
