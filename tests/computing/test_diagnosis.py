"""`diagnose`, against Combine and pyhf."""

import csv
import json
import pickle
import subprocess

import awkward as ak
import numpy as np
import pytest
import uproot
from making import hepdata_complaints
from numpy.testing import assert_allclose
from small_searches import random_workspace, shared_sources

import hepbelt
from hepbelt import Channel, Sideband
from hepbelt.cli.main import main
from hepbelt.histograms.axes import Axis
from hepbelt.plots.figures import offscreen_axes
from hepbelt.statistics.fitting import errors

CLS = {"method": "cls", "cl": 0.95}


def answers(samples):
    with (samples / "datacards/diagnostics.csv").open() as stream:
        rows = list(csv.DictReader(stream))
    return [(hepbelt.read_datacard(samples / "datacards" / row["card"]), row) for row in rows]


def test_combines_goodness_of_fit(samples):
    for channels, row in answers(samples):
        check, free = hepbelt.diagnose(channels), hepbelt.diagnose(channels, strength=None)
        assert check.statistic == pytest.approx(float(row["saturated_without_signal"]), abs=0.003)
        assert free.statistic == pytest.approx(float(row["saturated"]), abs=0.003)
        assert check.p_value == pytest.approx(float(row["its_p_value"]), abs=0.05)
        assert 0.005 < check.p_value_error <= 0.0125


def test_combines_limits_with_a_parameter_fixed_and_a_signal_injected(samples):
    for channels, row in answers(samples):
        fixed = hepbelt.combine(channels, fix=[row["fixed"]], asymptotic=True, **CLS)
        assert fixed.upper == pytest.approx(float(row["upper_when_fixed"]), rel=0.003)
        assert fixed.expected == pytest.approx(float(row["expected_when_fixed"]), rel=0.005)
        injected = hepbelt.combine(channels, inject=1, asymptotic=True)
        assert injected.significance == pytest.approx(
            float(row["significance_injected_1"]), abs=0.003
        )
        assert injected.best == pytest.approx(1, rel=1e-4)


def test_the_p_value_of_one_known_background_is_a_poisson_sum():
    from scipy import special, stats

    n, b = np.arange(60), 2.3
    wanted = stats.poisson.pmf(n, b)[special.kl_div(n, b) >= special.kl_div(5, b)].sum()
    check = hepbelt.diagnose(Channel("SR", 5, b, signal=1))
    assert check.p_value == pytest.approx(wanted, abs=3.5 * check.p_value_error)
    formula = hepbelt.diagnose(Channel("SR", 5, b, signal=1), asymptotic=True)
    assert formula.p_value == pytest.approx(stats.chi2.sf(2 * special.kl_div(5, b), 1))


