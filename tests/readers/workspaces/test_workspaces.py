"""Workspaces in and out. pyhf is the judge."""

import contextlib
import json

import jsonpatch
import numpy as np
import pytest
from making import histogram
from scipy import stats
from small_searches import (
    modifier,
    normsys,
    random_workspace,
    rough_workspace,
    shared_sources,
    workspace,
)

import hepbelt
from hepbelt import Channel, Sideband
from hepbelt.cli.main import main
from hepbelt.statistics.models.likelihood import Likelihood

ASYMPTOTIC = {"method": "cls", "cl": 0.95, "asymptotic": True}


def compare_likelihoods(pyhf, document, channels):
    """Differences between points, since the two leave out different constants."""
    workspace = pyhf.Workspace(document)
    model, rng = workspace.model(), np.random.default_rng(0)
    ours = Likelihood([channel.model for channel in channels], 1.0)
    data = np.r_[np.concatenate([channel.observed for channel in channels]), ours.measured]
    places = [model.config.poi_index]
    for name, _, index in (name.rstrip("]").partition("[") for name in ours.names):
        places.append(model.config.par_slice(name).start + int(index or 0))
    sums = []
    for _ in range(6):
        point = np.array(
            [p.typical[0] + rng.normal() * (p.typical[1] - p.typical[0]) for p in ours.parameters]
        )
        point = np.clip(
            point + rng.normal(0, 0.05, len(point)),
            np.maximum(0.9 * ours.low + 0.01, np.r_[0, ours.low[1:]]),
            ours.high,
        )
        theirs = np.array(model.config.suggested_init(), dtype=float)
        theirs[places] = point
        step = 1e-6 * rng.normal(size=len(point))
        points = np.column_stack([point, point + step, point - step])
        evaluation = ours.evaluate(points, np.column_stack([data] * 3))
        value, above, below = evaluation.value
        sums.append(value + model.logpdf(theirs, workspace.data(model)).item())
        assert above - below == pytest.approx(2 * evaluation.gradient[:, 0] @ step, rel=1e-5)
    assert np.ptp(sums) < 1e-9


def compare_limits(pyhf, document, result, fields=("upper", "expected", "expected_plus1")):
    workspace = pyhf.Workspace(document)
    model = workspace.model()
    bounds = model.config.suggested_bounds()
    bounds[model.config.poi_index] = (
        0,
        max(bounds[model.config.poi_index][1], 4 * max(getattr(result, f) for f in fields)),
    )
    for field in fields:
        observed, expected = pyhf.infer.hypotest(
            getattr(result, field),
            workspace.data(model),
            model,
            par_bounds=bounds,
            return_expected_set=True,
        )
        found = {"upper": observed, "expected": expected[2], "expected_plus1": expected[3]}[field]
        assert found == pytest.approx(0.05, rel=1e-3), field


@pytest.mark.parametrize("seed", range(4))
def test_random_workspaces(pyhf, seed):
    document = random_workspace(seed)
    channels = hepbelt.read_workspace(document)
    compare_likelihoods(pyhf, document, channels)
    compare_limits(pyhf, document, hepbelt.combine(channels, **ASYMPTOTIC))


@pytest.mark.parametrize(
    "name", ["2-bin_1-channel", "example_bkgonly", "workspace_integer_data", "xmlimport_input_bkg"]
)
def test_the_sample_workspaces(pyhf, samples, name):
    file = samples / f"workspaces/{name}.json"
    document, channels = json.loads(file.read_text()), hepbelt.read_workspace(file)
    compare_likelihoods(pyhf, document, channels)
    compare_limits(pyhf, document, hepbelt.combine(channels, **ASYMPTOTIC))


def test_the_sbottom_search(pyhf, samples):
    files = [
        samples / f"workspaces/sbottom_A_{n}.json" for n in ("background", "patch_1300_205_60")
    ]
    channels = hepbelt.read_workspace(*files)
    document = jsonpatch.apply_patch(*(json.loads(file.read_text()) for file in files))
    compare_likelihoods(pyhf, document, channels)
    result = hepbelt.combine(channels, method="cls", cl=1 - 0.24444, asymptotic=True)
    assert (result.upper, len(result.parameters)) == (pytest.approx(1, abs=2e-4), 63)
    with pytest.raises(ValueError, match="needs a patch"):
        hepbelt.combine(hepbelt.read_workspace(files[0]))


