"""A real scheduler and threaded workers, each a process on loopback."""

import os
import signal
import socket
import subprocess
import sys
import threading
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import tifffile
from conftest import load, save, wait_for
from dicom_series import write_series

from imrestore.config import Settings
from imrestore.run import dispatch, memory
from imrestore.run.executors import cluster as scheduler
from imrestore.run.request import Job, Request
from imrestore.threads import thread_count

LOOPBACK = ("--dashboard-address", "127.0.0.1:0", "--no-dashboard")
FIXED = ("--prior", "tv", "--lambda", 30, "--tol", 0, "--max-iter")


class Cluster:
    """Its processes have a working folder of their own. `fill` replaces those that were killed."""

    def __init__(self, home):
        self.home, self.scheduler, self.workers, self.client = home, None, [], None

    def start(self, *arguments):
        command = [sys.executable, "-m", f"distributed.cli.dask_{arguments[0]}", *arguments[1:]]
        quiet = os.environ | {"DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False"}
        return subprocess.Popen(
            [*command, *LOOPBACK], cwd=self.home, env=quiet, stderr=subprocess.DEVNULL
        )

    def fill(self, count):
        from distributed import Client

        if not self.scheduler or self.scheduler.poll() is not None:
            self.close()
            with socket.socket() as probe:
                probe.bind(("127.0.0.1", 0))
                self.address = f"tcp://127.0.0.1:{probe.getsockname()[1]}"
            self.scheduler = self.start("scheduler", "--host", self.address)
        self.workers = [worker for worker in self.workers if worker.poll() is None]
        options = ("--host", "127.0.0.1", "--nthreads", "4", "--no-nanny", "--memory-limit", "2GiB")
        while len(self.workers) < count:
            self.workers.append(self.start("worker", self.address, *options))
        self.client = self.client or Client(self.address, timeout=60, set_as_default=False)
        wait_for(lambda: len(self.client.nthreads()) == len(self.workers))
        return self

    def close(self):
        if self.client:
            self.client.close()
        for child in filter(None, (self.scheduler, *self.workers)):
            kill(child)
        self.client = None

    @contextmanager
    def once_busy(self, act):
        def strike():
            wait_for(lambda: all(self.client.processing().values()))
            act()

        thread = threading.Thread(target=strike)
        thread.start()
        yield
        thread.join()


def kill(child):
    child.kill()
    child.wait()


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    cluster = Cluster(tmp_path_factory.mktemp("cluster"))
    yield cluster
    cluster.close()


@pytest.fixture
def cluster(shared):
    return shared.fill(1)


@pytest.mark.slow
@pytest.mark.parametrize(
    "command",
    [
        "denoise --max-memory 3M",
        "denoise --max-memory 9M --prior tv --reference in.png",
        "denoise --set limits.tile_bytes=5e6 --prior nonlocal",
        "deblur --max-memory 9M --blur psf.txt --max-iter 20",
    ],
)
def test_tiles_on_threaded_workers_give_the_local_result(command, cluster, cli, camera, rng):
    Path("psf.txt").write_text("1 2 1")
    save("in.png", np.tile(camera[:160], 2) + rng.normal(0, 0.05, (160, 512)))
    name, *options = command.split()
    local = cli(name, "in.png", *options, "-o", "local.png", "--json")
    remote = cli(name, "in.png", *options, "-o", "o.png", "--json", "--scheduler", cluster.address)
    assert "in tiles" in remote.err and remote.json["psnr"] == local.json["psnr"]
    assert np.array_equal(load("o.png"), load("local.png"))


