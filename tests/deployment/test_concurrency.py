"""Forks, threads and Ctrl-C."""

import os
import signal

import pytest
from processes import finish, python, start

posix = pytest.mark.skipif(os.name != "posix", reason="needs fork and signals")

WORK = """
import numpy as np, hepbelt
def work(workers):
    return hepbelt.interval(np.arange(3000) % 20, 3.0, 1.0, workers=workers).upper.tobytes()
"""


@pytest.mark.slow
@posix
def test_forks_before_and_after_threads_have_run():
    code = """
import multiprocessing
def forked():
    with multiprocessing.get_context("fork").Pool(2) as pool:
        return pool.map(work, [1, 2, 3], chunksize=1)
print(len({*forked(), work(2), *forked()}))
"""
    assert python("-c", WORK + code)[0] == "1\n"


@pytest.mark.slow
def test_the_first_call_from_several_threads_at_once(tmp_path):
    code = """
from concurrent.futures import ThreadPoolExecutor
with ThreadPoolExecutor(6) as pool:
    print(len({*pool.map(work, [1, 2, 3] * 4), work(1)}))
"""
    known = WORK.replace("3.0, 1.0", "3.0")
    assert python("-c", known + code, NUMBA_CACHE_DIR=tmp_path, HEPBELT_COMPILE=1)[0] == "1\n"


@pytest.mark.slow
@posix
@pytest.mark.parametrize("workers", [1, 2])
def test_ctrl_c_stops_a_batch_that_would_take_hours(workers):
    code = f"""
import signal, threading, numpy as np, hepbelt
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts without it
def work(size):
    hepbelt.interval(np.full(size, 5000), 5000, 1000, efficiency_error=0.1, workers={workers})
work(1)
threading.Timer(1.0, lambda: print("running", flush=True)).start()
work(2_000_000)
"""
    process = start("-c", code)
    assert process.stdout.readline() == "running\n"
    process.send_signal(signal.SIGINT)
    assert "KeyboardInterrupt" in finish(process, -signal.SIGINT)[1]