def test_a_patchset_and_a_measurement(pyhf, samples, capsys):
    file, patches = (samples / f"workspaces/example_{n}.json" for n in ("bkgonly", "patchset"))
    patchset = pyhf.PatchSet(json.loads(patches.read_text()))
    document = dict(patchset.apply(json.loads(file.read_text()), "patch_channel1_signal_syst1"))
    for patch in (patches, f"{patches}:patch_channel1_signal_syst1", (patches, [0])):
        channels = hepbelt.read_workspace(file, patch, "GaussExample")
        compare_limits(pyhf, document, hepbelt.combine(channels, **ASYMPTOTIC), ["upper"])
    for options, message in [
        ({"patch": f"{patches}:other"}, "has no patch 'other'"),
        ({"measurement": "Gaus"}, "no measurement 'Gaus'; there are 'GaussExample', "),
    ]:
        with pytest.raises(ValueError, match=message):
            hepbelt.read_workspace(file, **options)
    with pytest.raises(ValueError, match="made for another workspace"):
        hepbelt.read_workspace(samples / "workspaces/2-bin_1-channel.json", patches)


def own_channels():
    parts = {"mc": histogram([4, 2], [0.5, 1]), "fake": Sideband(histogram([3, 0]), 0.5)}
    rules = {"normalization_errors": {"mc": 0.2, "fake": 0.1}, "relative_error": 0.05}
    mixed = Channel.from_histograms(
        "mixed", histogram([7, 2]), parts, signal=histogram([2, 1]), **rules
    )
    plain = Channel(
        "plain", [9, 1], [8, 0], [2, 0.7], signal=[0.01, 1], efficiency_error=[0.1, 0.2]
    )
    return [*shared_sources(5, 2, events=20), mixed, plain]


@pytest.mark.parametrize(
    "options", [{}, {"efficiency_error": 0.1, "background_shape": "gamma"}, {"correlation": 0.3}]
)
def test_pyhf_finds_our_limit_in_a_written_workspace(pyhf, tmp_path, options):
    channels = own_channels()[: 2 if options else 3]
    hepbelt.write_workspace(channels, tmp_path / "w.json", **options)
    result = hepbelt.combine(channels, **ASYMPTOTIC, **options)
    compare_limits(pyhf, json.loads((tmp_path / "w.json").read_text()), result)
    again = hepbelt.combine(hepbelt.read_workspace(tmp_path / "w.json"), **ASYMPTOTIC)
    assert again.upper == pytest.approx(result.upper, rel=1e-5)


def test_the_command_tells_its_inputs_by_their_contents(here, capsys):
    (here / "t.txt").write_text("channel,observed,background,error,signal\nSR,5,4,1,2")
    assert main("combine t.txt --asymptotic --write-workspace w.json -o r.json".split()) == 0
    (here / "w.txt").write_bytes(b"\xef\xbb\xbf" + (here / "w.json").read_bytes())
    assert main("combine w.txt --asymptotic -o again.json".split()) == 0
    assert hepbelt.read_limits("again.json").upper == pytest.approx(
        hepbelt.read_limits("r.json").upper
    )
    assert main("combine r.json".split()) == 2
    assert "is a result of hepbelt" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("/observations/2/data/0", -1, "'c2' is -1 in bin 0, but a count cannot be negative"),
        ("/channels/0/samples/1/data", [1.0], "sample 'top' of channel 'c2' has 1 numbers"),
        ("/channels/0/samples/1/modifiers/0/type", "spline", "not supported"),
        ("/channels/0/samples/1/modifiers/0/name", "s1", "name of another normsys"),
        ("/measurements/0/config/poi", "lumi", "must be a normfactor"),
        ("/channels/9/name", "x", "does not fit"),
    ],
)
def test_mistakes_are_named(path, value, message):
    patch = [{"op": "replace", "path": path, "value": value}]
    with pytest.raises(ValueError, match=message):
        hepbelt.read_workspace(random_workspace(0), patch)


def test_a_count_of_1e_8_is_none_and_blinded_data_is_not_read():
    patch = [{"op": "replace", "path": "/observations/2/data", "value": [1e-8, 3]}]
    assert hepbelt.read_workspace(random_workspace(0), patch)[0].observed.tolist() == [0, 3]
    patch = [{"op": "remove", "path": "/observations"}]
    assert hepbelt.read_workspace(random_workspace(0), patch, blind=True)[0].observed is None


@pytest.mark.parametrize(
    ("name", "upper"),
    [
        ("empty_bins", 0.7590),
        ("open_band", 9.028),
        ("fixed_false_staterror", 2.318),
        ("name_bracket", 2.539),
        ("name_signal_strength", 1.723),
        ("equal_bounds", 1.581),
    ],
)
def test_pyhfs_limits_in_the_corners(samples, name, upper):
    channels = hepbelt.read_workspace(samples / f"workspaces/corners/{name}.json")
    result = hepbelt.combine(channels, **ASYMPTOTIC)
    assert result.upper == pytest.approx(upper, rel=5e-4)
    assert not result.flags


