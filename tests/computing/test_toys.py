"""Where toys are drawn, how many, and what is said about them."""

import logging
import math
import re
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from small_searches import shared_sources

import hepbelt
from hepbelt import Channel, progress
from hepbelt.cli.main import main

CLS = {"method": "cls", "cl": 0.95}
EXCESS = Channel("SR", [9, 7], [3.0, 2.5], [0.8, 0.5], signal=[1.0, 2.0])


@pytest.mark.parametrize("nuisances", ["average", "profile"])
def test_an_executor_gives_identical_results(nuisances):
    options = {"nuisances": nuisances, "correlation": 0.5, "precision": 0.03}
    wanted = hepbelt.combine(EXCESS, **options)
    with ThreadPoolExecutor(2) as pool:
        assert hepbelt.combine(EXCESS, executor=pool, **options) == wanted
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        assert hepbelt.combine(EXCESS, executor=pool, **options) == wanted


@pytest.mark.slow
def test_toys_on_a_dask_cluster(samples, here):
    from distributed import Client, LocalCluster

    card = samples / "datacards/made_counting.txt"
    wanted = hepbelt.combine(hepbelt.read_datacard(card))
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        assert hepbelt.combine(hepbelt.read_datacard(card), executor=client) == wanted
        flags = ["--scheduler", cluster.scheduler_address, "-o", "c.json"]
        assert main(["combine", str(card), *flags]) == 0
        assert client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks) > 3
    assert hepbelt.read_limits("c.json") == wanted


@pytest.mark.parametrize("nuisances", ["average", "profile"])
def test_the_error_of_the_significance_is_its_spread(nuisances, here):
    options = {"nuisances": nuisances, "correlation": 0.5, "precision": 0.05, **CLS}
    results = [hepbelt.combine(EXCESS, seed=seed, **options) for seed in range(16)]
    spread = np.std([result.significance for result in results], ddof=1)
    assert 0.5 < spread / np.mean([result.significance_error for result in results]) < 1.6
    first = results[0]
    assert f"z = {first.significance:.2f} +- {first.significance_error:.1g}" in str(first)
    for name in ("c.root", "c.json"):
        first.write(name)
        assert hepbelt.read_limits(name).significance_error == first.significance_error


def test_no_events_are_no_excess():
    channel = Channel("SR", 0, 2.0, signal=1.0)
    result = hepbelt.combine(channel)
    assert (result.significance, result.significance_error) == (-math.inf, 0)
    for printed in (result, hepbelt.limits(channel), hepbelt.scan({1: channel})):
        assert "no excess" in str(printed)
        assert "-inf" not in str(printed)


def test_a_p_value_that_stays_close_to_alpha(samples):
    """It is within 1.3 % of alpha from 0.271 to 0.286. The limit is from a sum over outcomes.

    At 0.286 it comes back to within 0.1 % of alpha. Toys that cannot rule that out must say so.
    """
    channels = hepbelt.read_datacard(samples / "slow/search27.txt")
    result = hepbelt.combine(channels, nuisances="average")
    assert result.upper == pytest.approx(0.2726, abs=0.002)
    assert result.flags == hepbelt.Flag.IMPRECISE * (result.upper_error > 0.01 * result.upper)


@pytest.mark.filterwarnings("ignore:averaging gives a weak limit")
def test_a_lower_limit_gets_toys_too(samples):
    channels = hepbelt.read_datacard(samples / "slow/search4.txt")
    result = hepbelt.combine(channels, nuisances="average", method="alternative")
    assert result.lower == pytest.approx(1.2, abs=0.3)
    assert result.lower_error < 0.1 * result.lower


def test_drawing_stops_at_the_precision(samples):
    result = hepbelt.combine(hepbelt.read_datacard(samples / "slow/search20.txt"), **CLS)
    assert result.upper == pytest.approx(3.81, abs=0.07)
    assert 0.002 < result.upper_error / result.upper < 0.01
    assert np.all(np.diff([getattr(result, band) for band in hepbelt.results.result.BANDS]) >= 0)


def test_long_work_is_forecast_as_a_whole(monkeypatch, caplog):
    monkeypatch.setattr(progress, "_LONG", 0.0)
    with caplog.at_level(logging.WARNING):
        hepbelt.combine(EXCESS, nuisances="profile", precision=0.05)
        assert caplog.messages[0].startswith("the limit will take about")
        caplog.clear()
        hepbelt.scan({k: shared_sources(5, 2, seed=k) for k in (1, 2, 3)}, precision=0.1)
        assert {message.partition(" will")[0] for message in caplog.messages} == {"the scan"}


@pytest.mark.slow
def test_a_lower_limit_next_to_zero_gets_only_the_toys_that_are_cheap():
    """Its p-value without a signal is all but 1 - cl, so no number of toys would be enough."""
    result = hepbelt.combine(shared_sources(5, 2, seed=0), precision=0.05)
    toys = re.search(r"([\d,]+) toys", result.assumptions[0])[1]
    assert int(toys.replace(",", "")) < 1_500_000
    assert result.lower < 0.1
    assert (result.lower_error > 0.1 * result.lower) == bool(result.flags & hepbelt.Flag.IMPRECISE)
