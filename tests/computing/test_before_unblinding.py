"""Fixing parameters, injecting a signal, and blinding some channels."""

import zipfile

import numpy as np
import pytest
import yaml
from making import histogram
from scipy import stats

import hepbelt
from hepbelt import Channel, Sideband
from hepbelt.cli.main import main
from hepbelt.plots.figures import offscreen_axes

TREATMENTS = [{"nuisances": "average"}, {"asymptotic": True}]


def varied(background=10.0, **variations):
    return Channel.from_histograms(
        "SR",
        histogram([12]),
        {"top": histogram([background])},
        signal=histogram([4.0]),
        variations={"top": {f"{k}Up": histogram([background + v]) for k, v in variations.items()}},
        stat_error="none",
    )


@pytest.mark.parametrize("options", TREATMENTS)
@pytest.mark.parametrize(
    ("fix", "same"),
    [
        ("jes_a", varied(jes_b=2, pdf=1.5)),
        (["jes*"], varied(pdf=1.5)),
        (["*"], varied()),
        (["allConstrainedNuisances"], varied()),
        ({"jes*": None, "jes_b": -1.5}, varied(7.0, pdf=1.5)),
    ],
)
def test_fixing_equals_leaving_the_error_out(options, fix, same):
    fixed = hepbelt.combine(varied(jes_a=1, jes_b=2, pdf=1.5), fix=fix, **options)
    wanted = hepbelt.combine(same, **options)
    assert (fixed.upper, fixed.expected) == pytest.approx((wanted.upper, wanted.expected), rel=1e-4)


def test_fixing_some_errors_leaves_the_others_as_they_were():
    channel = Channel("SR", [5, 3], Sideband([4, 0], 0.5), 0.3, signal=[1, 2], efficiency_error=0.2)
    plain = Channel("SR", [5, 3], Sideband([4, 0], 0.5), 0.3, signal=[1, 2])
    fixed = hepbelt.combine(channel, fix=["efficiency*"])
    assert fixed.upper == pytest.approx(hepbelt.combine(plain).upper, rel=1e-4)
    known = hepbelt.combine(Channel("SR", [5, 3], [2.0, 0.0], signal=[1, 2]))
    assert hepbelt.combine(channel, fix="*").upper == pytest.approx(known.upper, rel=1e-4)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"fix": ["jez"]}, ValueError, "'jez', which matches no parameter .* did you mean 'jes'"),
        ({"fix": {"jes": 9}}, ValueError, "'jes' at 9, outside its range of -5 to 5"),
        ({"fix": {"jes": "up"}}, TypeError, "at which 'jes' is fixed must be a number"),
        ({"fix": 3}, TypeError, "fix must be a list of names"),
        ({"inject": -1}, ValueError, "inject must be finite and at least 0"),
        ({"inject": 1e12}, ValueError, "inject gives 4e\\+12 events"),
    ],
)
def test_mistakes(options, error, message):
    with pytest.raises(error, match=message):
        hepbelt.combine(varied(jes=1), **options)


def test_an_injected_signal_has_the_asimov_significance():
    s, b = 7.5, 3.2
    for observed in (None, 0):
        result = hepbelt.combine(Channel("SR", observed, b, signal=s), inject=1, asymptotic=True)
        assert result.significance == pytest.approx(np.sqrt(2 * ((s + b) * np.log(1 + s / b) - s)))
        assert not result.flags


@pytest.mark.filterwarnings("ignore:the model fits the data poorly")
@pytest.mark.parametrize("method", ["unified", pytest.param("cls", marks=pytest.mark.slow)])
def test_averaging_gives_the_median_over_experiments_with_the_signal(method):
    def at(counts, **options):
        channel = Channel("SR", counts, [2.0, 0.7], signal=[3.0, 2.5])
        return hepbelt.combine(channel, method=method, **options)

    outcomes = [(i, j) for i in range(13) for j in range(10)]
    weights = stats.poisson.pmf(outcomes, [5.0, 3.2]).prod(axis=1)
    results, injected = [at(counts) for counts in outcomes], at(None, inject=1)
    for field in ("upper", "lower", "significance"):
        values = np.array([getattr(result, field) for result in results])
        ours = getattr(injected, field)
        assert weights[values < ours - 1e-3].sum() < 0.52
        assert weights[values <= ours + 1e-3].sum() > 0.47


def test_control_regions_enter_a_blinded_limit():
    def limit(signal_region, control):
        channels = [
            Channel("SR", signal_region, 10, 3, signal=5),
            Channel("CR", control, 100, 30, signal=0),
        ]
        return hepbelt.combine(channels, correlation=1, asymptotic=True)

    low, high = limit(None, 60), limit(None, 160)
    assert np.isnan([low.upper, low.best, low.p_value]).all()
    assert high.expected > 1.4 * low.expected
    assert limit(None, 100).expected == pytest.approx(limit(10, 100).expected, rel=1e-6)


def test_every_printout_file_and_plot_says_what_was_done(here, capsys):
    (here / "t.csv").write_text(
        "point,channel,observed,background,background_error,signal\n1,SR,x,3,1,2\n,CR,9,8,1,0"
    )
    outputs = [f"-oout.{suffix}" for suffix in ("json", "csv", "tex", "yaml", "zip")]
    flags = [
        "--fix",
        "own error in CR=1.1",
        "--inject",
        "2",
        "--blind-channels",
        "S?",
        "--overwrite",
    ]
    for command in ("combine", "scan", "diagnose"):
        assert main([command, "t.csv", "--asymptotic", *flags, *outputs]) == 0
        texts = [(here / f"out.{suffix}").read_text() for suffix in ("csv", "tex", "yaml")]
        with zipfile.ZipFile("out.zip") as archive:
            texts.append(next(yaml.safe_load_all(archive.read("submission.yaml")))["comment"])
        texts += [capsys.readouterr().out, str(result := hepbelt.read_limits("out.json"))]
        texts.append(result.plot(ax=offscreen_axes()).texts[-1].get_text())
        for text in (" ".join(text.lower().split()) for text in texts):
            assert "fixed: own error in cr = 1.1" in text
            assert "a signal strength of 2" in text
            assert "blinded: 'sr'" in text