@pytest.mark.parametrize("kind", ["staterror", "shapesys"])
def test_a_freed_factor_of_a_bin_without_error(pyhf, kind):
    document = workspace([5, 3], [20, 10], [22, 9], [modifier("k", kind, [2.0, 0.0])])
    document["measurements"][0]["config"]["parameters"] = [{"name": "k", "fixed": False}]
    compare_likelihoods(pyhf, document, hepbelt.read_workspace(document))


def test_fractional_data_are_profiled_and_flagged(pyhf):
    document = workspace([5, 3], [20, 10], [21.3, 9.6], [normsys("k", 1.1, 0.9)])
    channels = hepbelt.read_workspace(document)
    formulas = hepbelt.combine(channels, **ASYMPTOTIC)
    compare_limits(pyhf, document, formulas)
    toys = hepbelt.combine(channels, method="cls", cl=0.95)
    assert toys.upper == pytest.approx(formulas.upper, rel=0.05)
    assert formulas.flags == toys.flags == hepbelt.Flag.FRACTIONAL_DATA
    for refusing in (hepbelt.limits, lambda c: hepbelt.combine(c, nuisances="average")):
        with pytest.raises(ValueError, match=r"21\.3 in bin 0 of channel 'SR'.*profile.*--blind"):
            refusing(channels)


def test_averaging_reads_1e_4_as_no_events():
    results = [
        hepbelt.combine(hepbelt.read_workspace(workspace([5], [1], [n])), nuisances="average")
        for n in (9.999999747378752e-05, 0)
    ]
    assert results[0] == results[1]


@pytest.mark.parametrize("name", ["efficiency_error", "own error in SR[0]", "relative_error in SR"])
@pytest.mark.parametrize("options", [{"asymptotic": True}, {"nuisances": "average"}])
@pytest.mark.filterwarnings("ignore:averaging gives a weak limit")
def test_a_variation_may_have_the_name_of_one_of_our_parameters(name, options):
    def limit(source):
        channel = Channel.from_histograms(
            "SR",
            histogram([900, 500]),
            {"mc": histogram([900, 500], 20)},
            signal=histogram([30, 40]),
            variations={"mc": {f"{source}Up": histogram([830, 450])}},
            relative_error=0.05,
        )
        return hepbelt.combine(channel, efficiency_error=0.2, **options).upper

    assert limit(name) == pytest.approx(limit("jes"), rel=1e-5 if "asymptotic" in options else 0.04)


def pyhfs_deepest(pyhf, document, strength, starts):
    """-2 ln L, from many starts. The strength is fitted if it is None."""
    space, rng = pyhf.Workspace(document), np.random.default_rng(0)
    model = space.model()
    data, poi = space.data(model), model.config.poi_index
    bounds, fixed = model.config.suggested_bounds(), model.config.suggested_fixed()
    bounds[poi], fixed[poi], values = (0, 1e4), strength is not None, []
    for _ in range(starts):
        start = np.array(model.config.suggested_init(), float)
        start += rng.normal(size=len(start)) * (start == 0)
        start[poi] = 0.1 if strength is None else strength
        with contextlib.suppress(pyhf.exceptions.FailedMinimization):
            point, value = pyhf.infer.mle.fit(
                data, model, start.tolist(), bounds, fixed, return_fitted_val=True
            )
            if model.expected_actualdata(point).min() > 0:  # pyhf rewards negative yields
                values.append(float(value))
    return min(values, default=np.nan)


@pytest.mark.parametrize(
    "seed", [pytest.param(k, marks=[pytest.mark.slow] if k > 3 else []) for k in range(24)]
)
def test_rough_workspaces_get_pyhfs_likelihood_ratio_and_a_limit_from_toys(pyhf, seed):
    document = rough_workspace(seed)
    channels = hepbelt.read_workspace(document)
    result = hepbelt.combine(channels, method="upper", cl=0.7, asymptotic=True)
    toys = hepbelt.combine(channels, method="cls", precision=0.03)
    assert 0.5 < toys.upper / toys.asymptotic_upper < 3 or np.isinf(toys.upper)
    if result.best > 0 and np.isfinite(result.upper):
        at_limit, at_best = (pyhfs_deepest(pyhf, document, mu, 8) for mu in (result.upper, None))
        assert at_limit - at_best == pytest.approx(stats.norm.ppf(0.7) ** 2, abs=2e-3)
    at_zero, at_best = (pyhfs_deepest(pyhf, document, mu, 8) for mu in (0.0, None))
    assert at_zero - at_best == pytest.approx(result.significance**2, abs=2e-3)
