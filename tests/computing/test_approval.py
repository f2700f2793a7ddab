"""What analysts do between the first limit and the paper."""

import numpy as np
import pytest
import uproot
from making import histogram
from numpy.testing import assert_allclose

import hepbelt
from hepbelt import Channel, Exponential, Flat, Parameter, Peak, Spectrum, StatisticalModel
from hepbelt.cli.main import main

X = np.linspace(-1, 1, 20)
NOMINAL = 4000 * np.exp(-X)


def varied(up, down, counts=None, name="SR", error=0.03):
    variations = {"b": {"jesUp": histogram(up), "jesDown": histogram(down)}}
    data = histogram(NOMINAL.round() if counts is None else counts)
    background = {"b": histogram(NOMINAL, error * NOMINAL)}
    signal = histogram(100 * np.exp(2 * X), 0.0)
    return StatisticalModel(
        Channel.from_histograms(name, data, background, signal=signal, variations=variations)
    )


def tilted(rng=None, size=0.02):
    noise = np.zeros((2, 20)) if rng is None else 0.03 * rng.normal(size=(2, 20))
    return varied(*(NOMINAL * (1 + np.outer([size, -size], X) + noise)), error=0.02)


def limit(model, **options):
    result = hepbelt.combine(model, asymptotic=True, method="cls", **options)
    return np.array([result.upper, result.expected])


def regions(counts=(25, 230, 70)):
    yields = {"SR": 20.0, "CR": 200.0, "VR": 50.0}
    channels = [
        Channel(n, k, {"top": b}, 0.05 * b, signal=6.0 * (n == "SR"))
        for (n, b), k in zip(yields.items(), counts, strict=True)
    ]
    return StatisticalModel(channels).with_free_factor("k", "top")


def test_smoothing_brings_back_the_fitted_error():
    def error(model):
        return hepbelt.combine(model, asymptotic=True, fix={}).parameters["jes"].error

    noisy, clean = [tilted(np.random.default_rng(seed)) for seed in range(8)], error(tilted())
    assert np.median([error(model) for model in noisy]) < 0.5 * clean
    assert np.median([error(model.smoothed("jes")) for model in noisy]) == pytest.approx(
        clean, rel=0.2
    )
    assert noisy[0].smoothed()[0].shifts["jes"].up.sum() == pytest.approx(
        noisy[0][0].shifts["jes"].up.sum()
    )


@pytest.mark.parametrize("curve", [X, np.sin(3 * X)])
def test_a_variation_without_noise_comes_back(curve):
    model = varied(NOMINAL * (1 + 0.1 * curve), NOMINAL * (1 - 0.1 * curve))
    assert_allclose(model.smoothed("jes")[0].shifts["jes"].up / NOMINAL, 0.1 * curve, atol=1e-5)


def test_suspect_variations_are_named_and_drawn():
    cases = {
        "noise": tilted(np.random.default_rng(0)),
        "equal": varied(1.1 * NOMINAL, 1.1 * NOMINAL),
    }
    cases["same way"] = varied(1.1 * NOMINAL, 1.05 * NOMINAL)
    for word, model in cases.items():
        check = hepbelt.diagnose(model, asymptotic=True)
        assert word in " ".join(check.suspects["jes"])
        assert word in str(check)
    assert len(check.plot("jes").patches) == 2
    assert not hepbelt.diagnose(tilted(), asymptotic=True).suspects
    assert_allclose(model.symmetrized("jes")[0].shifts["jes"].down, -0.025 * NOMINAL)


def test_pruning_says_what_it_cost():
    model = (
        tilted().with_normalization_error("tiny", 0.004, "b").with_normalization_error("lumi", 0.02)
    )
    pruned = model.pruned(0.005)
    assert {"jes", "lumi"} == {name for name in pruned.parameters if "stat" not in name}
    change = limit(pruned.projected(1), cl=0.95)[1] / limit(model.projected(1), cl=0.95)[1] - 1
    assert (
        f"1 of 4 variations of a process, which moves the expected limit by {change:+.2%}"
        in str(pruned)
    )


def test_bins_are_merged_until_they_hold_ten_simulated_events():
    background = histogram([4, 50, 20, 6, 5, 0, 8, -1, 4], np.sqrt([4, 50, 20, 6, 5, 0, 8, 1, 4]))
    channel = Channel.from_histograms("c", None, background, rebin="auto")
    assert channel.background.tolist() == [54, 26, 16]


