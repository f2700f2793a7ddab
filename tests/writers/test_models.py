"""Models as datacards and workspaces, which must read back with the same limit."""

import json
import warnings

import pytest
from making import histogram

import hepbelt
from hepbelt import Channel, HepbeltWarning, Sideband, StatisticalModel

pytestmark = pytest.mark.filterwarnings("ignore:the model fits the data poorly")


def limits(channels):
    result = hepbelt.combine(channels, asymptotic=True, method="cls", cl=0.95)
    return pytest.approx([result.upper, result.expected], rel=1e-3, nan_ok=True)


def pyhf_cls(pyhf, path, strength):
    workspace = pyhf.Workspace(json.loads(path.read_text()))
    model = workspace.model()
    return float(pyhf.infer.hypotest(strength, workspace.data(model), model))


def two_regions():
    def channel(name, data, top, signal):
        backgrounds = {
            "top": histogram(top, [0.1 * y**0.5 for y in top]),
            "W + jets": histogram([3, 1, 0.4], 0.2),
        }
        up, down = (
            [y * (1 + sign * shift) for y, shift in zip(top, (0.03, 0.08, 0.2), strict=True)]
            for sign in (1, -0.7)
        )
        return Channel.from_histograms(
            name,
            histogram(data),
            backgrounds,
            signal=histogram(signal, [0.05 * y for y in signal]),
            variations={"top": {"jesUp": histogram(up), "jesDown": histogram(down)}},
            normalization_errors={"W + jets": 0.3},
        )

    return StatisticalModel(
        [
            channel("SR", [25, 9, 2], [20, 6, 2], [2, 4, 5]),
            channel("CR", [230, 70, 25], [200, 80, 20], [0, 0, 0]),
        ]
    )


BUILT = {
    "plain": two_regions,
    "free": lambda: (
        two_regions().with_free_factor("k", "top").with_normalization_error("lumi", 0.03)
    ),
    "by bin": lambda: two_regions().with_free_factor("k", "top", per_bin=True),
    "signal statistics": lambda: two_regions().with_signal_statistics(),
    "numbers": lambda: StatisticalModel(
        Channel("1", [4, 0], {"a": [2, 0.5], "b": [1, 0]}, 0.3, signal=[1, 2])
    ),
    "sideband": lambda: StatisticalModel(
        Channel("SR", [4, 1], Sideband([6, 0], 0.5), signal=[1, 2])
    ),
}


@pytest.mark.parametrize("kind", BUILT)
def test_our_own_models_in_both_formats(here, pyhf, kind):
    model = BUILT[kind]()
    model.write("card.txt")
    model.write("w.json")
    assert limits(hepbelt.read_datacard("card.txt")).expected == limits(model)
    assert limits(hepbelt.read_workspace("w.json")).expected == limits(model)
    assert pyhf_cls(pyhf, here / "w.json", limits(model).expected[0]) == pytest.approx(
        0.05, abs=1e-3
    )


def test_abcd_goes_into_a_card_and_is_refused_by_a_workspace(here):
    counts = {"A": [25, 8], "B": [60, 20], "C": 40, "D": 120}
    channels = [Channel(n, count, 2.0, signal=6.0 * (n == "A")) for n, count in counts.items()]
    model = StatisticalModel(channels).with_abcd("qcd", *counts)
    model.write("card.txt")
    assert limits(hepbelt.read_datacard("card.txt")).expected == limits(model)
    with pytest.raises(ValueError, match="cannot hold what 'qcd_D_bin0'"):
        model.write("w.json")
    assert not (here / "w.json").exists()


def test_what_is_approximate_is_said_and_no_file_is_replaced(here):
    model = two_regions().with_normalization_error("scale", (-0.05, 0.2), "top")
    with pytest.warns(HepbeltWarning, match=r"asymmetric lnN as normsys \('scale'\)"):
        model.write("w.json")
    (here / "card.root").write_text("mine")
    with pytest.raises(FileExistsError, match=r"card\.root"):
        model.write("card.txt")
    assert not (here / "card.txt").exists()


def _round_trips(paths, read, target):
    count = 0
    for path, arguments in paths:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # what the samples do on purpose
            try:
                model = StatisticalModel(read(path, *arguments))
                wanted = limits(model)
            except (ValueError, OSError):
                continue  # it is there to be refused
        model.write(target, overwrite=True)
        assert limits(read(target)).expected == wanted, path.name
        count += 1
    return count


@pytest.mark.slow
def test_every_sample_card_survives(here, samples):
    folders = ("datacards", "card_corners", "stalled_fits", "slow")
    paths = [
        (path, [200 if "part2" in path.name else 125])
        for f in folders
        for path in sorted((samples / f).rglob("*.txt"))
    ]
    assert _round_trips(paths, hepbelt.read_datacard, "card.txt") > 30


@pytest.mark.slow
def test_every_sample_workspace_survives(here, samples):
    every = [
        *sorted((samples / "workspaces").rglob("*.json")),
        *sorted((samples / "hard_fits").glob("*.json")),
    ]
    paths = [(path, []) for path in every]
    for background in (path for path in every if "_background" in path.name):
        stem = background.name.partition("background")[0]
        paths += [
            (background, [patch])
            for patch in every
            if patch.name.startswith(stem) and "atch" in patch.name
        ]
    assert _round_trips(paths, hepbelt.read_workspace, "w.json") > 15
