import os
import shutil
import warnings
from pathlib import Path

import pytest

os.environ.setdefault("MPLBACKEND", "agg")


def pytest_collection_modifyitems(config, items):
    """The slow tests run if HEPBELT_SLOW is set, as in CI, or if -m chooses among the marks."""
    if not (os.environ.get("HEPBELT_SLOW") or config.option.markexpr):
        slow = [item for item in items if item.get_closest_marker("slow")]
        items[:] = [item for item in items if not item.get_closest_marker("slow")]
        config.hook.pytest_deselected(items=slow)


def skip_or_fail(reason):
    """CI provides everything, so there a skip would hide a fault."""
    (pytest.fail if os.environ.get("HEPBELT_NO_SKIPS") else pytest.skip)(reason)


@pytest.fixture(scope="session")
def samples():
    if not os.environ.get("HEPBELT_SAMPLES"):
        skip_or_fail("HEPBELT_SAMPLES does not name the folder of sample ROOT files")
    return Path(os.environ["HEPBELT_SAMPLES"]).absolute()


@pytest.fixture(scope="session")
def ROOT():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the PyPI build warns that it is an alpha
        try:
            import ROOT
        except ImportError:
            skip_or_fail("ROOT is not installed (pip install root)")
        ROOT.gROOT.SetBatch(True)
        ROOT.TH1.AddDirectory(False)
    return ROOT


@pytest.fixture(scope="session")
def sum_of_tags(ROOT):
    """The sum of the branch `tag` over the events that pass a cut in TTreeFormula, or -1."""
    ROOT.gInterpreter.Declare("""
        double sum_of_tags(TTree *tree, const char *cut) {
            TTreeFormula formula("cut", cut, tree), tag("tag", "tag", tree);
            double sum = 0;
            for (Long64_t entry = 0; entry < tree->GetEntries(); entry++) {
                tree->LoadTree(entry);
                bool passed = false;
                for (int i = 0, n = formula.GetNdata(); i < n; i++)
                    passed |= formula.EvalInstance(i) != 0;
                if (passed) sum += tag.EvalInstance();
            }
            return formula.GetNdim() ? sum : -1;
        }""")
    return ROOT.sum_of_tags


@pytest.fixture
def pyhf():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # its own use of jsonschema, and its fits' excursions
        import pyhf

        pyhf.set_backend("numpy", pyhf.optimize.scipy_optimizer(tolerance=1e-12))
        yield pyhf


@pytest.fixture(scope="session")
def pdflatex():
    return shutil.which("pdflatex") or skip_or_fail("pdflatex is not installed")


@pytest.fixture(scope="session")
def git():
    return shutil.which("git") or skip_or_fail("git is not installed")


@pytest.fixture
def here(tmp_path, monkeypatch):
    """An empty working folder."""
    monkeypatch.chdir(tmp_path)
    return tmp_path
