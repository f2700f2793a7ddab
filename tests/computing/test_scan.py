"""Scans in parallel, with lost workers, and after an interrupt."""

import logging
import os
import signal
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import pytest
from processes import finish, python, start
from small_searches import falling, shared_sources

import hepbelt
from hepbelt import Channel
from hepbelt.cli.main import main


@pytest.fixture(scope="module")
def points():
    return {seed: shared_sources(5, 2, seed=seed) for seed in range(1, 5)} | {
        9: Channel("SR", 1, 1)
    }


@pytest.fixture(scope="module")
def wanted(points):
    return hepbelt.scan(points, precision=0.05)


def test_threads_and_processes_give_identical_results(points, wanted):
    assert wanted[1]["upper_error"] > 0
    assert hepbelt.scan({1: points[1]}, precision=0.05).columns["upper"][0] == wanted[1]["upper"]
    assert hepbelt.scan(points, precision=0.05, workers=2) == wanted
    for pool in (ThreadPoolExecutor(3), ProcessPoolExecutor(2, get_context("spawn"))):
        with pool:
            assert hepbelt.scan(points, pool, precision=0.05) == wanted


@pytest.mark.parametrize("threads", [0, 1])
def test_workers_need_no_guard_in_a_script(here, threads):
    """They are forked from a lone thread, and otherwise started anew."""
    code = """import sys, threading, hepbelt
for _ in range(int(sys.argv[1])):
    threading.Thread(target=threading.Event().wait, daemon=True).start()
points = {m: hepbelt.Channel("a", 1, 1, signal=m) for m in (1, 2)}
print(len(hepbelt.scan(points, workers=2)))"""
    (here / "script.py").write_text(code)
    assert python("script.py", threads) == ("2\n", "")


@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker(points, wanted, here):
    from distributed import Client, LocalCluster, WorkerPlugin

    class DieOnce(WorkerPlugin):
        started = 0

        def transition(self, key, start, finish, **_):
            self.started += finish == "executing"
            if self.started == 2 and not (here / "died").exists():
                (here / "died").touch()
                os._exit(1)

    (here / "t.csv").write_text("point,channel,observed,background,signal\n1,a,2,3,4\n2,a,2,3,1")
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        client.register_plugin(DieOnce())
        assert hepbelt.scan(points, client, precision=0.05) == wanted
        assert (here / "died").exists()
        assert (
            main(["scan", "t.csv", "--scheduler", cluster.scheduler_address, "-o", "s.json"]) == 0
        )
    assert hepbelt.read_limits("s.json") == hepbelt.scan(hepbelt.read_table("t.csv"))


@pytest.mark.slow
def test_dask_workers_with_other_code_are_refused(points):
    from distributed import Client, LocalCluster

    def change_version():
        import hepbelt

        hepbelt.__version__ = "0.0.1"

    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=1, **options) as cluster, Client(cluster) as client:
        client.run(change_version)
        with pytest.raises(ValueError, match=r"has another hepbelt \(0\.0\.1"):
            hepbelt.scan(points, client)


def test_a_checkpoint_serves_only_unchanged_points(here, caplog):
    def resumed(points, **options):
        caplog.clear()
        with caplog.at_level(logging.INFO):
            assert hepbelt.scan(points, checkpoint="kept", **options) == hepbelt.scan(
                points, **options
            )
        return sum(
            int(result.split()[0]) for result in caplog.messages if "an earlier run" in result
        )

    assert resumed(falling([1, 2])) == 0
    with (here / "kept").open("a") as stream:
        stream.write('["cut off')
    assert resumed(falling([1, 2, 3])) == 2
    assert resumed(falling([1, 2, 3]), cl=0.9) == 3
    assert resumed(falling([1, 2]), cl=0.95) == 0
    assert resumed(falling([1, 2], efficiency_error=0.1), precision=0.1) == 0
    assert resumed(falling([1]) | {2: falling([5])[5]}) == 1
    (here / "notes").write_text("mine")
    with pytest.raises(FileExistsError, match="notes exists, and is no checkpoint"):
        hepbelt.scan(falling([1]), checkpoint="notes")
    assert (here / "notes").read_text() == "mine"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("number", "status", "workers"), [(signal.SIGINT, 130, 1), (signal.SIGTERM, -signal.SIGTERM, 2)]
)
def test_the_same_command_goes_on_after_a_signal(here, number, status, workers):
    rows = [f"{m},c{k},{k},{k + 1},0.3,{9 / m}" for m in range(1, 25) for k in range(4)]
    (here / "t.csv").write_text(
        "\n".join(["point,channel,observed,background,background_error,signal", *rows])
    )
    command = "-m hepbelt scan t.csv --correlation 0.3 --precision 0.05 -o s.json --workers".split()
    process, kept = start(*command, workers), here / "s.json.checkpoint"
    while process.poll() is None and not (kept.exists() and kept.read_text().count("\n") > 2):
        time.sleep(0.005)
    process.send_signal(number)
    err = finish(process, status)[1]
    assert "the same command goes on" in err
    assert "Traceback" not in err
    assert "Warning" not in err
    assert sorted(path.name for path in here.iterdir()) == [kept.name, "t.csv"]
    assert "of 24 points were finished by an earlier run" in python(*command, workers)[1]
    assert sorted(path.name for path in here.iterdir()) == ["s.json", "t.csv"]
    wanted = hepbelt.scan(hepbelt.read_table("t.csv"), correlation=0.3, precision=0.05)
    assert hepbelt.read_limits("s.json") == wanted


def test_a_checkpoint_that_was_changed_is_not_believed(here):
    wanted = hepbelt.scan(falling([1, 2]), checkpoint="kept")
    digits = repr(wanted[1]["upper"])
    (here / "kept").write_text((here / "kept").read_text().replace(digits, "7" + digits))
    with pytest.warns(hepbelt.HepbeltWarning, match="kept was changed in 1 of its lines"):
        assert hepbelt.scan(falling([1, 2]), checkpoint="kept") == wanted


@pytest.mark.parametrize("place", ["/dev/full", "no/folder"])
def test_a_checkpoint_that_cannot_be_written_loses_no_point(here, place):
    with pytest.warns(hepbelt.HepbeltWarning, match=f"cannot keep the finished points in {place}"):
        assert hepbelt.scan(falling([1, 2]), checkpoint=place) == hepbelt.scan(falling([1, 2]))


@pytest.mark.skipif(sys.platform != "linux", reason="it watches the workers through a pipe")
def test_workers_end_with_a_parent_that_is_killed(here):
    code = """import time
from hepbelt.executors import process_pool
with process_pool(2) as pool:
    pool.submit(time.sleep, 3000)
    print(pool.submit(str, "started").result(), flush=True)
    time.sleep(3000)"""
    process = start("-c", code)
    assert process.stdout.readline() == "started\n"
    process.kill()
    finish(process, -signal.SIGKILL)  # which returns only once every worker has closed the pipe