def test_cut_scaled_and_projected_models_equal_those_built_so(here):
    def built(bins=slice(None), factor=1.0, lumi=1.0, counts=(30, 9, 4)):
        parts = {"a": np.array([20.0, 6, 2]) * factor * lumi, "b": np.array([5.0, 2, 1]) * lumi}
        parts = {name: histogram(y[bins], 0.1 * y[bins]) for name, y in parts.items()}
        data, signal = (
            counts and histogram(counts[bins]),
            histogram(lumi * np.array([1.0, 2, 3])[bins], 0.0),
        )
        return StatisticalModel(
            Channel.from_histograms(
                "SR", data, parts, signal=signal, normalization_errors={"a": 0.2}
            )
        )

    assert_allclose(
        limit(built().only(bins=slice(1, None))), limit(built(slice(1, None))), rtol=1e-5
    )
    assert_allclose(limit(built().scaled(0.6, "a")), limit(built(factor=0.6)), rtol=1e-5)
    assert_allclose(limit(built().projected(20)), limit(built(lumi=20, counts=None)), rtol=1e-5)
    assert_allclose(limit(built().with_data({"SR": [22, 5, 0]})), limit(built(counts=(22, 5, 0))))
    built().write("card.txt")
    (here / "s.toml").write_text(
        'file = "card.txt"\nonly = { bins = "1:" }\nprojected = 2\nsmoothed = true\n'
    )
    assert_allclose(
        limit(hepbelt.load_search("s.toml").read()),
        limit(built(slice(1, None), lumi=2, counts=None)),
        rtol=5e-3,
    )
    with pytest.raises(ValueError, match="narrower window"):
        StatisticalModel(Spectrum("s", [1.0], (0, 4), Peak(1, 2, 0.3), Flat(2))).only(bins=slice(1))


def test_toys_scatter_around_the_fit():
    model = StatisticalModel(Channel("c", 140, 100.0, signal=10.0)).with_normalization_error(
        "n", 0.2, "background"
    )
    fitted = hepbelt.diagnose(model, strength=2, asymptotic=True)
    toys = list(model.toys(400, strength=2, seed=1))
    assert np.mean([toy[0].observed for toy in toys]) == pytest.approx(
        fitted.yields["c"].total_after, abs=2
    )
    measured = [toy.parameters["n"].value for toy in toys]
    assert [np.mean(measured), np.std(measured)] == pytest.approx(
        [fitted.parameters["n"].value, 1], abs=0.15
    )
    spectrum = StatisticalModel(
        Spectrum("s", None, (0, 10), Peak(500, 7, 0.2), Exponential(2000, 1.0))
    )
    assert (np.abs(next(spectrum.toys(1))[0].events - 7) < 1).sum() == pytest.approx(504, abs=75)


def test_one_signal_point_can_be_chosen(here):
    (here / "t.csv").write_text(
        "channel,observed,background,point,signal\nSR,3,2.5,400,4\nSR,3,2.5,800,1\n"
    )
    model = StatisticalModel(hepbelt.read_table("t.csv"))
    assert model.scaled(2, "signal").at(800)[0].signal == 2
    with pytest.raises(ValueError, match=r"StatisticalModel\.at \(--at\)"):
        hepbelt.diagnose(model)
    assert main(["diagnose", "t.csv", "--at", "800", "--asymptotic"]) == 0
    scan = hepbelt.scan(model)
    assert scan.to_hist().axes[0].centers.tolist() == [400, 800]
    scan.write("s.root", histograms=["upper"])
    with uproot.open("s.root") as file:
        assert file["upper"].values().tolist() == scan.columns["upper"].tolist()


def test_a_validation_region_is_predicted_and_not_fitted(here):
    check = hepbelt.diagnose(regions(), validation="VR", asymptotic=True)
    without = hepbelt.diagnose(regions().only(["SR", "CR"]), asymptotic=True)
    assert (check.p_value, check.expected) == (without.p_value, without.expected)
    np.testing.assert_equal(check.parameters, without.parameters)
    k, yields = check.parameters["k"], check.yields["VR"]
    assert [*yields.data, *yields.total_after] == pytest.approx([70, 50 * k.value])
    assert yields.total_error == pytest.approx(50 * np.hypot(k.error, 0.05 * k.value), rel=1e-3)
    gaussian = (70 - yields.total_after) / np.sqrt(yields.total_after + yields.total_error**2)
    assert check.validation["VR"] == pytest.approx(gaussian, abs=0.1)
    check.write("c.json")
    assert hepbelt.read_limits("c.json") == check
    assert "all backgrounds" in check.table_of_yields()
    assert check.plot("validation").containers[0][0].get_height() == check.validation["VR"]