@pytest.mark.parametrize("seed", [0, pytest.param(2, marks=pytest.mark.slow)])
def test_pulls_impacts_and_yields_against_pyhf(pyhf, seed):
    """No parameter of these workspaces is fitted to a bound, where errors have no one meaning."""
    from scipy.optimize import brentq

    document = random_workspace(seed, 2, 2, 2)
    check = hepbelt.diagnose(hepbelt.read_workspace(document), asymptotic=True, **CLS)
    workspace = pyhf.Workspace(json.loads(json.dumps(document)))
    model = workspace.model()
    data, poi, names = workspace.data(model), model.config.poi_index, model.config.par_names
    bounds = model.config.suggested_bounds()
    bounds[poi] = (-10, 30)

    def fit(data, start, held):
        start, fixed = np.array(start), model.config.suggested_fixed()
        for k, value in held.items():
            start[k], fixed[k] = value, True
        return pyhf.infer.mle.fit(
            data, model, start.tolist(), bounds, fixed, return_fitted_val=True
        )

    def covariance(point, free):
        steps = 1e-3 * np.eye(len(point))[free]

        def second(a, b):
            corners = ((1, a + b), (-1, a - b), (-1, b - a), (1, -a - b))
            return -sum(sign * model.logpdf(point + move, data)[0] for sign, move in corners) / 4e-6

        return np.linalg.inv([[second(a, b) for a in steps] for b in steps])

    null = fit(data, model.config.suggested_init(), {poi: 0.0})[0]
    free = [k for k, name in enumerate(names) if name in check.parameters]
    matrix = covariance(null, free)
    assert_allclose([check.parameters[names[k]].value for k in free], null[free], atol=2e-4)
    assert_allclose(
        [check.parameters[names[k]].error for k in free], matrix.diagonal() ** 0.5, rtol=5e-3
    )

    def means(point):
        return np.array(model.expected_actualdata(point))

    slopes = np.array(
        [(means(null + s) - means(null - s)) / 2e-5 for s in 1e-5 * np.eye(len(null))[free]]
    )
    ours = [check.yields[channel] for channel in model.config.channels]
    assert_allclose(np.concatenate([y.total_after for y in ours]), means(null), rtol=1e-4)
    wanted = np.einsum("jb,jk,kb->b", slopes, matrix, slopes) ** 0.5
    assert_allclose(np.concatenate([y.total_error for y in ours]), wanted, rtol=5e-3)
    by_sample = model.main_model.expected_data(null, return_by_sample=True)
    for sample, wanted in zip(model.config.samples, by_sample, strict=True):
        after = [y.after.get(sample, 0 * y.data) for y in ours]
        assert_allclose(np.concatenate(after), wanted, atol=2e-3)

    best, asimov = fit(data, null, {})[0], model.expected_data(null).tolist()
    every = [*free, poi]
    errors = dict(zip(every, covariance(best, every).diagonal() ** 0.5, strict=True))
    at_null = -2 * model.logpdf(null, asimov)[0]
    for name in [name for name in check.impacts if name not in check.groups][:2]:
        k, impact = names.index(name), check.impacts[name]
        for sign, shift in ((1, impact.up), (-1, impact.down)):
            moved = fit(data, best, {k: best[k] + sign * errors[k]})[0]
            assert shift == pytest.approx(moved[poi] - best[poi], abs=0.004 * errors[poi] + 1e-3)
        limit = brentq(
            lambda mu, k=k: fit(asimov, null, {poi: mu, k: null[k]})[1] - at_null - 1.959964**2,
            0.1 * check.expected,
            1.01 * check.expected,
            rtol=1e-5,
        )
        assert impact.expected == pytest.approx(1 - limit / check.expected, abs=1e-3)


def test_the_errors_of_a_large_model_agree_with_the_exact_ones(monkeypatch):
    """The Fisher information equals the curvature where the data meet the model."""
    channels = shared_sources(10, 3, events=200)
    exact = hepbelt.diagnose(channels, inject=0, asymptotic=True)
    monkeypatch.setattr(errors, "_MOST_EXACT", 0)
    rough = hepbelt.diagnose(channels, inject=0, asymptotic=True)
    for name, yields in exact.yields.items():
        assert_allclose(rough.yields[name].total_error, yields.total_error, rtol=2e-3)


def test_groups_and_the_order_of_the_impacts(here):
    (here / "card.txt").write_text(
        "bin SR\nobservation 21\nbin SR SR\nprocess s b\nprocess 0 1\nrate 9 20\n"
        "pdf lnN - 1.1\nscale lnN - 1.2\nlumi lnN 1.02 1.02\ntheory group = pdf scale\n"
    )
    channels = hepbelt.read_datacard("card.txt")
    check = hepbelt.diagnose(channels, inject=0, asymptotic=True)
    assert list(check.impacts) == ["all", "theory", "scale", "pdf", "lumi"]
    for name, fix in (("theory", ["theory"]), ("all", ["*"])):
        fixed = hepbelt.combine(channels, fix=fix, inject=0, asymptotic=True).expected
        assert check.impacts[name].expected == pytest.approx(1 - fixed / check.expected, rel=1e-3)


def test_a_blinded_channel_shows_no_data_and_is_predicted_by_the_others():
    control = Channel("CR", 150, 100, 30, signal=0)
    blinded = Channel("SR", None, 10, 3, signal=5)
    check = hepbelt.diagnose([blinded, control], correlation=1, asymptotic=True)
    assert np.isnan(check.yields["SR"].data).all()
    assert check.degrees_of_freedom == 1
    for field in ("total_after", "total_error"):
        assert getattr(check.yields["SR"], field) == pytest.approx(
            getattr(check.yields["CR"], field) / 10
        )
    assert "Blinded: 'SR'" in str(check)
    with pytest.raises(ValueError, match="cannot be fitted while channels are blinded"):
        hepbelt.diagnose([blinded, control], strength=None)
    assert np.isnan(hepbelt.diagnose(blinded).p_value)


