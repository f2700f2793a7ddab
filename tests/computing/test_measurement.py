"""Measurements, against iminuit's MINOS on likelihoods that share no code with ours."""

import json
import pickle
import subprocess
import zipfile

import iminuit
import numpy as np
import pytest
from making import hepdata_complaints
from numpy.testing import assert_allclose
from plain_fits import random_card

import hepbelt
from hepbelt import Channel, StatisticalModel
from hepbelt.cli.main import main

GGH, VBF, TOP, SEEN = np.array([[30, 8, 0], [4, 12, 0], [100, 20, 400], [142, 35, 430]], float)


@pytest.fixture(scope="module")
def model():
    channel = Channel("all", SEEN, {"top": TOP}, signal={"ggH": GGH, "qqH": VBF})
    model = StatisticalModel(channel).with_free_factor("top_norm", "top")
    model = model.with_normalization_error("lumi", 0.1, "signal").with_normalization_error(
        "pdf", 0.2, "ggH"
    )
    return model.with_strengths({"ggH": "ggH", "VBF": "qq*"}).with_groups({"theory": "pdf"})


@pytest.fixture(scope="module")
def fit(model):
    return hepbelt.measure(model)


def plain(ggH, VBF, top_norm, lumi, pdf):
    means = 1.1**lumi * (ggH * 1.2**pdf * GGH + VBF * VBF_YIELDS) + top_norm * TOP
    return 2 * np.sum(means - SEEN * np.log(means)) + lumi**2 + pdf**2


VBF_YIELDS = VBF


def minos(name, fixed=()):
    minuit = iminuit.Minuit(plain, 1, 1, 1, 0, 0)
    minuit.tol, minuit.strategy = 1e-5, 2
    minuit.migrad().hesse()
    for key in fixed:
        minuit.fixed[key] = True
    error = minuit.migrad().minos(name).merrors[name]
    return minuit.hesse(), np.array([-error.lower, error.upper])


@pytest.mark.parametrize("name", ["ggH", "VBF", "top_norm"])
def test_the_errors_and_their_split(fit, name):
    minuit, total = minos(name)
    statistical, without_theory = minos(name, ["lumi", "pdf"])[1], minos(name, ["pdf"])[1]
    errors, close = fit[name].errors, {"atol": 0.005 * total.min()}
    assert_allclose(fit[name].value, minuit.values[name], **close)
    assert_allclose(errors["total"], total, **close)
    assert_allclose(errors["statistical"], statistical, **close)
    assert_allclose(np.hypot(errors["systematic"], statistical), total, **close)
    assert_allclose(np.hypot(errors["theory"], without_theory), total, **close)
    assert fit.correlation[name, "pdf"] == pytest.approx(
        minuit.covariance.correlation()[name, "pdf"], abs=0.005
    )
    assert_allclose(np.interp([fit[name].lower, fit[name].upper], *fit.profile(name)), 1, atol=2e-3)


def test_a_contour_is_where_the_profile_has_risen(fit):
    minuit = minos("ggH")[0]
    least, minuit.fixed["ggH", "VBF"] = minuit.fval, True
    for point in fit.contours("ggH", "VBF")[0][::8]:
        minuit.values["ggH", "VBF"] = point
        assert minuit.migrad().fval - least == pytest.approx(2.2958, abs=0.005)


@pytest.mark.slow
def test_minos_on_pyhfs_likelihood(samples, pyhf):
    (background,), (patch,) = (
        list(samples.glob(f"workspaces/sbottom_A_{k}*")) for k in ("background", "patch")
    )
    workspace = pyhf.Workspace(json.loads(background.read_text()))
    theirs = workspace.model(patches=[json.loads(patch.read_text())])
    data, config = workspace.data(theirs), theirs.config
    minuit = iminuit.Minuit(lambda x: -2 * theirs.logpdf(x, data)[0], config.suggested_init())
    minuit.limits, minuit.fixed = config.suggested_bounds(), config.suggested_fixed()
    minuit.limits[config.poi_index], minuit.tol = (-3, 10), 0.01
    error = minuit.migrad().minos(config.poi_index).merrors[0]
    best, least = minuit.values[config.poi_index], minuit.fval
    ours = hepbelt.measure(hepbelt.read_workspace(background, patch))[config.poi_name]
    assert ours.upper == pytest.approx(best + error.upper, abs=0.005 * error.upper)
    # Downwards MINOS steps to negative means and gives up, so Migrad is led there in steps.
    minuit.fixed[config.poi_index] = True
    for strength in np.linspace(best, ours.lower, 6):
        minuit.values[config.poi_index] = strength
        assert minuit.migrad().valid
    assert np.sqrt(minuit.fval - least) == pytest.approx(1, abs=0.005)


def test_the_strength_goes_negative_as_far_as_the_counts_allow():
    deficit = hepbelt.measure(Channel("SR", 80, 100.0, signal=10.0))["strength"]
    assert deficit.value == pytest.approx(-2, abs=1e-4)
    empty = hepbelt.measure(Channel("SR", 0, 1.0, signal=2.0))
    assert_allclose(empty["strength"][:3], [-0.5, -0.5, -0.25], atol=1e-3)
    assert "is a bound" in str(empty)
    assert "combine gives one" in str(empty)


