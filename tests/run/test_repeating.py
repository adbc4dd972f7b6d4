"""`imrestore configs OUTPUT` repeats a run of any command, with any of its options."""

import shlex
from pathlib import Path

import numpy as np
import pytest
import tifffile
from conftest import SAMPLES, load, save

import imrestore
from imrestore.config import Limits
from imrestore.io import images
from imrestore.run.memory import Budget

pytestmark = pytest.mark.slow
QUICK = "--prior tv --max-iter 3"


@pytest.fixture(autouse=True)
def inputs(cli, rng):
    clean = load(SAMPLES / "camera.png")[60:92, 90:122]
    save("a.png", clean + rng.normal(0, 0.05, clean.shape))
    save("b.png", clean + rng.normal(0, 0.05, clean.shape))
    save("m.png", np.indices(clean.shape)[1] < 12)
    save("masks/a.png", np.eye(32))
    save("burst/1.png", load("a.png"))
    save("burst/2.png", load("b.png"))
    tifffile.imwrite("stack.tif", rng.poisson(100 + 4000 * clean, (5, 32, 32)).astype("u2"))
    Path("angles.txt").write_text("\n".join(map(str, range(0, 180, 15))))
    Path("psf.txt").write_text("1 2 1")
    chords = np.sqrt(np.maximum(64 - (np.arange(24) - 11) ** 2, 0))  # of a centred rod
    np.save("sinogram.npy", rng.normal(1000 * np.exp(-chords / 8)[:, None], 3, (24, 12)))
    np.save("kspace.npy", np.fft.fftshift(np.fft.fft2(clean))[None].repeat(2, 0))
    np.save("maps.npy", np.full((2, 32, 32), 0.7 + 0j))
    np.save("sampled.npy", np.indices(clean.shape)[0] % 4 < 3)


def repeated(output, cli, monkeypatch):
    """Runs the printed command from another folder."""
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    printed = cli("configs", f"../{output}").out
    Path("config.yaml").write_text(printed)
    ran = cli(*shlex.split(printed.splitlines()[1])[2:])
    assert ran.status == 0, ran.err


def pixels(path):
    return np.asarray(images.read(Path(path), Limits()).pixels)


@pytest.mark.parametrize(
    ("command", "suffix"),
    [
        (f"deblur a.png --blur box:3 --mask m.png {QUICK}", ".tif"),
        (f"deblur a.png --blur box:3 --boundary periodic --quality 40 {QUICK}", ".jpg"),
        (f"denoise stack.tif --axes ZYX --spacing 3,1,1 --keep-scale --depth 32 {QUICK}", ".tif"),
        (f"denoise stack.tif --slices --simulate --noise poisson:90 --seed 5 {QUICK}", ".tif"),
        (f"upscale a.png --simulate --blur psf.txt --noise gaussian:0.01 {QUICK}", ".tif"),
        (f"inpaint a.png --mask masks {QUICK}", ".tif"),
        ("inpaint a.png --mask m.png --method patch --max-iter 3", ".tif"),
        ("inpaint a.png --mask auto --strength 3", ".tif"),
        (f"fix a.png --steps deblur,denoise --blur psf.txt --mask m.png {QUICK}", ".tif"),
        (f"fix a.png --scan --set commands.dust.model.strength=3 {QUICK}", ".tif"),
        (f"merge burst {QUICK}", ".tif"),
        (f"merge stack.tif --base 0 {QUICK}", ".tif"),
        (f"ct sinogram.npy --angles angles.txt --flat 1000 --dark 9 --center 11 {QUICK}", ".tif"),
        (f"ct a.png --simulate --angles 0:180:9 --noise gaussian:0.1 --seed 1 {QUICK}", ".tif"),
        (f"mri kspace.npy --maps maps.npy --mask sampled.npy {QUICK}", ".tif"),
        (f"mri a.png --simulate --noise gaussian:0.01 --seed 3 {QUICK}", ".tif"),
    ],
)
def test_a_result_is_repeated(command, suffix, cli, monkeypatch):
    ran = cli(*command.split(), "-o", f"out/o{suffix}")
    assert ran.status == 0, ran.err
    repeated(f"out/o{suffix}", cli, monkeypatch)
    assert np.array_equal(pixels(f"o.again{suffix}"), pixels(f"../out/o{suffix}"))


@pytest.mark.parametrize(
    ("command", "made", "again"),
    [
        ("denoise a.png --simulate --noise gaussian:0.1", "o.degraded.tif", "o.again.degraded.tif"),
        ("deblur a.png --blur disk:2 --save-psf p.tif", "p.tif", "p.again.tif"),
        ("inpaint a.png --mask auto --save-mask d.png", "d.png", "d.again.png"),
    ],
)
def test_a_file_beside_a_result_is_repeated(command, made, again, cli, monkeypatch):
    assert cli(*command.split(), *QUICK.split(), "-o", "o.tif").status == 0
    repeated(made, cli, monkeypatch)
    assert np.array_equal(pixels(again), pixels(f"../{made}"))


@pytest.mark.parametrize("suffix", [".png", ".tif"])
@pytest.mark.parametrize("command", ["denoise", "upscale"])
def test_a_simulated_run_keeps_the_floats_that_it_restored(command, suffix, cli):
    options = {"noise": "gaussian:0.3", "prior": "tv", "max_iter": 3}
    cli(
        command,
        "a.png",
        "--simulate",
        "--noise",
        "gaussian:0.3",
        *QUICK.split(),
        "-o",
        f"o{suffix}",
    )
    restored = getattr(imrestore, command)(pixels("a.png"), simulate=True, **options)
    assert restored.degraded.min() < 0 and Path(f"o.degraded{suffix}").exists()
    assert np.array_equal(pixels("o.degraded.tif"), restored.degraded)


def test_namesakes_each_keep_their_degraded_floats(cli):
    save("two/a.png", load("a.png"))
    save("two/a.bmp", load("b.png"))
    options = ("--simulate", "--noise", "gaussian:0.1", *QUICK.split(), "--jobs", 1)
    assert cli("denoise", "two", *options, "-o", "out/").status == 0
    assert len(list(Path("out").glob("*.degraded.tif"))) == 2


def test_a_run_in_tiles_is_repeated_in_the_same_tiles(cli, rng, monkeypatch):
    np.save("large.npy", rng.random((600, 600), "f"))
    with monkeypatch.context() as patch:
        patch.setattr(Budget, "for_work", 4e6)
        ran = cli("denoise", "large.npy", "--config", "rof", "--lambda", 2, "-o", "o.npy")
    assert "in tiles" in ran.err
    repeated("o.npy", cli, monkeypatch)
    assert np.array_equal(np.load("o.again.npy"), np.load("../o.npy"))