@pytest.fixture(scope="module")
def check():
    mass, plane = Axis((0.0, 10.0, 50.0), title="m [GeV]"), [Axis((0.0, 1.0, 2.0))] * 2
    channels = [
        Channel("=SR & $x$", [9, 2], Sideband([20, 3], 0.3), 0.5, signal=[2, 3], axes=[mass]),
        Channel("plane", [[3, 4], [5, 6]], [[3, 5], [4, 7]], 1, signal=0.5, axes=plane),
        Channel("pulls", 4, 3, 1, signal=1),
        Channel("hidden", None, 3, 1, signal=1),
    ]
    return hepbelt.diagnose(
        channels, efficiency_error=0.1, fix=["own error in plane[0]"], precision=0.05
    )


def test_every_format(check, here):
    for suffix in ("root", "json", "csv", "tex", "yaml", "zip"):
        check.write(f"check.{suffix}")
    assert hepbelt.read_limits("check.root") == hepbelt.read_limits("check.json") == check
    assert pickle.loads(pickle.dumps(check)) == check
    assert hepdata_complaints("check.zip") + hepdata_complaints(table="check.yaml") == []
    rows = list(csv.DictReader((here / "check.csv").read_text().splitlines()))
    assert {row["table"] for row in rows} == {"parameters", "fit", "yields", "processes"}
    assert "'=SR & $x$" in {row["channel"] for row in rows}
    for suffix in ("csv", "tex", "yaml"):
        assert "ixed: own error in plane" in (here / f"check.{suffix}").read_text()
    with uproot.open("check.root") as file:
        assert_allclose(file["plane/total_after"].errors(), check.yields["plane"].total_error)
        assert "data" not in file["hidden"]
        assert file["parameters"].num_entries == len(check.impacts)


def test_its_latex_compiles(check, here, pdflatex):
    check.write("check.tex")
    (here / "all.tex").write_text(
        r"\documentclass{article}\begin{document}\noindent\input{check}\end{document}"
    )
    log = subprocess.run([pdflatex, "-halt-on-error", "all.tex"], check=True, capture_output=True)
    assert b"Overfull \\hbox" not in log.stdout


def test_arrays_and_histograms(check):
    (record,) = check.to_awkward()
    assert record.statistic == check.statistic
    for yields in record.yields:
        assert_allclose(
            ak.sum(yields.processes.after, axis=0).to_list(), yields.total_after.to_list()
        )
    total = check.to_hist("=SR & $x$")
    assert total.axes[0].edges.tolist() == [0, 10, 50]
    assert_allclose(total.variances(), check.yields["=SR & $x$"].total_error ** 2)
    assert check.to_hist("plane", "data").values().tolist() == [[3, 4], [5, 6]]
    assert check.to_hist("plane", "background", fit="before").values()[1, 1] == 7


def test_the_plots(check):
    pulls = check.plot("pulls", offscreen_axes())
    assert {label.get_text() for label in pulls.get_yticklabels()} == set(check.parameters)
    assert len(check.plot("impacts", offscreen_axes()).patches) == 2 * len(check.parameters)
    for name in ("=SR & $x$", "plane", "yields", "yields/pulls", "hidden"):
        ax = check.plot(name, offscreen_axes())
        ax.figure.draw_without_rendering()
        assert ("Data" in ax.get_legend_handles_labels()[1]) == (name != "hidden")
    with pytest.raises(ValueError, match="have the pages 0 to 0"):
        check.plot("pulls", page=1)


def test_the_command(here, capsys):
    rows = [f"c{k},{k + 3},{k + 2},1,1" for k in range(35)]
    (here / "t.csv").write_text(
        "\n".join(["channel,observed,background,background_error,signal", *rows])
    )
    assert main("diagnose t.csv --strength fit --asymptotic --plots plots -o c.json".split()) == 0
    assert len(capsys.readouterr().out.splitlines()) <= 24
    names = {
        "impacts.png",
        "pulls.png",
        "pulls_2.png",
        "single_bin_channels.png",
        "single_bin_channels_before_fit.png",
    }
    assert {path.name for path in (here / "plots").iterdir()} == names
    wanted = hepbelt.diagnose(hepbelt.read_table("t.csv"), strength=None, asymptotic=True)
    assert hepbelt.read_limits("c.json") == wanted