def test_blinded_data_stay_out():
    model = regions((None, 230, None))
    assert np.isnan(hepbelt.diagnose(model, validation="VR", asymptotic=True).validation["VR"])
    for edited in (
        model.smoothed(),
        model.pruned(0.01),
        model.scaled(2),
        model.only("SR"),
        model.with_data({"CR": 1}),
    ):
        assert edited["SR"].observed is None


def test_summed_channels_keep_their_correlation():
    from hepbelt.plots.yields import summed

    check = hepbelt.diagnose(
        regions().with_free_factor("unused", "signal").without("unused"), asymptotic=True
    )
    yields, is_exact = summed(check, ["SR", "CR", "VR"])
    assert is_exact
    assert yields.total_error == pytest.approx(
        np.sqrt(325), rel=0.01
    )  # a free factor follows the data
    assert "the sum of 3 channels" in check.plot("?R").texts[0].get_text()


def test_the_compatibility_of_channels():
    from scipy.stats import chi2

    model = StatisticalModel(
        [
            Channel(f"c{k}", 10_000 + n, 10_000.0, signal=200.0)
            for k, n in enumerate([100, 200, 450])
        ]
    )
    fit = hepbelt.measure(model.with_strengths("channels"))
    assert fit.compatibility == pytest.approx(chi2.sf(65_000 / 10_250, 2), rel=0.02)
    values, covariance = fit.to_hist()
    assert_allclose(values.values(), [0.5, 1, 2.25], atol=1e-3)
    assert_allclose(covariance.values(), np.diag([10_100, 10_200, 10_450]) / 200**2, atol=1e-4)
    assert "p = 0.04" in fit.plot("compatibility").texts[0].get_text()


@pytest.mark.parametrize("method", ["unified", "cls"])
def test_a_study_agrees_with_a_sum_over_all_counts(method):
    from scipy.stats import poisson

    result = hepbelt.study(Channel("c", None, 8.0, signal=4.0), [0, 1.5], toys=4000, method=method)
    channels = [Channel("c", n, 8.0, signal=4.0) for n in range(1, 36)]
    fits = [hepbelt.measure(channel)["strength"] for channel in channels]
    limits = [
        hepbelt.combine(channel, asymptotic=True, cl=0.6827, method=method) for channel in channels
    ]
    for k, truth in enumerate(result.strengths):
        weights = poisson.pmf(range(1, 36), 8 + 4 * truth)
        pulls = [(f.value - truth) / f.errors["total"][int(f.value <= truth)] for f in fits]
        exact = {
            "pull_mean": weights @ pulls,
            "coverage": weights @ [f.lower <= truth <= f.upper for f in fits],
            "asymptotic_coverage": weights @ [x.lower <= truth <= x.upper for x in limits],
        }
        for field, value in exact.items():
            assert result.fields[field][k] == pytest.approx(
                value, abs=3.5 * result.fields[f"{field}_error"][k] + 1e-3
            )
    assert not result.failed.any()


def test_a_study_finds_the_bias_of_a_wrong_shape(here):
    def spectrum(shape):
        return Spectrum("s", None, (0, 10), Peak(40, 5, 0.4), shape)

    events = Parameter("events", 4000, low=0)
    model, truth = (
        spectrum(Exponential(events, Parameter("slope", 0.1))),
        spectrum(hepbelt.Polynomial(4000, [1, 0.9, 0.3])),
    )
    fair, biased = (hepbelt.study(model, [1], other, 400) for other in (None, truth))
    assert abs(fair.pull_mean) < 3 * fair.pull_mean_error
    assert biased.pull_mean > 1
    for suffix in ("root", "json", "csv", "tex", "yaml", "zip"):
        biased.write(f"s.{suffix}")
    assert (
        hepbelt.read_limits("s.root") == biased == hepbelt.study(model, [1], truth, 400, workers=2)
    )


def test_the_commands(here):
    regions().write("card.txt")
    assert (
        main(
            "study card.txt --truth card.txt --strengths 0 1 --toys 100 --plots p -o s.json".split()
        )
        == 0
    )
    assert main("diagnose card.txt --validation V* --asymptotic --plots p".split()) == 0
    assert {"study.png", "validation.png"} <= {path.name for path in (here / "p").iterdir()}


def test_toys_say_that_a_strength_does_not_set_a_coupling():
    model = StatisticalModel([Channel("SR", 12, 10 + Parameter("c", 0.0, low=-4, high=4) ** 2)])
    assert "strength" not in str(next(model.toys(1)))
    with pytest.warns(hepbelt.HepbeltWarning, match="strength=2 changes nothing.*'c'"):
        model.toys(1, strength=2)
