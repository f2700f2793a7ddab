"""Models as datacards and workspaces, which must read back with the same limit."""

import json
import re
import warnings

import numpy as np
import pytest
import uproot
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
    model.write("card.txt", exact=True)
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


def ordinary(channels=3, bins=25, seed=0):
    rng, made = np.random.default_rng(seed), []
    for k in range(channels):
        yields = {f"b{i}": rng.uniform(20, 60) * np.exp(-np.arange(bins) / 8) for i in range(3)}
        tilt = 1 + 0.1 * np.linspace(-1, 1, bins)
        varied = {
            "jesUp": histogram(yields["b0"] * tilt),
            "jesDown": histogram(yields["b0"] / tilt),
        }
        made.append(
            Channel.from_histograms(
                f"SR{k}",
                histogram(rng.poisson(sum(yields.values()))),
                {name: histogram(y, 0.2 * np.sqrt(y)) for name, y in yields.items()},
                signal=histogram(np.linspace(0.1, 2, bins)),
                variations={"b0": varied},
            )
        )
    return StatisticalModel(made).with_normalization_error("lumi", 0.03)


def lines_of(path):
    return [line.split() for line in path.read_text().splitlines()]


def test_a_card_has_the_models_own_channels_and_says_what_that_costs(here, caplog):
    model = ordinary().with_free_factor("k", "b1").with_groups({"detector": ["jes", "lumi"]})
    model.write("card.txt")
    read = hepbelt.read_datacard("card.txt")
    assert [(c.name, c.shape) for c in read] == [(c.name, c.shape) for c in model]
    kinds = {line[1] for line in lines_of(here / "card.txt") if len(line) > 1}
    assert kinds >= {"shape", "lnN", "autoMCStats", "rateParam", "group"}
    pairs = zip(limits(read).expected, limits(model).expected, strict=True)
    change = 100 * max(abs(a / b - 1) for a, b in pairs)
    said = float(re.search(r"limit by ([\d.]+)%", caplog.text)[1])
    assert change < 1
    assert said == pytest.approx(change, abs=0.03)


def test_only_a_channel_with_free_factors_by_bin_is_split(here):
    model = ordinary(bins=3).with_free_factor("k", "b1", ["SR0", "SR1"], per_bin=True)
    model.write("card.txt")
    assert [c.shape for c in hepbelt.read_datacard("card.txt")] == [(1,)] * 6 + [(3,)]


def test_a_card_keeps_to_what_combine_demands(here):
    model = StatisticalModel([*ordinary(2, 4), Channel("free", 0, 0.0, signal=0.5)])
    model = model.with_normalization_error("jes", 0.05, "b1").with_normalization_error("idle", 0.0)
    model = model.with_groups({"all": ["jes", "idle"]}).with_free_factor("MH", "b2")
    model.write("card.txt")
    lines = lines_of(here / "card.txt")
    assert [line[1] for line in lines if line[0] == "jes"] == ["shape?"]
    assert ["all", "group", "=", "jes"] in lines
    assert not {"MH", "idle"} & {line[0] for line in lines}
    bins, _, numbers = [line[1:] for line in lines if line[0] in ("bin", "process")][1:]
    assert any(name == "free" and int(k) > 0 for name, k in zip(bins, numbers, strict=True))
    assert limits(hepbelt.read_datacard("card.txt")).expected == pytest.approx(
        limits(model).expected, rel=0.01
    )


def test_a_blinded_card_has_no_data_and_says_how_to_run_it(here, caplog):
    channels = list(ordinary(1, 4))
    channels[0].observed = None
    StatisticalModel(channels).write("card.txt")
    assert "-t -1" in caplog.text
    assert hepbelt.read_datacard("card.txt")[0].observed is None


def test_an_empty_sideband_beside_pooled_errors_has_the_yield_of_one_event(here):
    top = {"jesUp": histogram([2.4]), "jesDown": histogram([1.7])}
    backgrounds = {"top": histogram([2.0], 0.2), "fakes": Sideband(histogram([0]), 1.5)}
    channel = Channel.from_histograms(
        "SR", histogram([6]), backgrounds, signal=histogram([3.0]), variations={"top": top}
    )
    StatisticalModel(channel).write("card.txt", exact=True)
    assert "autoMCStats" in (here / "card.txt").read_text()
    with uproot.open("card.root") as file:
        assert file["SR/fakes_sideband"].values() == pytest.approx([1.5])
    assert limits(hepbelt.read_datacard("card.txt")).expected == limits(channel)


def test_a_signal_of_both_signs_goes_into_a_card(here):
    background, signal = [160, 75, 25, 7.5, 2.4], [2, 3, -6, -3, 1.5]
    model = StatisticalModel(Channel("c", [158, 80, 22, 9, 4], background, 0.3, signal=signal))
    model.write("card.txt")
    assert "autoMCStats" in (here / "card.txt").read_text()
    (read,) = hepbelt.read_datacard("card.txt")
    assert read.signal == pytest.approx(signal, abs=1e-5)
    assert limits(read).expected == pytest.approx(limits(model).expected, rel=0.01)
