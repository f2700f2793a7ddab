import warnings

import matplotlib.pyplot as plt
import numpy as np
import pytest
from making import AWKWARD_NAMES, histogram

import hepbelt
from hepbelt import Channel


@pytest.fixture(params=["default", "CMS"])
def ax(request):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # whatever mplhep's own imports warn of
        import mplhep
    with plt.style.context(mplhep.style.CMS if request.param == "CMS" else "default"):
        figure, ax = plt.subplots()
        yield ax
        figure.canvas.draw()
        plt.close(figure)


def test_belts_overlay_as_staircases_of_their_intervals(ax):
    for error in (0, 1):
        assert hepbelt.Belt(3, error).plot(ax) is ax
    x, y = ax.lines[1].get_data()
    assert (x[:4].tolist(), y[0]) == ([-0.5, 0.5, 0.5, 1.5], hepbelt.interval(0, 3, 1).upper)
    assert len(ax.get_legend().get_texts()) == 2


@pytest.mark.parametrize(
    "belt", [hepbelt.Belt(3, 1), hepbelt.Belt(5, method="upper"), hepbelt.Belt(1e6)]
)
def test_coverage_is_drawn_above_the_level(ax, belt):
    belt.plot_coverage(ax)
    assert ax.lines[0].get_ydata().min() >= 0.9


def test_limits_are_drawn_on_the_channels_edges(ax):
    edges = [100, 150, 400]
    channel = Channel.from_histograms(
        "$SR^{", histogram([9, 1], 0, edges), histogram([2, 1], 0, edges)
    )
    result = hepbelt.limits([channel])
    result.plot("$SR^{", ax=ax)
    assert ax.get_xlim() == (100, 400)
    np.testing.assert_array_equal(ax.containers[0].lines[0].get_ydata(), result.columns["upper"])
    assert len(ax.collections) >= 2


def test_single_bin_channels_stand_side_by_side(ax):
    channels = [Channel(name, None, 2) for name in AWKWARD_NAMES] + [Channel("two", [1, 2], 1)]
    hepbelt.limits(channels).plot(ax=ax)
    assert [label.get_text() for label in ax.get_xticklabels()] == AWKWARD_NAMES