def test_a_second_minimum_is_found(here):
    card = "bin a\nobservation 130\nbin a a a\nprocess s x b\nprocess 0 1 2\nrate 1 30 100\n"
    (here / "card.txt").write_text(card + "c extArg 0.8 [-5,5]\nk rateParam a x @0*@0 c")
    fit = hepbelt.measure(hepbelt.read_datacard("card.txt"), "c", fix={"strength": 0})
    (first, second) = fit["c"].intervals
    assert_allclose(first, np.negative(second[::-1]), atol=1e-3)
    assert "second minimum" in str(fit)


def test_a_blinded_measurement_gives_the_expected_errors():
    blinded = hepbelt.measure(Channel("SR", None, 100.0, 5.0, signal=25.0))
    injected = hepbelt.measure(Channel("SR", 3, 100.0, 5.0, signal=25.0), inject=1)
    seen = hepbelt.measure(Channel("SR", 125, 100.0, 5.0, signal=25.0))
    for fit in (blinded, injected):
        assert_allclose(fit["strength"][:3], seen["strength"][:3], atol=1e-4)
        assert "Expected measurement" in str(fit)


def test_a_limit_on_one_of_several_strengths(model):
    with pytest.raises(ValueError, match="choose one with parameter="):
        hepbelt.combine(model)
    channel = Channel("all", SEEN, {"top": TOP, "ggH": GGH}, signal=VBF)
    same = StatisticalModel(channel).with_free_factor("t", "top").with_free_factor("g", "ggH")
    same = same.with_normalization_error("lumi", 0.1, ["signal", "ggH"]).with_normalization_error(
        "pdf", 0.2, "ggH"
    )
    wanted = hepbelt.combine(same, asymptotic=True).upper
    assert hepbelt.combine(model, asymptotic=True, parameter="VBF").upper == pytest.approx(wanted)
    assert "ggH" in hepbelt.diagnose(model, asymptotic=True, parameter="VBF").parameters
    other = hepbelt.combine(model, asymptotic=True, parameter="ggH").upper
    assert hepbelt.combine(same, asymptotic=True, parameter="g").upper == pytest.approx(other)


def test_strengths_that_overlap_or_leave_a_process_out(model):
    with pytest.raises(ValueError, match="may have only one"):
        model.with_strengths({"a": "*H", "b": "ggH"})
    assert "No strength multiplies 'qqH'" in str(
        hepbelt.measure(model.with_strengths({"a": "ggH"}))
    )


@pytest.mark.filterwarnings("ignore:neighbouring points")
def test_a_region_in_two_strengths(model, fit):
    grid = {"ggH": np.linspace(0, 3, 13), "VBF": np.linspace(0, 2.5, 11)}
    wilks = hepbelt.confidence_region(model, grid=grid, asymptotic=True, cl=0.6827)
    assert_allclose(
        np.ptp(wilks.contours()[0][:, 0]), np.ptp(fit.contours("ggH", "VBF")[0][:, 0]), rtol=0.08
    )
    toys = hepbelt.confidence_region(model, grid=grid, cl=0.6827, precision=0.1)
    assert len(set(toys.accepted()) ^ set(wilks.accepted())) < 0.3 * len(wilks.accepted())


def test_it_writes_pickles_and_plots(here, fit, pdflatex):
    import matplotlib.pyplot as plt

    for suffix in ("root", "json", "csv", "tex", "zip", "yaml"):
        fit.write(f"fit.{suffix}")
    for again in (
        hepbelt.read_limits("fit.root"),
        hepbelt.read_limits("fit.json"),
        pickle.loads(pickle.dumps(fit)),
    ):
        assert again == fit
        assert str(again) == str(fit)
    assert hepdata_complaints("fit.zip") == hepdata_complaints(table="fit.yaml") == []
    assert 'label: "theory"' in zipfile.ZipFile("fit.zip").read("table1.yaml").decode()
    (here / "a.tex").write_text(r"\documentclass{article}\begin{document}\input{fit}\end{document}")
    subprocess.run([pdflatex, "-halt-on-error", "a"], check=True, capture_output=True)
    assert fit.to_awkward().statistical_up[0] == fit["ggH"].errors["statistical"][1]
    assert [fit.plot(what).get_xlabel() for what in ("ggH", ("VBF", "ggH"), "correlation")] == [
        "ggH",
        "VBF",
        "",
    ]
    plt.close("all")


def test_the_command(here, capsys):
    card = "bin a b\nobservation 140 40\nbin a a a b b b\nprocess ggH qqH x ggH qqH x\n"
    (here / "card.txt").write_text(
        card + "process -1 0 1 -1 0 1\nrate 30 4 100 8 12 20\npdf lnN 1.2 - - 1.2 - -"
    )
    assert (
        main(
            "measure card.txt --strengths ggH=ggH* VBF=qqH* --groups th=pdf".split()
            + "--plots p -o f.root".split()
        )
        == 0
    )
    assert "VBF" in capsys.readouterr().out
    assert (here / "p/contour_ggH_VBF.png").exists()
    assert hepbelt.read_limits("f.root")["ggH"].errors["th"][1] > 0


