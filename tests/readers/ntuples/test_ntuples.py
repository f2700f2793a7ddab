"""Samples, regions, faults and executors."""

import concurrent.futures as futures
import functools
import http.server
import multiprocessing
import os
import threading

import numpy as np
import pytest
from making import write_events
from numpy.testing import assert_allclose, assert_array_equal

import hepbelt
from hepbelt import Region, Sample

EVENTS = {"x": [1.0, 2.0, 5.0, 10.0], "w": [2.0, -1.0, 3.0, 4.0]}


@pytest.fixture(params=["TTree", "RNTuple"])
def file(request, tmp_path):
    return write_events(tmp_path / "events.root", EVENTS, kind=request.param, block=3)


def test_weights_scales_cuts_and_variations(file):
    (channel,) = hepbelt.read_ntuples(
        observed=Sample(file, "Events", cut="x > 1"),
        background={
            "mc": Sample(file, weight="w", scale=0.5, variations={"k": ("2*w", "0.5*w")}),
            "sideband": Sample(file, cut=lambda events: events.x < 2, scale=0.1),
        },
        signal=Sample(file, scale=2),
        channels={"SR": Region("x > 0", variable="x", edges=[0, 5, 10])},
        normalization_errors={"sideband": 0.5},
        flow=True,
    )
    assert_array_equal([channel.observed, channel.signal], [[1, 2], [4, 4]])
    assert_allclose(channel.background, [0.6, 3.5])
    wanted = [np.sqrt([0.25 * 5 + 0.01, 0.25 * 25]), [0.05, 0], [0.5, 3.5]]
    assert_allclose(list(channel.error_sources.values()), wanted)


def test_one_tree_per_region_and_an_empty_tree(tmp_path):
    write_events(tmp_path / "a.root", EVENTS, name="t_SR")
    write_events(tmp_path / "a.root", {"x": np.zeros(0)}, name="t_CR")
    sample = Sample(tmp_path / "*.root", "t_{channel}")
    channels = hepbelt.read_ntuples(sample, {"mc": sample}, ["SR", "CR"])
    assert [channel.observed.item() for channel in channels] == [4, 0]


def test_the_weight_of_a_tree_counts(tmp_path, ROOT):
    with ROOT.TFile(str(tmp_path / "w.root"), "RECREATE"):
        tree = ROOT.TNtuple("t", "", "x")
        for x in range(4):
            tree.Fill(x)
        tree.SetWeight(0.25)
        tree.Write()
    (channel,) = hepbelt.read_ntuples(None, {"mc": Sample(tmp_path / "w.root")}, {"SR": "x >= 0"})
    assert (channel.background, channel.background_error) == (1, 0.5)


def test_a_url(file):
    class Handler(http.server.SimpleHTTPRequestHandler):
        def do_GET(self):
            data = file.read_bytes()
            first, last = self.headers.get("Range", "=0-").split("=")[1].split("-")
            part = data[int(first) : int(last or len(data)) + 1]
            self.send_response(206 if "Range" in self.headers else 200)
            self.send_header("Content-Length", str(len(part)))
            self.end_headers()
            self.wfile.write(part)

        def log_message(self, *_):
            pass

    handler = functools.partial(Handler, directory=file.parent)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}/{file.name}"
        try:
            (channel,) = hepbelt.read_ntuples(None, {"mc": Sample(url)}, {"SR": "x > 1"})
        finally:
            server.shutdown()
    assert channel.background == 3


def test_faults_stop_the_run_and_are_named(file, tmp_path):
    (tmp_path / "link.root").symlink_to(file)
    (tmp_path / "cut.root").write_bytes(file.read_bytes()[:-50])
    for sample, message in [
        (Sample([file, tmp_path / "none*.root"]), r"no file matches .*none\*\.root"),
        (Sample([file, tmp_path / "gone.root"]), r"gone\.root does not exist"),
        (Sample([file, tmp_path / "link.root"]), r"link\.root twice"),
        (Sample([file, tmp_path / "cut.root"]), r"cut\.root is truncated"),
        (Sample(file, "events"), "no tree 'events'; did you mean 'Events'"),
        (Sample(file, weight="ww"), r"events\.root:Events has no branch 'ww'"),
        (Sample(file, weight=lambda events: events.ww), "no branch 'ww'; did you mean 'w'"),
        (Sample(file, weight="TMath::Sqrt(w)"), r"NaN.* in entry 1 of .*events\.root"),
        (Sample(file, cut=lambda events: [True]), "for every event"),
        ([Sample(file), Sample(file)], "twice"),
    ]:
        with pytest.raises((ValueError, OSError), match=message):
            hepbelt.read_ntuples(None, {"mc": sample}, {"SR": "x > 0"})
    with pytest.raises(ValueError, match="cannot have a weight"):
        hepbelt.read_ntuples(Sample(file, weight="w"), {"mc": Sample(file)}, {"SR": ""})


