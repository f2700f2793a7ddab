"""Compiling, and the cache in every state. A known background keeps each compilation short."""

import pytest
from processes import copy_package, finish, python, start

COMMAND = "-m", "hepbelt", "interval", "6", "3"
ANSWER = "[0.151898, 8.469346]"  # from data/intervals.csv


@pytest.fixture
def copy(tmp_path):
    """A folder with its own copy of the package, which `python -m` finds first."""
    return copy_package(tmp_path)


def test_processes_that_start_at_once_share_a_cold_cache(tmp_path):
    (tmp_path / "t.csv").write_text("channel,observed,background\nSR,6,3\n")
    limits, cache = ("-m", "hepbelt", "limits", tmp_path / "t.csv"), tmp_path / "cache"
    started = [start(*command, NUMBA_CACHE_DIR=cache) for command in (COMMAND, limits, limits)]
    results = [finish(process) for process in started]
    assert all("8.469" in out and err.count("compiling") <= 1 for out, err in results)
    assert any("compiling" in err for _, err in results)
    assert python(*limits, NUMBA_CACHE_DIR=cache) == (results[1][0], "")
    compiled = sorted(path.name.split("_known_")[0] for path in cache.rglob("*.nbi"))
    assert compiled == ["tasks.ranked", "tasks.tails"]

    for path in cache.rglob("*.nbc"):  # as after a full disk
        path.write_bytes(path.read_bytes()[:100])
    assert python(*COMMAND, NUMBA_CACHE_DIR=cache)[0].startswith(ANSWER)


def test_no_writable_cache(copy):
    """Permissions do not bind root, so a file stands where each cache folder would be made."""
    blocked = copy / "hepbelt/kernels/__pycache__"
    blocked.touch()
    places = dict.fromkeys(["NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "HOME"], blocked / "cache")
    out, err = python(*COMMAND, cwd=copy, **places)
    assert out.startswith(ANSWER)
    assert "set NUMBA_CACHE_DIR" in err


def test_an_edit_to_any_kernel_file_outdates_the_cache(copy):
    command, cache = (*COMMAND, "--method", "cls"), copy / "cache"
    assert "compiling" in python(*command, cwd=copy, NUMBA_CACHE_DIR=cache)[1]
    assert python(*command, cwd=copy, NUMBA_CACHE_DIR=cache)[1] == ""
    with (copy / "hepbelt/kernels/poisson.py").open("a") as stream:
        stream.write("# edited\n")
    assert "compiling" in python(*command, cwd=copy, NUMBA_CACHE_DIR=cache)[1]


@pytest.mark.parametrize("errors", ["", ", 1.0", ", 4.0, efficiency_error=0.1"])
def test_kernels_from_the_cache_give_the_same_bits(errors):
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
    assert python("-c", code + "print(answer)")[0].strip() == here["answer"]
