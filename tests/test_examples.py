"""The scripts in examples/. The docs run them from the command line too."""

import importlib
import warnings

import awkward as ak
import numpy as np
import pytest
import uproot
from numpy.testing import assert_allclose, assert_array_equal
from processes import PROJECT, python

import hepbelt

EXAMPLES = PROJECT / "examples"


@pytest.fixture
def example(monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # those of coffea and what it imports
        yield importlib.import_module


@pytest.fixture(params=["iterative", "futures"])
def executor(request, example):
    processor = example("coffea.processor")
    if request.param == "iterative":
        return processor.IterativeExecutor(status=False)
    return processor.FuturesExecutor(workers=2, status=False)


def by_hand(fileset):
    """The two-muon region's counts and background, straight from uproot."""
    observed = background = 0
    for entry in fileset.values():
        ((path, tree),), metadata = entry["files"].items(), entry["metadata"]
        with uproot.open(path) as file:
            passed = ak.to_numpy(ak.sum(file[tree]["Muon_pt"].array() > 20, axis=1) >= 2)
            met, edges = file[tree]["MET_pt"].array(library="np"), [0, 50, 100, 150, np.inf]
            if metadata["simulated"]:
                weight = file[tree]["genWeight"].array(library="np").astype(float)
                weight *= metadata["expected"] / weight.sum()
                background += np.histogram(met, edges, weights=weight * passed)[0]
            else:
                observed += np.histogram(met[passed], edges)[0]
    return observed, background


def check_coffea(example, fileset, executor):
    result = example("coffea_search").search(fileset, executor)
    fields, (observed, background) = result["two_muons"], by_hand(fileset)
    assert_array_equal(fields["observed"], observed)
    assert_allclose(fields["background"], background, rtol=1e-6, atol=1e-9)
    inputs = observed, np.maximum(fields["background"], 0), fields["background_error"]
    assert_array_equal(fields["upper"], hepbelt.interval(*inputs, method="alternative").upper)
    assert result.to_hist("two_muons").axes[0].label == "Missing momentum [GeV]"


def test_coffea_on_its_own_files(example, executor, tmp_path):
    check_coffea(example, example("coffea_search").write_files(tmp_path), executor)


def test_coffea_on_real_nanoaod(example, executor, samples):
    fileset = {
        dataset: {
            "files": {str(samples / f"public/coffea_nano_{name}.root"): "Events"},
            "metadata": {"simulated": dataset == "DY", "expected": 40.0},
        }
        for dataset, name in (("DY", "dy"), ("data", "dimuon"))
    }
    check_coffea(example, fileset, executor)


@pytest.mark.slow
def test_five_jobs_in_python_in_search_files_and_in_a_card(example, here):
    jobs = example("building_a_model")
    by_year = jobs.histograms()
    model = jobs.all_years(by_year)
    jobs.write_searches(here, by_year)
    model.write("exact.txt", exact=True)
    model.write("card.txt")
    cards = map(hepbelt.read_datacard, ["exact.txt", "card.txt"])
    models = model, hepbelt.load_search("all_years.toml").model(), *cards
    *limits, plain = (hepbelt.combine(some, method="cls", asymptotic=True).upper for some in models)
    assert_allclose(limits, limits[0], rtol=1e-3)
    assert_allclose(plain, limits[0], rtol=0.01)  # as the manual says of a card's plain form
    top = hepbelt.measure(model, "top_norm")["top_norm"]
    assert abs(top.value - jobs.TRUE_TOP_FACTOR) < 3 * top.errors["total"][1]


def test_the_papers_figures_have_three_belts_each(example):
    unified, alternative = example("paper_figures").draw().axes
    for ax, wanted in ((unified, [0.953, 1.174, 1.252]), (alternative, [1.816, 1.760, 1.893])):
        assert_allclose([line.get_ydata()[0] for line in ax.lines], wanted, atol=5e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    "script", ["simulated_search", "ntuple_search", "paper_figures", "mass_scan"]
)
def test_an_example_replaces_nothing(here, script):
    python(EXAMPLES / f"{script}.py")
    assert "exists" in python(EXAMPLES / f"{script}.py", status=2)[1]
