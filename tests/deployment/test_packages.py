"""A wheel, an sdist and a git URL each give a package that works outside the checkout."""

import shutil
import subprocess

import pytest
from processes import PROJECT, copy_package, python

import hepbelt

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    folder = copy_package(tmp_path_factory.mktemp("source"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(PROJECT / name, folder)
    return folder


@pytest.mark.parametrize("form", ["wheel", "sdist", "git"])
def test_every_command_from_an_installed_package(source, here, form, request):
    if form == "git":
        author = "-c", "user.name=test", "-c", "user.email=test@example.invalid"
        for step in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Copy"]):
            subprocess.run([request.getfixturevalue("git"), *author, *step], cwd=source, check=True)
        package = f"git+{source.as_uri()}"
    else:
        python("-m", "build", f"--{form}", "--no-isolation", "--outdir", "dist", source)
        (package,) = (here / "dist").iterdir()
    offline = "--no-index", "--no-deps", "--no-build-isolation"
    python("-m", "pip", "install", *offline, "--target", "site", package)
    assert (here / "site/hepbelt/py.typed").exists()

    python(PROJECT / "examples/simulated_search.py", ".")
    where, _ = python("-c", "import hepbelt; print(hepbelt.__file__)", PYTHONPATH=here / "site")
    assert where.startswith(str(here / "site"))
    (here / "t.csv").write_text("point,channel,observed,background,signal\n1,a,2,3,4\n2,a,2,3,1")
    rows = [f"{k},a,2,3,{k / 4}" for k in range(30)]
    (here / "g.csv").write_text("\n".join(["point,channel,observed,background,signal", *rows]))
    for command, wanted in {
        "limits search.toml": hepbelt.load_search("search.toml").limits(),
        "combine counts.csv": hepbelt.combine(hepbelt.read_table("counts.csv")),
        "scan t.csv --workers 2": hepbelt.scan(hepbelt.read_table("t.csv")),
        "diagnose counts.csv": hepbelt.diagnose(hepbelt.read_table("counts.csv")),
        "region g.csv": hepbelt.confidence_region(hepbelt.read_table("g.csv")),
    }.items():
        flags = "-o", "out.root", "--overwrite"
        python("site/bin/hepbelt", *command.split(), *flags, PYTHONPATH=here / "site")
        assert hepbelt.read_limits("out.root") == wanted
    for command, wanted in {
        "interval 1 0": "4.357409",
        "belt 0": "4.357",
        "gaussian -1.8 1": "0.452",
        "binomial 5 20": "0.095406",
    }.items():
        assert wanted in python("site/bin/hepbelt", *command.split(), PYTHONPATH=here / "site")[0]
