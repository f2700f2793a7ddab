"""Compiling, and the cache in every state. A known background keeps each compilation short."""

import pytest
from processes import copy_package, finish, python, start

COMMAND = "-m", "hepbelt", "interval", "6", "3", "--method", "cls"
ANSWER = "[0.000000, 7.599325]"


def compiled(*arguments, **variables):
    """What the command says on standard error, when it has to use compiled kernels."""
    out, err = python(*arguments, HEPBELT_COMPILE=1, **variables)
    assert out.startswith(ANSWER)
    return err


@pytest.fixture
def copy(tmp_path):
    """A folder with its own copy of the package, which `python -m` finds first."""
    return copy_package(tmp_path)


def test_small_jobs_load_no_numba(here):
    (here / "t.csv").write_text("channel,observed,background,background_error\nA,6,3,1\nB,0,40,9")
    for command in (COMMAND, ("-m", "hepbelt", "limits", "t.csv", "--efficiency-error", "0.1")):
        assert "numba" not in python("-X", "importtime", *command, NUMBA_CACHE_DIR=here / "c")[1]


@pytest.mark.slow
@pytest.mark.parametrize("disabled", [0, 1])
def test_a_long_loop_switches_unless_numba_is_disabled(disabled):
    code = """
import sys, time, hepbelt
from hepbelt.kernels.one_bin.runner import runner
first, kernel = hepbelt.interval(6, 3), runner("ranked", "known")
while not kernel.is_compiled and time.process_time() < 6:
    assert hepbelt.interval(6, 3) == first
print(kernel.is_compiled, hepbelt.interval(6, 3) == first)
"""
    assert python("-c", code, NUMBA_DISABLE_JIT=disabled)[0] == f"{not disabled} True\n"


@pytest.mark.slow
def test_a_shared_cache_survives_races_damage_and_other_processors(tmp_path):
    cache = {"NUMBA_CACHE_DIR": tmp_path, "HEPBELT_COMPILE": 1}
    generic = {"NUMBA_CPU_NAME": "generic"}
    started = [start(*COMMAND, **cache, **cpu) for cpu in ({}, generic, {})]
    assert all(finish(process)[0].startswith(ANSWER) for process in started)
    del cache["HEPBELT_COMPILE"]
    compiled(*COMMAND, **cache)  # which mends what the race may have left
    assert compiled(*COMMAND, **cache) == compiled(*COMMAND, **cache, **generic) == ""
    assert len(list(tmp_path.rglob("*.nbi"))) == len(list(tmp_path.rglob("*.nbc"))) == 2

    for path in tmp_path.rglob("*.nbc"):
        data = path.read_bytes()
        path.write_bytes(data[:1024] + bytes(4096) + data[5120:])
    assert "compiling" in compiled(*COMMAND, **cache)
    assert compiled(*COMMAND, **cache) == ""


@pytest.mark.slow
def test_kernels_that_different_processes_have_cached_do_not_mix(tmp_path):
    code = """
import sys, hepbelt
for e in sys.argv[1:]:
    print(hepbelt.Model(900, 700, efficiency_error=float(e)).probability(2600, 1500))
"""
    cache = {"NUMBA_CACHE_DIR": tmp_path, "HEPBELT_COMPILE": 1}
    alone = [finish(process)[0] for process in [start("-c", code, e, **cache) for e in (0, 0.3)]]
    assert [float(result) for result in alone] == pytest.approx(
        [6.057032501e-4, 5.146495211e-4], 1e-9
    )
    assert python("-c", code, 0, 0.3, **cache)[0] == "".join(alone)
    assert python("-c", code, 0.3, 0, **cache)[0] == "".join(alone[::-1])


@pytest.mark.slow
def test_no_writable_cache(copy):
    """Permissions do not bind root, so a file stands where each cache folder would be made."""
    blocked = copy / "hepbelt/kernels/one_bin/__pycache__"
    blocked.touch()
    places = dict.fromkeys(["NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "HOME"], blocked / "cache")
    assert "set NUMBA_CACHE_DIR" in compiled(*COMMAND, cwd=copy, **places)


@pytest.mark.slow
def test_an_edit_to_any_kernel_file_outdates_the_cache(copy):
    options = {"cwd": copy, "NUMBA_CACHE_DIR": copy / "cache"}
    assert "compiling" in compiled(*COMMAND, **options)
    assert compiled(*COMMAND, **options) == ""
    with (copy / "hepbelt/kernels/one_bin/poisson.py").open("a") as stream:
        stream.write("# edited\n")
    assert "compiling" in compiled(*COMMAND, **options)


@pytest.mark.slow
@pytest.mark.parametrize("errors", ["", ", 1.0", ", 4.0, efficiency_error=0.1"])
def test_kernels_from_the_cache_give_identical_results(errors):
    """A new process loads them without numba's compiler, so none may depend on it."""
    code = f"""
import hepbelt
model, belt = hepbelt.Model(3{errors}), hepbelt.Belt(3{errors}, method="alternative")
answer = repr([
    model.probability(4, 1.0), model.mu_best(6), belt.interval(6), belt.acceptance(1.0),
    belt.coverage(1.0), hepbelt.interval(3000, 3{errors}, method="cls"),
    hepbelt.interval(0, 3, monotone=True),
])
"""
    here = {}
    exec(code, here)  # noqa: S102
    assert python("-c", code + "print(answer)", HEPBELT_COMPILE=1)[0].strip() == here["answer"]


@pytest.mark.slow
def test_a_filled_cache_is_used_where_it_is_read_only(copy, tmp_path_factory):
    """As on a shared software area: it was filled elsewhere, and no cache folder can be made."""
    assert "happens once" in compiled(*COMMAND, cwd=copy, NUMBA_CACHE_DIR=copy / "cache")
    area = copy_package(tmp_path_factory.mktemp("area"))
    (folder,) = (copy / "cache").iterdir()
    before = {path: path.stat().st_mtime_ns for path in folder.iterdir()}
    (copy / "cache").chmod(0o555)
    folder.chmod(0o555)
    assert compiled(*COMMAND, cwd=area, NUMBA_CACHE_DIR=copy / "cache") == ""
    assert {path: path.stat().st_mtime_ns for path in (copy / "cache").glob("*/*")} == before


@pytest.mark.slow
def test_numbas_public_cache_stands_in_if_its_internals_change(here, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(here))
    monkeypatch.setenv("HEPBELT_COMPILE", "1")
    code = """
import numba.core.caching, hepbelt
del numba.core.caching.CompileResultCacheImpl
print(round(hepbelt.interval([6], 3.0).upper[0], 4))
"""
    assert python("-c", code)[0].strip() == "8.4693"
    assert list(here.rglob("*public*.nbi"))
