"""The one model: what it shows, what an assignment does to it, and its likelihood."""

import copy
import json
import pickle

import numpy as np
import pytest
from making import DATA, histogram
from numpy.testing import assert_allclose

import hepbelt
from hepbelt import Channel, Parameter, StatisticalModel

CARD = """bin SR
observation 14
bin SR SR SR
process s top w
process 0 1 2
rate 4 8 3
lumi lnN 1.1 1.1 -
scale lnN - 0.8/1.3 1.2
"""


def from_card(here):
    (here / "card.txt").write_text(CARD)
    return hepbelt.read_datacard("card.txt")[0]


def from_histograms(here=None):
    return Channel.from_histograms(
        "SR",
        histogram([9, 4], [3, 2]),
        {"top": histogram([6, 2], [0.6, 0.4]), "w": histogram([2, 1], [0.5, 0.2])},
        signal=histogram([3, 2]),
        variations={
            "top": {"jesUp": histogram([7, 2.2])},
            "signal": {"jesUp": histogram([3.3, 2.2])},
        },
        normalization_errors={"w": 0.3},
    )


def from_numbers(here=None):
    return Channel("SR", [9, 4], {"top": [6, 2], "w": [2, 1]}, [0.8, 0.4], signal=[3, 2])


def upper(channels, **options):
    return hepbelt.combine(channels, asymptotic=True, **options).upper


KINDS = pytest.mark.parametrize("make", [from_card, from_histograms, from_numbers])


@KINDS
def test_an_assigned_signal_counts_in_every_treatment(here, make):
    channel, doubled = make(here), make(here)
    doubled.signal = 2 * doubled.signal
    assert upper(doubled) == pytest.approx(upper(channel) / 2, rel=1e-6)
    averaged = [hepbelt.combine(c, nuisances="average").upper for c in (channel, doubled)]
    assert averaged[1] == pytest.approx(averaged[0] / 2, rel=1e-6)


@KINDS
def test_an_assigned_background_is_shared_among_the_processes(here, make):
    channel = make(here)
    channel.background = wanted = 1.5 * channel.background
    f = StatisticalModel(channel).likelihood()
    assert_allclose(f.expected(np.r_[0, f.start[1:]])["SR"], wanted)
    assert_allclose(channel.background, wanted)


def test_what_cannot_be_shared_is_refused(here):
    with pytest.raises(ValueError, match="with_normalization_error"):
        from_card(here).background_error = 1.0
    channel = from_histograms()
    channel.background_error = 0.0
    known = Channel("SR", [9, 4], [8, 3], signal=channel.signal)
    assert upper(channel, fix="jes") == pytest.approx(upper(known), rel=1e-5)


def test_a_renamed_twin_has_statistical_errors_of_its_own(samples):
    (channel,) = hepbelt.read_workspace(samples / "workspaces/corners/empty_bins.json")[:1]
    for first in (from_numbers(), channel):
        twin = copy.copy(first)
        twin.name += "_2018"
        own = [name for name, p in first.model.parameters.items() if p.is_own]
        both = StatisticalModel([first, twin]).parameters
        assert len(both) == len(first.model.parameters) + len(own)


def test_parameters_have_short_names_and_answer_to_those_in_words():
    model = StatisticalModel(from_histograms())
    assert list(model.parameters) == ["jes", "norm_w", "stat_SR_bin0", "stat_SR_bin1"]
    assert model.parameters["jes"] == Parameter("jes", 0, 1, -5, 5)
    result = hepbelt.combine(model, asymptotic=True)
    assert result.parameters["own error in SR[0]"] == result.parameters["stat_SR_bin0"]
    assert upper(model, fix="normalization of w") == upper(model, fix="norm_w") < result.upper
    assert upper(model, fix="own error*") == upper(model, fix="stat_SR")


def test_a_users_name_is_not_mistaken_for_ours():
    other = StatisticalModel(Channel("CR", 5, 4.0, signal=1.0)).with_normalization_error(
        "norm_w", 0.1
    )
    assert {"norm_w", "norm_w_"} <= set((other + [from_histograms()]).parameters)  # noqa: RUF005


def test_a_model_does_not_change():
    channel = from_numbers()
    model = StatisticalModel(channel)
    before = upper(model)
    channel.signal = model[0].signal = [30, 20]
    model.with_normalization_error("lumi", 0.5)
    assert upper(model) == before == upper(pickle.loads(pickle.dumps(model)))
    for array in (model[0].background, model[0].observed, model[0].model.terms[0].nominal):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 1


def test_it_prints_what_each_parameter_acts_on(here):
    rows = [line.split() for line in str(StatisticalModel(from_card(here))).splitlines()]
    assert ["top", "8.000"] in rows
    assert ["lumi", "+10.0%", "-9.1%", "s,", "top", "SR"] in rows


def test_channels_of_every_release_become_models():
    def lists_of_channels(thing):
        if isinstance(thing, list | tuple) and thing:
            if isinstance(thing[0], Channel):
                yield thing
            else:
                for part in thing:
                    yield from lists_of_channels(part)

    for version in (2, 3):
        released = pickle.loads((DATA / f"version{version}.pickle").read_bytes())
        for channels in lists_of_channels(released):
            edited = StatisticalModel(channels).with_normalization_error("new", 1e-6)
            assert upper(edited) == pytest.approx(upper(channels), rel=1e-4)


def test_the_likelihood_is_pyhfs(samples, pyhf):
    folder = samples / "workspaces"
    (background,), (patch,) = (
        list(folder.glob(f"sbottom_A_{k}*")) for k in ("background", "patch")
    )
    workspace = pyhf.Workspace(json.loads(background.read_text()))
    theirs = workspace.model(patches=[json.loads(patch.read_text())])
    f = StatisticalModel(hepbelt.read_workspace(background, patch)).likelihood()
    names = [
        name if name != theirs.config.poi_name else "strength" for name in theirs.config.par_names
    ]
    rng, differences = np.random.default_rng(0), []
    for _ in range(4):
        x = f.start + 0.01 * rng.normal(size=len(f.start))
        values = dict(zip(f.names, x, strict=True))
        point = [
            values.get(n, start)
            for n, start in zip(names, theirs.config.suggested_init(), strict=True)
        ]
        differences.append(f(x) + 2 * theirs.logpdf(point, workspace.data(theirs))[0])
    assert np.ptp(differences) < 1e-8


def test_iminuit_minimises_the_likelihood():
    import iminuit
    from scipy.optimize import approx_fprime

    model = StatisticalModel(from_histograms())
    f = model.likelihood()
    assert f.names[0] == "strength"
    assert_allclose(f.gradient(f.start + 0.1), approx_fprime(f.start + 0.1, f), atol=1e-4)
    minuit = iminuit.Minuit(f, f.start, grad=f.gradient, name=f.names)
    minuit.limits, minuit.tol = f.bounds, 1e-4
    assert minuit.migrad().valid
    assert minuit.values["strength"] == pytest.approx(
        hepbelt.combine(model, asymptotic=True).best, abs=1e-3
    )
