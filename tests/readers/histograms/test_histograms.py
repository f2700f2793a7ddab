"""How `read_histograms` finds channels, files and variations."""

import hist
import numpy as np
import pytest
from making import histogram, write_objects

import hepbelt
from hepbelt import HepbeltWarning

VARIATIONS = "{nominal}_{source}{direction}"


def contents(channels):
    return {
        c.name: (c.observed.item(), c.background.item(), c.background_error.item())
        for c in channels
    }


@pytest.mark.parametrize(
    ("data", "background"),
    [
        ("all.root:{channel}/data", "all.root:{channel}/{process}"),
        ("all.root:data_{channel}", "all.root:{process}_{channel}"),
        ("all.root:data/{channel}", "all.root:{process}/{channel}"),
        ("data.root:{channel}/met", "{process}.root:{channel}/met"),
        ("in_{channel}.root:data", "in_{channel}.root:{process}"),
        ("data_{channel}.root:h", "{process}_{channel}.root:h"),
    ],
)
def test_layouts(here, data, background):
    files = {}
    for channel, n in (("SR_a", 1), ("SR_b", 2)):
        for pattern, process, h in (
            (data, "", histogram([n])),
            (background, "tt", histogram([10 * n])),
            (background, "w", histogram([n], 4 * n)),
        ):
            file, key = pattern.format(channel=channel, process=process).split(":")
            files.setdefault(file, {})[key] = h
    for file, objects in files.items():
        write_objects(file, objects)
    channels = hepbelt.read_histograms(
        observed=data,
        background=[background.replace("{process}", process) for process in ("tt", "w")],
        normalization_errors={"tt": 0.3},
    )
    assert contents(channels) == {"SR_a": (1, 11, 5), "SR_b": (2, 22, 10)}


@pytest.fixture
def shapes(tmp_path):
    objects = {"note": "text", "VR/tt": histogram([1])}
    for channel in ("SR", "CR"):
        objects |= {f"{channel}/data": histogram([3]), f"{channel}/tt": histogram([2])}
        objects |= {
            f"{channel}/tt_semi": histogram([5]),
            f"{channel}/tt_semi_jes_1Down": histogram([1]),
        }
    return write_objects(tmp_path / "odd [name].root:x.root", objects | {"SR/sig": histogram([4])})


def test_a_variation_goes_to_the_process_that_it_belongs_to(shapes):
    options = {"channels": "SR", "variations": VARIATIONS}
    (channel,) = hepbelt.read_histograms(
        shapes, "{channel}/data", ["{channel}/tt", "{channel}/tt_semi"], **options
    )
    assert channel.error_sources == {"statistical": 0, "jes_1": 4}
    with pytest.raises(ValueError, match="matches no histogram"):
        hepbelt.read_histograms(shapes, "{channel}/data", "{channel}/tt", **options)


def test_variations_are_not_mistaken_for_channels(tmp_path):
    objects = {"tt_SR": histogram([2]), "tt_SR_jesUp": histogram([3])}
    file = write_objects(tmp_path / "f.root", objects)
    (channel,) = hepbelt.read_histograms(file, None, "tt_{channel}", variations=VARIATIONS)
    assert (channel.name, channel.background_error) == ("SR", 1)


def test_variations_in_directories_and_of_a_stack(tmp_path, ROOT):
    with ROOT.TFile(str(tmp_path / "f.root"), "RECREATE") as file:
        stack, parts = ROOT.THStack("bkg", ""), [ROOT.TH1D(name, "", 1, 0, 1) for name in "abc"]
        for part, weight in zip(parts, (3.0, 4.0, 19.0), strict=True):
            part.Fill(0.5, weight)
        stack.Add(parts[0])
        stack.Add(parts[1])
        file.WriteObject(stack, "bkg")
        file.mkdir("jes_up").WriteObject(parts[2], "bkg")
    options = {"variations": "{source}_{direction}/{nominal}"}
    (channel,) = hepbelt.read_histograms(tmp_path / "f.root", None, "bkg", **options)
    assert (channel.background, channel.background_error) == (7, 13)


def test_what_is_missing_from_some_channels_is_reported(shapes):
    with pytest.warns(HepbeltWarning) as caught:
        channels = hepbelt.read_histograms(
            shapes, "{channel}/data", "{channel}/tt", signal="{channel}/sig"
        )
    assert [str(warning.message) for warning in caught] == [
        "left out, with a background but no data: 'VR'",
        "signal '{channel}/sig' is absent from 'CR'",
    ]
    assert caught[0].filename == __file__
    assert [channel.signal for channel in channels] == [4, None]


def test_three_dimensions(tmp_path):
    h = hist.Hist.new.Reg(2, 0, 2).Var([0, 1, 3, 9]).Reg(4, 0, 4).Weight()
    h.view().value = h.view().variance = np.arange(24).reshape(2, 3, 4)
    (channel,) = hepbelt.read_histograms(
        write_objects(tmp_path / "f.root", {"d": h, "b": h}), "d", "b"
    )
    np.testing.assert_array_equal(channel.observed, h.values())
    np.testing.assert_allclose(channel.background_error**2, h.values())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"observed": "{channel}/dat"}, r"no histogram '\{channel\}/dat'; did you mean '.R/data'"),
        ({"background": ["{channel}/tt", "{channel}/tt_sem"]}, "did you mean 'SR/tt_semi'"),
        ({"background": "{channel}/ttt"}, "did you mean 'SR/tt'"),
        ({"background": ["{channel}/tt"] * 2}, "count twice"),
        ({"background": "note"}, "is a TObjString, not a histogram"),
        ({"background": "{chanel}/tt"}, "did you mean 'channel'"),
        ({"observed": "SR/data"}, r"has \{channel\}, but"),
        ({"channels": ["SRR"]}, "did you mean 'SR'"),
        ({"signal": "{channel}/sgi"}, "did you mean 'SR/sig'"),
        ({"relative_error": "{channel}/errors"}, "relative_error: .* no histogram"),
        ({"relative_error": -0.1}, "cannot be negative"),
        ({"stat_error": "sqrt"}, "choose from 'auto'"),
        ({"rebin": {"XR": "sum"}}, "not a channel"),
        ({"variations": "{nominal}_{source}"}, r"needs .*\{direction\}"),
    ],
)
def test_mistakes_are_named(shapes, change, message):
    with pytest.raises(ValueError, match=message):
        hepbelt.read_histograms(
            shapes, **{"observed": "{channel}/data", "background": "{channel}/tt"} | change
        )


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (None, "does not exist"),
        (lambda data: b"", "is empty"),
        (lambda data: b"<html>not found</html>", "not a ROOT file"),
        (lambda data: data[: len(data) // 2], "truncated"),
        (lambda data: data[:300] + bytes(len(data) - 300), "damaged|no histogram"),
    ],
)
def test_bad_files_are_named(shapes, tmp_path, spoil, message):
    if spoil:
        (tmp_path / "bad.root").write_bytes(spoil(shapes.read_bytes()))
    with pytest.raises((OSError, ValueError), match=message) as caught:
        hepbelt.read_histograms(tmp_path / "bad.root", "SR/data", "SR/tt")
    assert "bad.root" in str(caught.value)
