"""What is loaded when, what may be missing, and which layer may import which."""

import ast

import pytest
from making import write_events
from processes import PROJECT, python

LAYERS = [
    ["kernels"],
    ["statistics"],
    ["histograms", "cuts"],
    ["channels"],
    ["results"],
    ["computing"],
    ["readers", "writers", "plots"],
    ["functions"],
    ["searches"],
    ["cli"],
]
HEIGHT = {name: height for height, names in enumerate(LAYERS) for name in names}
# The `plot` and `write` methods are in the interface, and import on first use.
SHORTCUTS = {("belt.py", "plots"), ("limits.py", "plots"), ("result.py", "writers")}
SHORTCUTS |= {("combination.py", "plots"), ("scan.py", "plots")}
SHORTCUTS |= {("diagnosis.py", "plots"), ("region.py", "plots"), ("measurement.py", "plots")}
SHORTCUTS |= {
    ("study.py", "plots"),
    ("parameter.py", "plots"),
    ("spectrum.py", "plots"),
    ("model.py", "writers"),
}


def imports():
    """Each module's path and layer, with the layer or the package that it imports."""
    for path in (PROJECT / "hepbelt").glob("*/**/*.py"):
        parts = path.relative_to(PROJECT / "hepbelt").parts
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((path, parts[0], alias.name.split(".")[0]) for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.level in (0, len(parts)):
                name = (node.module or "").split(".")[0]
                if node.level or name not in HEIGHT:  # the standard library has `statistics` too
                    yield path, parts[0], name


def test_imports_run_one_way():
    found = list(imports())
    upwards = {(p.name, name) for p, layer, name in found if HEIGHT.get(name, 0) > HEIGHT[layer]}
    assert upwards == SHORTCUTS
    for package, layers in (
        ("uproot", {"readers", "writers"}),
        ("numba", {"kernels"}),
        ("ROOT", set()),
    ):
        assert {layer for _, layer, name in found if name == package} == layers


def test_help_loads_nothing_heavy():
    _, err = python("-X", "importtime", "-m", "hepbelt", "limits", "--help")
    loaded = {line.split("|")[-1].strip().split(".")[0] for line in err.splitlines()}
    assert "hepbelt" in loaded
    assert not loaded & {"numba", "uproot", "matplotlib", "awkward", "scipy"}


@pytest.mark.parametrize(
    ("flags", "extra"),
    [("-o out.root", None), ("--plots plots", "plot"), ("--scheduler tcp://127.0.0.1:1", "dask")],
)
def test_without_the_extras(here, flags, extra):
    write_events("e.root", {"x": [1.0, 2.0]})
    (here / "s.toml").write_text("background.mc.files = 'e.root'\nchannels.SR = 'x > 1'")
    code = """
import sys
sys.modules.update(dict.fromkeys("matplotlib mplhep dask distributed coffea hist ROOT".split()))
from hepbelt.cli.main import main
sys.exit(main())
"""
    out, err = python("-c", code, "limits", "s.toml", *flags.split(), status=2 if extra else 0)
    assert f'".[{extra}]"' in err if extra else "expected" in out
    assert (here / "out.root").exists() == (extra is None)