@pytest.mark.parametrize("kind", ["TTree", "RNTuple"])
def test_only_the_needed_branches_are_read_and_damage_in_them_is_found(tmp_path, kind):
    branches = {
        "small": np.arange(50_000) % 2,
        "large": np.random.default_rng(0).poisson(99, 50_000),
    }
    file = write_events(tmp_path / "f.root", branches, kind=kind)
    data = bytearray(file.read_bytes())
    data[len(data) // 2 : len(data) // 2 + 64] = bytes(range(64))
    file.write_bytes(data)
    assert hepbelt.read_ntuples(None, {"mc": Sample(file)}, {"SR": "small"})[0].background == 25_000
    with pytest.raises(OSError, match=r"branch 'large' of .*f\.root"):
        hepbelt.read_ntuples(None, {"mc": Sample(file)}, {"SR": "large"})


@pytest.mark.parametrize("bins", [3, 300])
def test_one_large_block_fills_as_numpy_does(tmp_path, bins):
    rng, edges = np.random.default_rng(2), np.linspace(0, 3, bins + 1)
    x, w = rng.choice(edges[:-1], 400_001), rng.normal(1, 1, 400_001)
    spoilt = np.where(np.arange(len(w)) == 333_333, np.nan, w)
    file = write_events(tmp_path / "f.root", {"x": x, "w": w, "spoilt": spoilt})
    regions = {"SR": Region("w > 0", "x", edges)}
    (channel,) = hepbelt.read_ntuples(None, {"mc": Sample(file, weight="w")}, regions)
    assert_allclose(channel.background, np.histogram(x, edges, weights=w * (w > 0))[0], rtol=1e-9)
    with pytest.raises(ValueError, match="entry 333333 "):
        hepbelt.read_ntuples(None, {"mc": Sample(file, weight="spoilt")}, {"SR": ""})


@pytest.fixture(scope="module")
def search(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("many"), np.random.default_rng(1)
    total = 0
    for index, size in enumerate((1_250_000, 3000, 1)):
        x, w = rng.random(size), rng.normal(1, 3, size)
        total += w.sum()
        write_events(folder / f"{index}.root", {"x": x, "w": w}, block=70_000)

    def run(executor, cut=None, **options):
        sample = Sample(folder / "*.root", weight="w", cut=cut)
        regions = {"all": Region(None, "x", [0, 0.3, 1])}
        (channel,) = hepbelt.read_ntuples(
            None, {"mc": sample}, regions, executor=executor, **options
        )
        assert channel.background.sum() == pytest.approx(total, rel=1e-12)
        return channel.background.tolist(), channel.background_error.tolist()

    return run


def test_executors_give_the_same_bits(search):
    with futures.ThreadPoolExecutor(4) as threads:
        assert search(threads) == search(None)
        assert search(threads, chunk_size=99_999) == search(None, chunk_size=99_999)
    with futures.ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as processes:
        assert search(processes) == search(None)
        with pytest.raises(TypeError, match="lambda"):
            search(processes, cut=lambda events: True)


def test_a_dask_cluster_that_loses_a_worker(search, tmp_path):
    from distributed import Client, LocalCluster

    def die_once(events):
        """The worker that takes the sixth chunk dies with it."""
        for number in range(6):
            try:
                (tmp_path / str(number)).touch(exist_ok=False)
            except FileExistsError:
                continue
            if number == 5:
                os._exit(1)
            break
        return events.x >= 0

    wanted = search(None, chunk_size=100_000)
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        assert search(client, chunk_size=100_000) == wanted
        assert search(client, cut=die_once, chunk_size=100_000) == wanted
    assert (tmp_path / "5").exists()
