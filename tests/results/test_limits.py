"""The fields and flags of a result, and its forms in memory."""

import numpy as np
import pytest
from scipy import stats

import hepbelt
from hepbelt import Channel, Flag

BANDS = ["expected_minus2", "expected_minus1", "expected", "expected_plus1", "expected_plus2"]


@pytest.mark.parametrize("method", ["unified", "alternative", "central", "upper", "cls"])
@pytest.mark.parametrize("extra", [{}, {"background_shape": "gamma", "efficiency_error": 0.1}])
def test_every_field_follows_its_definition(method, extra):
    n, b, s, signal = [4, 0, 31], [2.5, 0.3, 20], [0.5, 0.0, 6], [2, 0, 4]
    result = hepbelt.limits([Channel("SR", n, b, s, signal=signal)], method=method, **extra)["SR"]
    ends = hepbelt.interval(n, b, s, method=method, **extra)
    np.testing.assert_array_equal([result["lower"], result["upper"]], ends)
    counts = np.arange(150)
    for i in range(3):
        q = hepbelt.Model(b[i], s[i], **extra).probability(counts, 0)
        upper = hepbelt.interval(counts, b[i], s[i], method=method, **extra).upper
        wanted = upper[np.searchsorted(np.cumsum(q), stats.norm.cdf([-2, -1, 0, 1, 2]))]
        np.testing.assert_allclose([result[band][i] for band in BANDS], wanted, rtol=1e-10)
        assert result["p_value"][i] == pytest.approx(q[n[i] :].sum())
    np.testing.assert_allclose(result["significance"][::2], stats.norm.isf(result["p_value"][::2]))
    for field in ("lower", "upper", "expected"):
        np.testing.assert_array_equal(result[f"strength_{field}"], result[field] / [2, np.nan, 4])


def test_a_blinded_channel_has_the_expected_limits_alone():
    result = hepbelt.limits([Channel("blind", None, 30, 1), Channel("open", 3, 30, 1)])
    assert np.isnan([result["blind"][f] for f in ("observed", "lower", "upper", "p_value")]).all()
    assert [result["blind"][band] for band in BANDS] == [result["open"][band] for band in BANDS]
    assert result["blind"]["flags"] == 0


@pytest.mark.parametrize(
    ("numbers", "options", "flags"),
    [
        ((3, 3, 1), {}, Flag(0)),
        ((0, 3, 0.2), {}, Flag(0)),
        ((1, 8, 0), {}, Flag.DEFICIT),
        ((0, 3, 1), {}, Flag.NO_EVENTS),
        ((2, 1, 2), {}, Flag.LARGE_ERROR),
        ((1, -0.2, 0.3), {}, Flag.NEGATIVE_BACKGROUND | Flag.LARGE_ERROR),
        ((0, 0, 0), {}, Flag.ZERO_BACKGROUND),
        ((0, 0, 0), {"background_shape": "gamma"}, Flag.ZERO_BACKGROUND),
        ((0, 3, 0), {"method": "upper"}, Flag.EMPTY_INTERVAL),
        ((1, 0, 0.3), {"background_shape": "gamma"}, Flag.NO_GAMMA | Flag.LARGE_ERROR),
    ],
)
def test_flags_are_set_and_explained(numbers, options, flags):
    result = hepbelt.limits([Channel("odd", *numbers), Channel("fine", 5, 4, 1)], **options)
    assert result["odd"]["flags"] == flags
    assert result["fine"]["upper"] == hepbelt.interval(5, 4, 1, **options).upper
    explained = [line.split(":")[0] for line in str(result).split("\n\n")[-1].splitlines()]
    assert explained[1:] == [flag.words for flag in flags]  # behind the legend


def test_a_channels_own_efficiency_error_wins():
    channels = [Channel("own", [3, 3], 1, efficiency_error=[0, 0.3]), Channel("other", 3, 1)]
    result = hepbelt.limits(channels, efficiency_error=0.1)
    assert result.columns["efficiency_error"].tolist() == [0, 0.3, 0.1]
    wanted = hepbelt.interval(3, 1, efficiency_error=[0, 0.3, 0.1]).upper
    np.testing.assert_array_equal(result.columns["upper"], wanted)


def test_awkward_and_histogram_forms():
    result = hepbelt.limits([Channel("a", [[1, 2, 3], [4, 5, 6]], 2.0), Channel("b", 0, 3.0)])
    array = result.to_awkward()
    assert array.channel.tolist() == ["a", "b"]
    assert array.observed.tolist() == [[1, 2, 3, 4, 5, 6], [0]]
    histogram = result.to_hist("a", "upper")
    assert histogram.values()[1, 0] == hepbelt.interval(4, 2).upper
    assert not histogram.variances().any()
    with pytest.raises(ValueError, match="did you mean 'upper'"):
        result.to_hist("a", "uper")


def test_names_stay_text_in_html_and_on_a_terminal():
    result = hepbelt.limits([Channel("SR_1 & 50% <b>", 1, 1), Channel("1e3", 1, 1)])
    assert "SR_1 &amp; 50% &lt;b&gt;" in result._repr_html_()
    assert "\n1e3 " in str(result)


def test_a_very_long_table_says_that_it_is_cut():
    text = str(hepbelt.limits([Channel("many", np.ones(3000), 1.0)]))
    assert "50 of 3000 bins are shown" in text


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Channel("SR", [1, 2.5], 1), r"2.5 in bin 1 of channel 'SR'"),
        (lambda: Channel("SR", [1, 2], [1, 2, 3]), "shapes in channel 'SR' differ"),
        (lambda: Channel("SR", 1, np.nan), "background is nan in bin 0"),
        (lambda: Channel("two\nlines", 1, 1), "one line"),
        (lambda: hepbelt.limits([Channel("SR", 1, 1)] * 2), "2 channels are called 'SR'"),
        (lambda: hepbelt.limits([]), "empty"),
        (lambda: hepbelt.limits([Channel("SR", 1, 1, 1)], monotone=True), "bin 0 of channel 'SR'"),
    ],
)
def test_bad_channels_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()
