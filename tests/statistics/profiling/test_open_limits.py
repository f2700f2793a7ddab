"""A signal that a parameter can scale to 0, so that a limit or a band has no end."""

import math
import re
import subprocess

import numpy as np
import pytest
from making import hepdata_complaints
from small_searches import histosys, workspace

import hepbelt
from hepbelt.plots.figures import offscreen_axes

CLS = {"method": "cls", "cl": 0.95}


def fading(error, signal=1.0):
    shifts = histosys("jer", [signal * (1 + error)], [signal * (1 - error)])
    return hepbelt.read_workspace(workspace([signal], [10], [10], on_signal=[shifts]))


@pytest.fixture(scope="module")
def results():
    """With an open 1 sigma band, with no limit at all, and scans that have both."""
    points = {100: fading(0.1, 30), 200: fading(0.2, 12), 300: fading(0.4), 400: fading(0.6)}
    pairs = {(x, y): channels for x, channels in points.items() for y in (1, 2)}
    return [
        *(hepbelt.combine(fading(error), asymptotic=True, **CLS) for error in (0.4, 0.6)),
        *(hepbelt.scan(some, asymptotic=True, **CLS) for some in (points, pairs)),
    ]


@pytest.mark.parametrize("asymptotic", [True, False])
def test_a_band_without_an_end_leaves_the_rest(asymptotic):
    """The limits are from a grid over the one parameter, and from sums over all outcomes."""
    result = hepbelt.combine(fading(0.3), asymptotic=asymptotic, **CLS)
    wanted = 9.028 if asymptotic else 9.003
    assert result.upper == pytest.approx(wanted, abs=0.001 + 3.5 * result.upper_error)
    assert result.expected_plus1 < result.expected_plus2 == math.inf
    assert "to inf" in str(result)


@pytest.mark.parametrize("asymptotic", [True, False])
@pytest.mark.parametrize("method", ["cls", "unified", "alternative"])
def test_no_limit_at_all(asymptotic, method):
    result = hepbelt.combine(fading(0.8), asymptotic=asymptotic, method=method, cl=0.95)
    if method == "alternative" and not asymptotic:  # its reference has the nominal signal
        assert result.upper > 8
    else:
        assert (result.lower, result.upper, result.expected) == (0, math.inf, math.inf)
        assert "no signal strength is excluded" in str(result)


def test_a_signal_that_cannot_vanish_whole_has_a_limit():
    document = workspace([1], [10], [10], on_signal=[histosys("jer", [1.8], [0.2])])
    document["measurements"][0]["config"]["parameters"] = [{"name": "jer", "bounds": [[-1.2, 5]]}]
    for asymptotic in (True, False):
        result = hepbelt.combine(hepbelt.read_workspace(document), asymptotic=asymptotic, **CLS)
        assert 50 < result.upper < result.expected_plus2 < 1000


def test_open_limits_in_files_and_plots(results, here):
    assert results[2].excluded()[0][0] == 100
    for number, result in enumerate(results):
        for suffix in ("root", "json", "csv", "yaml", "zip", "tex"):
            result.write(f"{number}.{suffix}")
        for suffix in ("root", "json"):
            assert hepbelt.read_limits(f"{number}.{suffix}") == result
        assert "inf" in (here / f"{number}.csv").read_text()
        assert r"\infty" in (here / f"{number}.tex").read_text()
        assert (
            hepdata_complaints(f"{number}.zip") + hepdata_complaints(table=f"{number}.yaml") == []
        )
        ax = result.plot(offscreen_axes())
        assert np.abs([*ax.get_xlim(), *ax.get_ylim()]).max() < 1e5


def test_open_limits_in_latex_compile(results, here, pdflatex):
    for number, result in enumerate(results):
        result.write(f"{number}.tex")
    body = "\n\n".join(rf"\input{{{number}}}" for number in range(len(results)))
    (here / "all.tex").write_text(
        rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}"
    )
    subprocess.run([pdflatex, "-halt-on-error", "all.tex"], check=True, capture_output=True)


@pytest.mark.slow
def test_the_excluded_ranges_are_printed_where_there_is_a_gap(samples):
    files = [next(samples.glob(f"workspaces/sbottom_B_{k}*")) for k in ("background", "patch")]
    result = hepbelt.combine(hepbelt.read_workspace(*files), method="cls", cl=0.95, precision=0.03)
    ends = re.search(r"Excluded are (\d+) to (\d+), and all above (\d+)", str(result)).groups()
    assert list(map(int, ends)) == pytest.approx([95, 260, 330], rel=0.15)