def test_threaded_workers_refuse_the_cut_files_and_no_others(cluster, cli, rng):
    Path("in").mkdir()
    for i in range(4):
        tifffile.imwrite(
            f"in/whole{i}.tif", rng.integers(255, size=(100, 8, 8), dtype="u1"), metadata=None
        )
        data = Path(f"in/whole{i}.tif").read_bytes()
        Path(f"in/cut{i}.tif").write_bytes(data[: len(data) * 2 // 3])
    options = ("--noise", "gaussian:0", "-o", "o/", "--json", "--scheduler", cluster.address)
    lines = cli("degrade", "in", *options).lines
    assert len(lines) == 8 and all(("error" in line) == ("cut" in line["input"]) for line in lines)


def test_arrays_arrive_fit_for_the_core_and_a_task_has_one_thread(cluster):
    def seen(*arrays):
        return all(a.flags.aligned and a.flags.writeable for a in arrays), thread_count()

    calls = [(np.zeros(n, "u1"), np.zeros(5000), np.zeros(99, "f")) for n in range(1, 9)]
    for threads in (None, 3):
        with scheduler.connected(cluster.address, threads) as executor:
            assert set(executor.starmap(seen, calls)) == {(True, threads or 1)}


def test_workers_keep_to_their_limits(cluster, cli, noisy, monkeypatch):
    def granted(request, job):
        from unittest.mock import patch

        with patch("imrestore.run.dispatch.run_job") as run_job:
            dispatch._run_in_worker(request, 0, job)
        request, _, jobs, _ = run_job.call_args.args
        budget = memory.Budget(request.max_memory, jobs, run_job.call_args.kwargs["ceiling"])
        return request.threads, jobs * budget.for_work < 2**30, budget.most < 2**31

    request, job = Request("denoise", Settings(), max_memory=1 << 40), Job("a", Path(), Path())
    with scheduler.connected(cluster.address) as executor:
        assert list(executor.starmap(granted, [(request, job)])) == [(1, True, True)]

    sizes, submit = [], scheduler.Cluster.submit
    monkeypatch.setattr(
        scheduler.Cluster, "submit", lambda *a: sizes.append(a[2][1].size) or submit(*a)
    )
    monkeypatch.setattr("imrestore.run.tiling.footprint.SHARED_ABOVE", 200_000)
    monkeypatch.setattr(memory, "WORKER_SHARE", 2**-7)  # 4 MB for each thread
    save("a.png", np.tile(load(noisy), (8, 6)))
    assert cli("denoise", "a.png", *FIXED, 2, "--scheduler", cluster.address).status == 0
    assert 0 < max(sizes) * 6 * 4 < 4 << 20


def test_other_versions_are_named(cluster, cli, noisy, monkeypatch):
    from distributed import Client, versions

    ours = versions.get_versions()
    ours["packages"] |= {"python": "3.9.1.final.0", "distributed": "2021.1.0"}
    monkeypatch.setattr(versions, "get_versions", lambda *_: ours)
    command = ("denoise", noisy, "-q", "--scheduler", cluster.address)
    ran = cli(*command)
    assert ran.status == 0 and ran.err.startswith("warning: ") and "this is 2021.1.0" in ran.err

    async def unknown_argument(*_):
        raise TypeError("identity() got an unexpected keyword argument")

    monkeypatch.setattr(Client, "_update_scheduler_info", unknown_argument)
    before = set(threading.enumerate())
    cli(*command).fails(2, "has Python 3.", "this is 3.9", "has Dask 20", "this is 2021.1.0")
    assert "IO loop" not in [thread.name for thread in set(threading.enumerate()) - before]


def test_an_unreachable_scheduler(cli, noisy, monkeypatch):
    monkeypatch.setattr(scheduler, "CONNECT_SECONDS", 0.2)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        ran = cli("denoise", noisy, "--scheduler", address)
    ran.fails(2, f"no Dask scheduler answers at {address}")


def work(kind, rng):
    Path("psf.txt").write_text("1 2 1")
    for i in range(8 if kind == "batch" else 1):
        save(f"in/{i}.png", rng.random((64, 64) if kind == "batch" else (200, 600)))
    steps = 200 if kind == "batch" else 30
    tiles = "--set", "limits.tile_bytes=4e6"
    return "deblur", "in", "--blur", "psf.txt", *FIXED, steps, *tiles, "-j", 1


@pytest.mark.parametrize("kind", ["batch", "tiles"])
@pytest.mark.slow
def test_a_killed_worker_changes_no_output(kind, shared, cli, rng):
    cluster, command = shared.fill(2), work(kind, rng)
    assert cli(*command, "-o", "local").status == 0
    with cluster.once_busy(lambda: kill(cluster.workers[-1])):
        ran = cli(*command, "-o", "remote", "--scheduler", cluster.address)
    assert ran.status == 0 and ("in tiles" in ran.err) == (kind == "tiles"), ran.err
    for path in Path("local").glob("*.png"):
        assert Path("remote", path.name).read_bytes() == path.read_bytes()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "loss", "words"),
    [
        ("tiles", lambda c: c.workers[0].send_signal(signal.SIGSTOP), "lost all its workers"),
        ("batch", lambda c: kill(c.workers[0]), "lost all its workers"),
        ("batch", lambda c: kill(c.scheduler), "is gone"),
    ],
    ids=["silent workers", "dead workers", "dead scheduler"],
)
def test_a_lost_cluster_is_one_line(kind, loss, words, cluster, cli, rng, monkeypatch):
    def lose():
        loss(cluster)
        monkeypatch.setattr(scheduler, "LOST_SECONDS", 1)

    monkeypatch.setattr(scheduler, "POLL_SECONDS", 0.1)
    command = (*work(kind, rng), "-o", "o", "-q", "--json", "--scheduler", cluster.address)
    with cluster.once_busy(lose):
        ran = cli(*command)
    cluster.workers[0].send_signal(signal.SIGCONT)
    ran.fails(1, cluster.address, words)
    assert len(ran.lines) == len(list(Path("in").iterdir())) and words in ran.lines[-1]["error"]


def test_workers_in_another_folder_find_every_file_of_a_series(cluster, cli):
    write_series("in", "a")
    write_series("in", "b")
    ran = cli("denoise", "in", "-o", "out/", *FIXED, 2, "--scheduler", cluster.address)
    assert ran.status == 0, ran.err
    assert len(list(Path("out").glob("*.dcm"))) == len(list(Path("out").glob(".*/*.json"))) == 6
