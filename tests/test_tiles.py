"""Large images: tiles, streaming and clusters."""

import csv
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
from conftest import COMMAND, load, process, save
from test_batches import wait_for

import imrestore
from imrestore.jobs import memory


def last_row(path):
    with Path(path).open() as file:
        return {key: float(value or "nan") for key, value in list(csv.DictReader(file))[-1].items()}


@pytest.mark.parametrize(
    ("noise", "options", "limit"),
    [
        ("gaussian:0.1", [], "6M"),
        ("gaussian:0.1", ["--boundary", "periodic"], "6M"),
        ("impulse:0.3", [], "8M"),
        ("poisson:30", [], "8M"),
        ("gaussian:0.01", ["--blur", "motion:15,30"], "45M"),
        ("gaussian:0.01", ["--blur", "gaussian:2"], "45M"),
        ("gaussian:0.01", ["--blur", "disk:2", "--boundary", "reflect"], "40M"),
    ],
)
def test_tiles_give_the_whole_result(noise, options, limit, cli, camera, cat):
    clean = np.block([[camera, camera.T], [cat[:, :256, 1], camera[:224, ::-1]]])
    cli("degrade", save("clean.png", clean), "--noise", noise, *options, "-o", "in.png")
    command = ("deblur" if "--blur" in options else "denoise", "in.png", *options, "--json")
    whole, tiled = (
        cli(*command, "-o", "whole.png"),
        cli(*command, "-o", "tiled.png", "--max-memory", limit),
    )
    assert "in tiles" in tiled.err and "in tiles" not in whole.err
    assert tiled.json["lambda"] == whole.json["lambda"]
    assert abs(load("tiled.png") - load("whole.png")).max() <= 1.001 / 255
    assert last_row("tiled.png.log.csv")["energy"] == pytest.approx(whole.json["energy"], rel=3e-4)


@pytest.mark.parametrize(("blur", "limit"), [([], "12M"), (["--blur", "gaussian:1.5"], "70M")])
def test_tiles_of_an_image_larger_than_its_sample(blur, limit, cli, camera):
    clean = np.block([[camera, camera.T, 0 * camera + 0.5], [camera[::-1], camera / 2, camera]])
    cli("degrade", save("clean.png", clean), "--noise", "gaussian:0.03", *blur, "-o", "in.png")
    command = ("deblur" if blur else "denoise", "in.png", *blur, "--json")
    whole, tiled = (
        cli(*command, "-o", "whole.png"),
        cli(*command, "-o", "tiled.png", "--max-memory", limit),
    )
    assert "in tiles" in tiled.err and tiled.json["converged"] and whole.json["converged"]
    assert abs(load("tiled.png") - load("whole.png")).max() <= 1.001 / 255


def test_each_tile_gets_its_own_part_of_a_varying_blur(cli, camera):
    options = ("--blur", "varying:0.3,1.2", "--boundary", "reflect")
    cli("degrade", save("clean.png", np.tile(camera[:96], 3)), *options, "-o", "in.png")
    command = ("deblur", "in.png", *options, "--lambda", 1000, "--tol", 1e-5)
    cli(*command, "-o", "whole.png")
    assert "in tiles" in cli(*command, "-o", "tiled.png", "--max-memory", "14M").err
    assert np.std(load("tiled.png") - load("whole.png")) < 0.2 / 255


def test_a_tiled_volume_with_a_reference(cli, rng):
    clean = np.indices((40, 90, 90)).sum(axis=0) // 30 % 2 * np.float32(0.5)
    np.save("clean.npy", clean)
    np.save("in.npy", clean + 0.1 * rng.standard_normal(clean.shape, "f"))
    command = ("denoise", "in.npy", "--reference", "clean.npy", "--json")
    whole, tiled = (
        cli(*command, "-o", "whole.npy"),
        cli(*command, "-o", "tiled.npy", "--max-memory", "100M"),
    )
    assert "in tiles" in tiled.err
    assert abs(np.load("tiled.npy") - np.load("whole.npy")).max() < 1 / 255
    assert tiled.json["psnr"] == pytest.approx(whole.json["psnr"], abs=0.02)


