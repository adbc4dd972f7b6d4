"""The limits of the machine, and requests that go past them."""

import re
import subprocess
import time
import tracemalloc
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from conftest import COMMAND, SAMPLES, process, save

import imrestore
from imrestore.run import job as run
from imrestore.run import memory
from imrestore.run.memory import overhead

NO_MENDING = {"model.corrections": "never"}
V1 = {"limit_in_bytes": 9e6, "usage_in_bytes": 7e6, "stat": "total_inactive_file 3000000"}


def machine(root, membership, files):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | {"proc/self/cgroup": membership}).items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(f"{text if isinstance(text, str) else int(text)}\n")
    return root


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/batch/job", {"memory.max": "max", "batch/memory.max": 5e6}),
        ("0::/", {"memory.max": 2e9, "memory.current": 2e9 - 5e6}),
        ("0::/", {"memory.max": 2e9, "memory.high": 6e6, "memory.current": 1e6}),
        (
            "0::/",
            {
                "memory.max": 8e6,
                "memory.current": 7e6,
                "memory.stat": "anon 3000000\nactive_file 1000000\ninactive_file 3000000",
            },
        ),
        ("4:cpu,memory:/job", {f"memory/job/memory.{name}": text for name, text in V1.items()}),
    ],
)
def test_a_control_group_limits_the_memory(membership, files, tmp_path):
    assert memory.available(machine(tmp_path, membership, files)) == 5_000_000


def test_what_cannot_fit_is_refused_before_the_work(cli, monkeypatch):
    monkeypatch.setattr(memory, "available", lambda swap=False: 200 << 20)
    monkeypatch.delattr(run, "planned")
    monkeypatch.delattr(run.Inputs, "loaded")
    monkeypatch.setattr(memory, "overhead", overhead)
    camera, phantom = SAMPLES / "camera.png", SAMPLES / "phantom.png"
    cli("upscale", camera, "--factor", 64, "-o", "o.png").fails(1, "200 MB is free", "--factor")
    scan = ("--simulate", "--angles", "0:180:1000000", "-o", "c.npy")
    cli("ct", phantom, *scan).fails(1, "GB of memory", "--angles")
    cli("upscale", camera, "--set", "limits.pixels=1e5", "-o", "o.png").fails(1, "512x512")
    with pytest.raises(imrestore.RestoreError, match="lower factor"):
        imrestore.upscale(np.zeros((256, 256)), 64)
    monkeypatch.setattr(memory, "available", lambda swap=False: 50 << 20)
    np.lib.format.open_memmap("huge.npy", "w+", "u1", (4000, 4000))
    cli("degrade", "huge.npy", "--noise", "gaussian:0").fails(1, "50 MB is free")


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("denoise", {"model": "rof", "lam": 9}),
        ("deblur", {"blur": "box:2", "boundary": "periodic", "model": "l2-tv", "lam": 9}),
        ("upscale", {"factor": 4, "lam": 9}),
        (
            "ct",
            {"angles": "0:180:300", "simulate": True, "lam": 9, "center": 32, "set": NO_MENDING},
        ),
    ],
)
def test_what_can_fit_is_never_refused(name, options, rng, monkeypatch):
    image = np.pad(rng.random((40, 40), "f"), 12)

    def call():
        getattr(imrestore, name)(image, prior="tv", max_iter=2, tol=0, **options)

    call()  # imports take memory too
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    monkeypatch.setattr(memory, "PROGRAM", 0)
    monkeypatch.setattr(memory, "NEGLIGIBLE", 0)
    monkeypatch.setattr(memory, "available", lambda swap=False: peak)
    call()
    peak //= 5
    with pytest.raises(imrestore.RestoreError, match="needs at least"):
        call()


@pytest.mark.parametrize("options", [("--simulate",), ("--factor", 4)])
def test_a_run_that_no_tile_can_save_is_refused_before_it_starts(options, cli, noisy, monkeypatch):
    monkeypatch.delattr("imrestore.run.chain.Chain.run")
    cli("upscale", noisy, *options, "--max-memory", "1M").fails(1, "at least", "raise --max-memory")


def test_jobs_are_fewer_where_memory_is_short(monkeypatch):
    monkeypatch.setattr(memory, "available", lambda swap=False: 3 << 30)
    assert [memory.jobs_within(limit) for limit in (None, 500 << 20, 4 << 30)] == [2, 1, 4]


@pytest.mark.slow
@pytest.mark.parametrize(
    "command",
    ["denoise", "fix", "upscale --factor 1.7", "inpaint --mask auto", "merge b.png"],
)
def test_a_process_keeps_to_the_figure_that_its_refusal_names(command, cat, rng, tmp_path):
    scene = np.pad(cat, [(0, 800 - len(cat)), (0, 1000 - cat.shape[1]), (0, 0)], "symmetric")
    for name in ("a.png", "b.png"):
        save(tmp_path / name, rng.normal(scene, 0.03), compress_level=1)
    words = [*command.split(), "a.png", "--max-memory"]
    refusal = process(*words, "150M", cwd=tmp_path).stderr.decode()
    limit = int(re.search(r"at least (\d+) MB", refusal)[1])
    child = subprocess.Popen([*COMMAND, *words, f"{limit}M"], cwd=tmp_path)
    peak = 0
    while child.poll() is None:  # the system's own count would begin with this process's size
        with suppress(OSError, TypeError):
            status = Path(f"/proc/{child.pid}/status").read_text()
            peak = int(re.search(r"VmHWM:\s+(\d+)", status)[1]) / 1024
        time.sleep(0.05)
    assert child.returncode == 0 and 100 < peak <= limit


def test_a_picture_too_large_to_decode_is_refused_unread(cli, monkeypatch):
    save("large.png", np.zeros((3000, 3000)))
    monkeypatch.delattr("PIL.ImageFile.ImageFile.load")
    cli("denoise", "large.png", "--max-memory", "20M").fails(1, "at least", "TIFF")
