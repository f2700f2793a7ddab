"""coffea users pickle what `postprocess` returns, so released pickles must load and work."""

import copy
import pickle
import pickletools

import numpy as np
import pytest
from making import DATA
from numpy.testing import assert_allclose

import hepbelt


@pytest.fixture
def released():
    return pickle.loads((DATA / "version1.pickle").read_bytes())


def test_channels_and_limits_of_version_1(released, tmp_path):
    channels, result = released
    assert_allclose(result["SR"]["upper"], [8.517736, 1.174039], atol=1e-6)
    assert_allclose(hepbelt.limits(channels)["SR"]["upper"], result["SR"]["upper"], rtol=1e-12)
    assert "8.518" in str(result)
    assert "total error" in channels[0].error_table()
    result.write(tmp_path / "again.root")
    assert hepbelt.read_limits(tmp_path / "again.root") == result
    assert pickle.loads(pickle.dumps(result)) == result


def test_channels_a_combination_and_a_scan_of_version_2(tmp_path):
    searches, combination, scan = pickle.loads((DATA / "version2.pickle").read_bytes())
    for channels in searches:
        assert 0 < hepbelt.combine(channels, asymptotic=True).upper < 1000
        assert hepbelt.combine(channels, precision=0.03).expected > 0
    for number, result in enumerate((combination, scan)):
        assert "expected" in str(result)
        assert np.isnan(result.columns["significance_error"]).all()
        result.write(tmp_path / f"{number}.root")
        assert hepbelt.read_limits(tmp_path / f"{number}.root") == result


def test_new_pickles_name_no_inner_module(here):
    (here / "t.csv").write_text("point,channel,observed,background,signal\n1,A,2,2,1\n2,A,2,2,3")
    (here / "s.toml").write_text("file = 't.csv'")
    search = hepbelt.load_search("s.toml")
    channel = hepbelt.Channel("SR", [1, 2], hepbelt.Sideband(3, 0.5), signal=[1, 2])
    limits = hepbelt.limits(channel)
    things = [
        *pickle.loads((DATA / "version2.pickle").read_bytes()),
        *(search, search.read(), limits, limits.best(), hepbelt.Flag.DEFICIT | hepbelt.Flag.FAILED),
        *(hepbelt.Belt(3, 1), hepbelt.Model(3, 1), hepbelt.interval(1, 1)),
        *(hepbelt.significance(1, 1), hepbelt.Sideband(1, 1)),
        *(hepbelt.Sample("a.root"), hepbelt.Region("x > 1")),
    ]
    data = pickle.dumps(things)
    names = {name for _, name, _ in pickletools.genops(data) if isinstance(name, str)}
    assert {name for name in names if name.startswith("hepbelt")} == {"hepbelt"}
    for again in (pickle.loads(data), copy.deepcopy(things)):
        assert list(map(repr, again[1:10])) == list(map(repr, things[1:10]))
        assert hepbelt.scan(again[4]) == search.scan()


def test_channels_and_results_of_version_3(tmp_path):
    searches, *results, others = pickle.loads((DATA / "version3_channels.pickle").read_bytes())
    for channels in searches:
        model = hepbelt.StatisticalModel(channels)
        assert 0 < hepbelt.combine(model, asymptotic=True).upper < 1000
        assert hepbelt.measure(model)["strength"].errors["total"][1] > 0
    for number, result in enumerate([*results, *others.values()]):
        result.write(tmp_path / f"{number}.root")
        assert str(hepbelt.read_limits(tmp_path / f"{number}.root")) == str(result)


def test_a_model_and_results_of_version_4():
    model, results = pickle.loads((DATA / "version4.pickle").read_bytes())
    for kind, result in results.items():
        for suffix in ("root", "json"):
            assert hepbelt.read_limits(DATA / f"version4_{kind}.{suffix}") == result
    value = results["measurement"]["strength"].value
    assert hepbelt.measure(model)["strength"].value == pytest.approx(value, rel=1e-4)


def test_models_and_results_of_version_5():
    models, results = pickle.loads((DATA / "version5.pickle").read_bytes())
    for kind, result in results.items():
        for suffix in ("root", "json"):
            assert hepbelt.read_limits(DATA / f"version5_{kind}.{suffix}") == result
    interval = hepbelt.combine(models["coupling"], parameter="c", cl=0.68, asymptotic=True)
    assert interval.lower == pytest.approx(results["parameter"].lower, rel=1e-4)
    gap = hepbelt.combine(models["spectrum"], method="maximum_gap")
    assert gap.upper == pytest.approx(results["gap"].upper, rel=1e-4)