@pytest.mark.parametrize(
    "layout",
    [
        {"tile": (64, 96), "compression": "zlib"},
        {"rowsperstrip": 50, "compression": "lzw", "planarconfig": "separate"},
        {"byteorder": ">"},
        None,
    ],
)
def test_streaming(layout, cli, cat, monkeypatch):
    z = imrestore.degrade(np.tile(cat, (2, 1, 1)), noise="gaussian:0.05", channel_axis=-1)
    z = np.rint(65535 * z.clip(0, 1)).astype("u2")
    if layout is None:
        name, read = "in.npy", np.load
        np.save(name, z)
    else:
        name, read = "in.tif", tifffile.imread
        tifffile.imwrite(
            name,
            np.moveaxis(z, -1, 0) if "planarconfig" in layout else z,
            photometric="rgb",
            **layout,
        )
    whole = read(cli("denoise", name, "--depth", 16, "--json").json["output"])
    with monkeypatch.context() as patch:
        patch.delattr("imrestore.files.disk.DiskArray.__array__")
        patch.delattr("tifffile.TiffPage.asarray")
        patch.delattr("numpy.lib.format.read_array")
        output = cli("denoise", name, "--depth", 16, "--max-memory", "8M", "--json").json["output"]
    assert abs(read(output).astype(int) - whole).max() <= 257
    assert len(list(Path().iterdir())) == 3


@pytest.mark.parametrize(
    ("membership", "file"),
    [
        ("0::/batch/job", "batch/memory.max"),
        ("4:cpu,memory:/job", "memory/job/memory.limit_in_bytes"),
    ],
)
def test_a_control_group_limits_the_memory(membership, file, tmp_path):
    for name, text in (
        ("proc/self/cgroup", membership),
        ("sys/fs/cgroup/memory.max", "max"),
        (f"sys/fs/cgroup/{file}", "5000000"),
    ):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert memory.available(tmp_path) == 5_000_000


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@pytest.fixture
def cluster(tmp_path_factory):
    """A scheduler and two workers on loopback, in a working folder of their own."""
    from distributed import Client

    address, home = f"tcp://127.0.0.1:{free_port()}", tmp_path_factory.mktemp("cluster")
    scheduler = [
        "scheduler",
        "--host",
        address,
        "--dashboard-address",
        "127.0.0.1:0",
        "--no-dashboard",
    ]
    worker = ["worker", address, "--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]
    worker += ["--no-dashboard", "--nthreads", "1", "--no-nanny"]
    children = [
        subprocess.Popen(
            [sys.executable, "-m", "dask", *arguments], cwd=home, stderr=subprocess.DEVNULL
        )
        for arguments in (scheduler, worker, worker)
    ]
    try:
        with Client(address, timeout=60) as client:
            client.wait_for_workers(2, timeout=60)
            yield address, client, children[1:]
    finally:
        for child in children:
            child.kill()
            child.wait()


@pytest.mark.parametrize("work", ["batch", "tiles"])
def test_a_cluster_gives_the_local_outputs_even_if_a_worker_is_killed(work, cluster, cli, rng):
    address, client, workers = cluster
    Path("psf.txt").write_text("1 2 1")
    for i in range(8 if work == "batch" else 1):
        save(f"in/{i}.png", rng.random((128, 128) if work == "batch" else (400, 400)))
    command = (
        "deblur",
        "in",
        "--blur",
        "psf.txt",
        "--tol",
        "0",
        "--max-iter",
        "300",
        "--max-memory",
        "16M",
    )
    assert cli(*command, "-o", "local").status == 0
    with subprocess.Popen(
        [*COMMAND, *command, "-o", "remote", "--scheduler", address],
        stderr=subprocess.PIPE,
        text=True,
    ) as child:
        wait_for(lambda: all(client.processing().values()))
        workers[0].kill()
        errors = child.communicate(timeout=120)[1]
    assert child.returncode == 0 and ("in tiles" in errors) == (work == "tiles"), errors
    for path in Path("local").glob("*.png"):
        assert Path("remote", path.name).read_bytes() == path.read_bytes()


def test_an_unreachable_scheduler(noisy):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        ran = process("denoise", noisy, "--scheduler", address, text=True)
    assert ran.returncode == 2 and ran.stderr.count("\n") == 1
    assert f"no Dask scheduler answers at {address}" in ran.stderr
