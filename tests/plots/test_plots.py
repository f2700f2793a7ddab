import warnings

import hist
import matplotlib.pyplot as plt
import numpy as np
import pytest
from making import AWKWARD_NAMES, histogram
from small_searches import falling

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


def test_all_of_sixty_names_are_kept(ax):
    names = [f"SR{k}" for k in range(60)]
    hepbelt.limits([Channel(name, 1, 2) for name in names]).plot(ax=ax)
    assert [label.get_text() for label in ax.get_xticklabels()] == names


def test_numbered_bins_get_round_ticks_in_their_middles(ax):
    hepbelt.limits(Channel("SR", [1] * 200, 2)).plot(ax=ax)
    assert [label.get_text() for label in ax.get_xticklabels()] == list(map(str, range(0, 200, 20)))
    assert ax.get_xticks().tolist() == [number + 0.5 for number in range(0, 200, 20)]


@pytest.mark.parametrize("signal", [3e10, 1e-6])
def test_extreme_strengths_are_written_out_at_their_ticks(ax, signal):
    hepbelt.limits(Channel("SR", [1, 3], 2, signal=signal)).plot(ax=ax, strength=True)
    ax.figure.canvas.draw()
    assert ax.yaxis.get_offset_text().get_text() == ""
    written = [
        float(result.get_text().replace("\N{MINUS SIGN}", "-")) for result in ax.get_yticklabels()
    ]
    assert written == pytest.approx(ax.get_yticks(), rel=1e-6, abs=0)


@pytest.mark.parametrize("kind", ["limits", "combine", "scan"])
def test_the_strip_above_is_free_and_no_text_covers_data(ax, kind):
    points = falling([200, 300, 400])
    getattr(hepbelt, kind)(points if kind == "scan" else points[200]).plot(ax=ax)
    ax.figure.canvas.draw()
    assert [ax.get_title(side) for side in ("left", "center", "right")] == ["", "", ""]
    highest = ax.transData.transform((0, ax.dataLim.y1))[1]
    for box in (result.get_window_extent() for result in (ax.get_legend(), *ax.texts)):
        assert highest < box.y0 < box.y1 < ax.bbox.y1
    assert "90% CL, unified" in ax.texts[0].get_text()


@pytest.mark.parametrize(
    ("title", "shown"),
    [
        (r"$m_{\mu\mu}$", r"$m_{\mu\mu}$"),
        ("m_{#mu#mu} [GeV]", r"$m_{\mu\mu}$ [GeV]"),
        (r"$\nonsense{$", r"\$\nonsense{\$"),
    ],
)
def test_axis_titles_are_rendered_or_stay_plain(ax, title, shown):
    h = hist.Hist.new.Reg(2, 0, 2, label=title).Weight().fill([0.5, 1.5])
    hepbelt.limits(Channel.from_histograms("SR", h, h)).plot(ax=ax)
    assert ax.get_xlabel() == shown
    assert ax.xaxis.label.get_parse_math()


def test_the_strength_of_a_plane_is_a_colour_map(ax):
    result = hepbelt.limits(Channel("SR", [[1, 2, 3], [4, 5, 6]], 2, signal=4))
    result.plot(ax=ax, strength=True)
    np.testing.assert_array_equal(ax.collections[0].get_array(), result["SR"]["strength_upper"].T)
    with pytest.raises(ValueError, match="needs a signal"):
        hepbelt.limits(Channel("SR", 1, 2)).plot(ax=ax, strength=True)
