"""The unit of the signal changes nothing, however the signal comes in or the result goes out."""

import json
import re

import numpy as np
import pytest
from making import histogram, write_events, write_objects
from numpy.testing import assert_allclose

import hepbelt
from hepbelt import Channel, Sample
from hepbelt.cli.main import main

# Powers of 2, which a datacard's single precision keeps exactly. They take a strength near 1 to
# about 1e28, 1e6, 1e-10 and 1e-28.
UNITS = [2.0**-95, 2.0**-20, 2.0**34, 2.0**95]
OBSERVED, BACKGROUND, SIGNAL = [3, 9], [2.5, 6.0], np.array([3.0, 1.5])
UP, DOWN = np.array([1.25, 1.0]), np.array([0.875, 0.75])


def shapes(folder, unit):
    signal = SIGNAL * unit
    objects = {"data_obs": histogram(OBSERVED, np.sqrt(OBSERVED))}
    objects |= {"sig": histogram(signal, signal / 8), "mc": histogram(BACKGROUND, [0.25, 3.0])}
    for name, values in (("sig", signal), ("mc", BACKGROUND)):
        objects |= {f"{name}_jesUp": histogram(values * UP)}
        objects |= {f"{name}_jesDown": histogram(values * DOWN)}
    return write_objects(folder / "shapes.root", objects)


def from_histograms(folder, unit):
    variations = "{nominal}_{source}{direction}"
    file = shapes(folder, unit)
    return hepbelt.read_histograms(file, "data_obs", ["mc"], signal="sig", variations=variations)


def from_table(folder, unit):
    rows = [
        f"r{n},{n},{b},0.5,{s * unit} +- {s * unit / 8}"
        for n, b, s in zip(OBSERVED, BACKGROUND, SIGNAL, strict=True)
    ]
    file = folder / "table.csv"
    file.write_text("\n".join(["channel,observed,background,background_error,signal", *rows]))
    return hepbelt.read_table(file)


def from_ntuples(folder, unit):
    events = write_events(folder / "events.root", {"w": [unit, unit, 2 * unit]})
    signal = Sample(events, weight="w", variations={"jes": ("1.25 * w", "0.75 * w")})
    return hepbelt.read_ntuples(Sample(events), {"mc": Sample(events)}, ["SR"], signal=signal)


def card(folder, *lines):
    file = folder / "card.txt"
    file.write_text("\n".join(["imax 1", "jmax 1", "kmax *", *lines]))
    return hepbelt.read_datacard(file)


def from_counting_card(folder, unit):
    columns = ["bin SR SR", "process sig mc", "process 0 1", f"rate {3 * unit} 2.5"]
    return card(folder, "bin SR", "observation 3", *columns, "lumi lnN 1.1 1.2")


def from_shape_card(folder, unit, *more):
    line = f"shapes * * {shapes(folder, unit).name} $PROCESS $PROCESS_$SYSTEMATIC"
    columns = ["bin SR SR", "process sig mc", "process 0 1", "rate -1 -1"]
    return card(folder, line, "bin SR", "observation -1", *columns, "jes shape 1 1", *more)


def from_card_with_statistical_errors(folder, unit):
    return from_shape_card(folder, unit, "* autoMCStats 10")


def from_workspace(folder, unit):
    signal = SIGNAL * unit
    varied = {"hi_data": list(signal * UP), "lo_data": list(signal * DOWN)}
    on_signal = [("mu", "normfactor", None), ("jes", "histosys", varied)]
    on_signal += [("mc", "shapesys", list(signal / 8))]
    on_background = [("jes", "normsys", {"hi": 1.1, "lo": 0.8})]
    samples = [
        {
            "name": name,
            "data": list(values),
            "modifiers": [dict(zip(("name", "type", "data"), m, strict=True)) for m in modifiers],
        }
        for name, values, modifiers in (("s", signal, on_signal), ("b", BACKGROUND, on_background))
    ]
    document = {
        "channels": [{"name": "SR", "samples": samples}],
        "observations": [{"name": "SR", "data": OBSERVED}],
        "measurements": [{"name": "m", "config": {"poi": "mu", "parameters": []}}],
        "version": "1.0.0",
    }
    (folder / "workspace.json").write_text(json.dumps(document))
    return hepbelt.read_workspace(folder / "workspace.json")


def from_written_workspace(folder, unit):
    hepbelt.write_workspace(from_histograms(folder, unit), folder / "written.json")
    return hepbelt.read_workspace(folder / "written.json")


def strengths(result):
    fields = "lower", "upper", "upper_error", "best", "expected", "expected_plus2"
    return np.array([getattr(result, field) for field in fields])


@pytest.mark.parametrize(
    "read",
    [
        from_histograms,
        from_table,
        from_ntuples,
        from_counting_card,
        from_shape_card,
        from_card_with_statistical_errors,
        from_workspace,
        from_written_workspace,
    ],
)
def test_every_reader_and_treatment(tmp_path_factory, read):
    treatments = [{"nuisances": "average"}, {"nuisances": "profile"}, {"asymptotic": True}]

    def results(unit):
        channels = read(tmp_path_factory.mktemp("unit"), unit)
        combined = [hepbelt.combine(channels, precision=0.05, **result) for result in treatments]
        return hepbelt.limits(channels).columns["strength_upper"], combined

    wanted_by_bin, wanted = results(1.0)
    for unit in UNITS:
        by_bin, combined = results(unit)
        assert_allclose(by_bin * unit, wanted_by_bin, rtol=1e-9)
        for found, plain in zip(combined, wanted, strict=True):
            assert_allclose(strengths(found) * unit, strengths(plain), rtol=1e-6)
            assert found.p_value == pytest.approx(plain.p_value, rel=1e-6)
            assert (found.flags, found.assumptions) == (plain.flags, plain.assumptions)


@pytest.mark.parametrize(("signal", "power"), [(1e10, -10), (1e-6, 6)])
def test_the_command_gives_feldman_and_cousins_value(here, capsys, signal, power):
    """No events on no background give 2.44 events in their Table IV."""
    rows = ["channel,observed,background,signal", f"a,0,0,{signal / 4}", f"b,0,0,{3 * signal / 4}"]
    (here / "t.csv").write_text("\n".join(rows))
    assert main(["combine", "t.csv", "-o", "r.root", "-o", "r.json", "-o", "r.tex"]) == 0
    printed = float(re.search(r"^upper limit +(\S+)", capsys.readouterr().out, re.MULTILINE)[1])
    uppers = [printed, *(hepbelt.read_limits(file).upper for file in ("r.root", "r.json"))]
    assert_allclose(np.multiply(uppers, signal), 2.44, atol=0.005)
    assert rf"$2.44 \times 10^{{{power}}}$" in (here / "r.tex").read_text()


@pytest.mark.parametrize("nuisances", ["average", "profile"])
def test_the_stated_range_works_to_its_ends_and_no_further(nuisances):
    def combined(signal):
        channel = Channel("SR", OBSERVED, BACKGROUND, 0.5, signal=[signal, signal / 2])
        options = {"nuisances": nuisances, "efficiency_error": 0.1, "precision": 0.05}
        return strengths(hepbelt.combine(channel, **options)) * signal

    for signal in (1e-100, 1e30):
        assert_allclose(combined(signal), combined(1.0), rtol=1e-6)
    with pytest.raises(ValueError, match="no signal above 1e-100 in any bin of 'SR'"):
        combined(9e-101)
    with pytest.raises(ValueError, match=r"bin 0 of channel 'SR', but .* at most 1e\+30"):
        combined(2e30)