def test_the_yields_have_an_error_for_each_process(here):
    channel = Channel("SR", [30, 12], {"total": [20, 5], "w": [10, 5]}, signal=[1, 2])
    check = hepbelt.diagnose(
        StatisticalModel(channel).with_normalization_error("e", 0.1, "w"), asymptotic=True
    )
    yields = check.yields["SR"]
    assert_allclose(yields.errors["before"]["w"], np.log(1.1) * np.array([10, 5]), rtol=1e-5)
    assert_allclose(yields.errors["after"][""], yields.total_error, rtol=1e-4)
    assert "15.0 +- 1.4" in check.table_of_yields()
    assert check.to_hist("SR", "total", fit="before").values().tolist() == [20, 5]
    assert check.to_hist("SR", "all processes", fit="before").values().tolist() == [30, 10]


def test_no_events_give_no_false_error_on_the_strength():
    check = hepbelt.diagnose(Channel("SR", 0, 0.0, signal=1.0), strength=None, asymptotic=True)
    assert check.strength_error == pytest.approx(0.5, abs=1e-3)


def test_a_process_has_one_colour_in_every_plot():
    import matplotlib.pyplot as plt

    channels = [
        Channel(n, [5, 5], {"a": a, "b": 5 - a, "c": 0.1}, signal=1.0)
        for n, a in (("x", 1), ("y", 4.5))
    ]
    check = hepbelt.diagnose(channels, asymptotic=True)

    def colours(*arguments, **look):
        return {
            p.get_label(): p.get_facecolor()
            for p in check.plot(*arguments, **look).patches
            if p.get_fill()
        }

    assert colours("x") == colours("y", fit="before")
    styled = colours(
        "x", colors={"a": "red"}, labels={"a": r"$t\bar{t}$"}, merge={"rare": ["b", "c"]}
    )
    assert styled.keys() == {r"$t\bar{t}$", "rare"}
    assert styled[r"$t\bar{t}$"] == (1, 0, 0, 1)
    plt.close("all")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::hepbelt.HepbeltWarning")
def test_minuit_finds_a_rise_of_one_at_both_ends_on_the_sample_cards(samples):
    checked = 0
    for card in sorted(samples.glob("datacards/*.txt")):
        try:
            model = hepbelt.StatisticalModel(hepbelt.read_datacard(card, 200))
        except (ValueError, OSError):  # some are there to be refused
            continue
        ours, f = hepbelt.measure(model, "strength")["strength"], model.likelihood()
        minuit = iminuit.Minuit(f, f.start, grad=f.gradient, name=f.names)
        minuit.limits, minuit.fixed["strength"], minuit.tol = f.bounds, True, 1e-3
        heights = []
        for strength in (ours.value, ours.upper, ours.value, ours.lower):
            minuit.values["strength"] = strength
            heights.append(minuit.migrad().fval)
        least, upper, _, lower = heights
        for rise, is_bound in zip((lower - least, upper - least), ours.is_bound, strict=True):
            assert is_bound or np.sqrt(rise) == pytest.approx(1, abs=0.005), card.name
        checked += 1
    assert checked >= 15


def test_a_bounded_factor_can_make_the_best_fit_a_plateau(here):
    card = "bin a\nobservation 95\nbin a a\nprocess s b\nprocess 0 1\nrate 20 100\n"
    (here / "card.txt").write_text(card + "k rateParam a b 1 [0.8,1.2]")
    fit = hepbelt.measure(hepbelt.read_datacard("card.txt"))
    plain = hepbelt.measure(Channel("a", 95, 100.0, signal=20.0))["strength"]
    assert_allclose(fit["strength"][1:3], [plain.lower - 1, plain.upper + 1], atol=1e-3)
    assert fit["k"].is_bound == (True, True)
    assert "'strength' is not unique" in str(fit)


# In a bin without events the best mean can be 0, where the plain fit has no value.
SEEDS = [seed for seed in (*range(40), 1087) if random_card(seed).observed.all()]


@pytest.mark.filterwarnings("ignore:the model fits the data poorly")
@pytest.mark.parametrize(
    "seed", [pytest.param(k, marks=[pytest.mark.slow] * (k > 3)) for k in SEEDS]
)
def test_scipy_finds_a_rise_of_one_at_the_upper_end_on_a_random_card(here, seed):
    card = random_card(seed)
    (here / "card.txt").write_text(card.text())
    ours = hepbelt.measure(hepbelt.read_datacard("card.txt"), "strength")["strength"]
    measured = np.zeros(len(card.logs))
    least, best = card.fit(card.observed, measured, ours.value)
    height, _ = card.fit(card.observed, measured, ours.upper, [best])
    assert np.sqrt(height - least) == pytest.approx(1, abs=0.005)
