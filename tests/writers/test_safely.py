"""A file appears whole or not at all, whatever else happens."""

import json
import os
import signal
import threading

import pytest
from processes import python

import hepbelt
from hepbelt.writers import safely

RESULT = hepbelt.limits(hepbelt.Channel("SR", 1, 2))
posix = pytest.mark.skipif(os.name != "posix", reason="needs modes, links and signals")


def test_only_one_of_two_runs_gets_a_name(here, monkeypatch):
    """Both pass every check before either renames."""
    barrier, check, outcomes = threading.Barrier(2), safely.check_target, []

    def check_together(*arguments):
        check(*arguments)
        barrier.wait(60)

    def write():
        try:
            outcomes.append(str(RESULT.write("r.json")))
        except FileExistsError as error:
            outcomes.append(str(error))

    monkeypatch.setattr(safely, "check_target", check_together)
    threads = [threading.Thread(target=write) for _ in range(2)]
    for step in (threading.Thread.start, threading.Thread.join):
        for thread in threads:
            step(thread)
    assert sorted(outcomes) == ["None", "cannot write r.json: File exists"]
    assert [path.name for path in here.iterdir()] == ["r.json"]


@posix
def test_overwriting_keeps_the_mode_and_the_link(here):
    (here / "store").mkdir()
    (target := here / "store/r.json").write_text("old")
    target.chmod(0o640)
    (here / "link.json").symlink_to(target)
    RESULT.write("link.json", overwrite=True)
    assert (here / "link.json").is_symlink()
    assert (hepbelt.read_limits(target), target.stat().st_mode & 0o777) == (RESULT, 0o640)


@posix
def test_sigterm_leaves_no_temporary_file(here):
    code = """import pathlib, signal
from hepbelt.writers.safely import staged
with staged(pathlib.Path("r.json"), False) as temporary:
    temporary.write_text("half")
    signal.raise_signal(signal.SIGTERM)"""
    assert python("-c", code, status=-signal.SIGTERM) == ("", "")
    assert list(here.iterdir()) == []


@posix
@pytest.mark.parametrize("name", ["r.root", "r.json", "r.csv", "r.tex", "r.yaml", "r.zip"])
def test_a_failed_write_names_the_file_and_keeps_the_old_one(here, name):
    (here / "t.csv").write_text("channel,observed,background\na,1,2")
    (here / name).write_text("old")
    code = """import resource, sys
from hepbelt.cli.main import main
resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
sys.exit(main())"""
    err = python("-B", "-c", code, "limits", "t.csv", "-o", name, "--overwrite", status=2)[1]
    assert err == f"hepbelt: error: cannot write {name}: File too large\n"
    assert {path.name: path.read_text()[:3] for path in here.iterdir()} == {
        "t.csv": "cha",
        name: "old",
    }


def test_ctrl_c_during_the_imports_gives_no_traceback(here):
    code = """import runpy, sys
class Interrupt:
    def find_spec(self, name, *_):
        if name == "numpy":
            raise KeyboardInterrupt
sys.meta_path.insert(0, Interrupt())
runpy.run_module("hepbelt", run_name="__main__")"""
    assert python("-c", code, "limits", "t.csv", status=130)[1] == "hepbelt: interrupted\n"


def test_a_result_with_a_null_name_is_refused(here):
    RESULT.write("r.json")
    document = json.loads((here / "r.json").read_text())
    document["channels"][0]["name"] = None
    (here / "r.json").write_text(json.dumps(document))
    with pytest.raises(ValueError, match=r"r\.json is not a hepbelt result"):
        hepbelt.read_limits("r.json")
